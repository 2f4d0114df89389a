"""The saved model: JSON and Parquet, which R and SQL read too. docs/formats.md describes it."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.errors import InputError
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.labels import label_column
from hawkes_dist.events.marks import MarkTable
from hawkes_dist.io import documents, recognition
from hawkes_dist.io.files import Location, PathLike
from hawkes_dist.io.formats.text import Text
from hawkes_dist.io.ownership import OwnedFolder
from hawkes_dist.model.baselines.covariates import Covariates
from hawkes_dist.model.baselines.steps import count_steps
from hawkes_dist.model.edge_tables import (
    edge_table,
    evidence_table,
    factor_table,
    factors_from_table,
)
from hawkes_dist.model.fields import (
    Evidence,
    ModelFields,
    Training,
    checked_exponents,
    checked_fields,
    fields_from_user,
    with_marks,
)
from hawkes_dist.model.mark_law import MarkLaw
from hawkes_dist.model.power_law import PowerLaw
from hawkes_dist.model.weights import Weights
from hawkes_dist.options.model_options import Baseline, Product

FORMAT_VERSION = 4  # earlier versions only lack some keys and files, and are read as they are
_HEAD, _NODES, _EDGES, _SHAPE = "model.json", "nodes.parquet", "edges.parquet", "shape.parquet"
_FACTORS, _COVARIATES, _EVIDENCE = "factors.parquet", "covariates.parquet", "evidence.parquet"
_MARKS = "marks.parquet"


def save(model: ModelFields, folder: PathLike | Location) -> None:
    with OwnedFolder(Location.of(folder), recognition.MODEL).replacing_all() as draft:
        write_files(model, draft.file)


def write_files(model: ModelFields, file_named: Callable[[str], Location]) -> None:
    labels, training, weights = label_column(model.nodes), model._training, model._weights()
    counts = {} if training is None else {"events": training.totals.astype(np.int64)}
    tables = {
        _NODES: pa.table({"node": labels, "mu": model.mu} | counts),
        _EDGES: edge_table(weights, model.nodes),
    }
    tables |= {f"{name}.parquet": table for name, table in model.components.items()}
    if weights.factors is not None:
        tables[_FACTORS] = factor_table(weights, model.nodes)
    if model._evidence is not None:
        tables[_EVIDENCE] = evidence_table(model._evidence, model._counted(), model.nodes)
    if model._marks is not None:
        tables[_MARKS] = pa.table(dict(zip(("mark", "events"), model._marks.table, strict=True)))
    if model._covariates is not None:
        tables[_COVARIATES] = _covariate_rows(model._covariates, labels)
    if isinstance(model.baseline, tuple):
        tables |= {_SHAPE: _product_rows(model.shape, labels)} if model.shape else {}
    elif model.shape is not None:
        node, term = np.indices(model.shape.shape).reshape(2, -1)
        tables[_SHAPE] = pa.table(
            {"node": labels.take(node), "term": term, "shape": model.shape.ravel()}
        )
    # Each file carries the same stamp, so a save that was cut short cannot pass for a model.
    values = (
        model.mu,
        model.gamma,
        tables[_EDGES]["alpha"].to_numpy(),
        np.ravel(weights.factors or []),
    )
    stamp = hashlib.sha256(np.concatenate(values).tobytes()).hexdigest()[:16]
    head = {
        "format": "hawkes-dist model",
        "format_version": FORMAT_VERSION,
        "stamp": stamp,
        "decays": model.gamma.tolist(),
        **model._clock.to_json(),
        "rank": weights.factors and weights.factors.rank,
        "beside_edges": model._beside_edges,
        "labelled": model._labelled,
        "baseline": _baseline_fields(model.baseline),
        "covariates": model._covariates and _covariate_fields(model._covariates, model.effects),
        "shares": None if model._shares is None else model._shares.tolist(),
        "power_law": model._power_law and model._power_law._asdict(),
        "marks": model._marks
        and model._marks.fields() | {"exponents": np.asarray(model.mark_exponents).tolist()},
        "components": list(model.components),
        "evidence": model._evidence is not None,
        "training": training and {k: v for k, v in asdict(training).items() if k != "totals"},
    }
    for name, table in tables.items():
        documents.write_parquet(file_named(name), table.replace_schema_metadata({"stamp": stamp}))
    documents.write_json(file_named(_HEAD), head)


def _files_at(given: Location) -> Callable[[str], Location]:
    """Finds a model's files by name, from its folder, its run's folder or its JSON file."""
    if not given.is_folder():
        return lambda name: given if name == _HEAD else given.parent / name
    own = OwnedFolder(given, recognition.MODEL).finder()
    is_inside = given.name == "model" and recognition.is_run(given.parent / "config.yaml")
    in_run = OwnedFolder(given.parent if is_inside else given, recognition.RUN).finder()
    if is_inside or not own(_HEAD).exists():
        of_run = True
    else:  # beside a run, a model.json that was not saved there is some other file
        of_run = recognition.is_run(in_run("config.yaml")) and not recognition.is_model(own(_HEAD))
    if of_run and in_run(f"model/{_HEAD}").exists():
        return lambda name: in_run(f"model/{name}")
    return own


def load(folder: PathLike | Location) -> ModelFields:
    given = Location.of(folder)
    file_named = _files_at(given)
    head_file = file_named(_HEAD)
    if not head_file.exists():
        raise InputError(
            f"There is no model at {given}. Name a saved model, or the folder of a finished run."
        )
    with documents.intact(head_file, "a model"):
        head = json.loads(Text(head_file, None, []).whole())
        if "format_version" not in head:
            return _written_by_hand(head_file, head)
        documents.check_version(head_file, head, FORMAT_VERSION)

    def table(name: str) -> pa.Table:
        with documents.intact(file_named(name), "part of a model"):
            found = documents.read_parquet(file_named(name))
        stamp = (found.schema.metadata or {}).get(b"stamp")
        if stamp is not None and stamp != head["stamp"].encode():
            raise InputError(
                f"{file_named(name)} belongs to another model than {_HEAD}. "
                "Restore it from a copy, or delete it and save the model again."
            )
        return found

    with documents.intact(head_file.parent, "a model"):
        nodes, edges = table(_NODES), table(_EDGES)
        labels, size = nodes["node"].combine_chunks(), len(nodes)
        target, source = (
            pc.index_in(edges[end], labels).to_numpy() for end in ("target", "source")
        )
        shape_of_alpha = len(head["decays"]), size, size
        flat = np.ravel_multi_index((edges["kernel"].to_numpy(), target, source), shape_of_alpha)
        kernels, factors = len(head["decays"]), None
        if head.get("rank"):
            factors = factors_from_table(table(_FACTORS), kernels, size)
        alpha = Weights.of(flat, edges["alpha"].to_numpy(), kernels, size, factors)
        baseline, shape = _baseline_from(head["baseline"]), None
        if isinstance(baseline, tuple):
            shape = _product_tables(baseline, table(_SHAPE)) if baseline else []
        elif baseline is not None:
            shape = table(_SHAPE)["shape"].to_numpy().reshape(size, -1)
        training = None
        if head["training"]:
            training = Training(nodes["events"].to_numpy().astype(float), **head["training"])
        fields = checked_fields(
            nodes["mu"].to_numpy(),
            alpha,
            head["decays"],
            labels,
            clock=Clock.from_json(head),
            baseline=baseline,
            shape=shape,
            labelled=head["labelled"],
            training=training,
        )
        return _with_optional_parts(fields, head, table)


def _with_optional_parts(
    fields: ModelFields, head: dict[str, Any], table: Callable[[str], pa.Table]
) -> ModelFields:
    def numbers(column: pa.ChunkedArray) -> np.ndarray:
        return pc.index_in(column, table(_NODES)["node"]).fill_null(-1).to_numpy().astype(np.int64)

    size, fields = len(fields.nodes), replace(fields, _beside_edges=head.get("beside_edges", False))
    for name in head.get("components", []):
        if not name.isidentifier():  # it names a file
            raise ValueError(f"it has the component {name!r}")
        fields.components[name] = table(f"{name}.parquet").replace_schema_metadata()
    if head.get("shares"):
        fields = replace(fields, _shares=np.array(head["shares"]))
    if head.get("power_law"):
        fields = replace(fields, _power_law=PowerLaw(**head["power_law"]))
    if marks := head.get("marks"):
        exponents = checked_exponents(marks.pop("exponents"), len(fields.gamma))
        law = MarkLaw(MarkTable(*(column.to_numpy() for column in table(_MARKS).columns)), **marks)
        fields = replace(fields, mark_exponents=exponents, _marks=law)
    if head.get("evidence"):
        rows = table(_EVIDENCE)
        pairs = numbers(rows["target"]) * size + numbers(rows["source"])
        columns = pairs, rows["events"].to_numpy(), rows["worth"].to_numpy()
        fields = replace(fields, _evidence=Evidence(*(c[np.argsort(pairs)] for c in columns)))
    if described := head.get("covariates"):
        rows, effects = table(_COVARIATES), {each["name"]: each["effect"] for each in described}
        values = np.column_stack([column.to_numpy() for column in rows.columns[2:]])
        centres = np.array([each["centre"] for each in described])
        covariates = Covariates(
            list(effects), rows[0].to_numpy(), numbers(rows[1]), values, size, centres
        )
        fields = replace(fields, effects=effects, _covariates=covariates)
    return fields


def _baseline_fields(baseline: Baseline | Product | None) -> Any:
    if isinstance(baseline, tuple):
        return [asdict(factor) for factor in baseline]
    return baseline and asdict(baseline)


def _baseline_from(fields: Any) -> Any:
    if isinstance(fields, list):
        return tuple(map(_baseline_from, fields))
    return Baseline(**fields) if isinstance(fields, dict) else fields


def _product_rows(tables: list[np.ndarray], labels: pa.Array) -> pa.Table:
    """A factor that all nodes share has no node."""
    parts = []
    for number, table in enumerate(tables):
        node, term = np.indices(table.shape).reshape(2, -1)
        nodes = labels.take(pa.array(node, mask=np.full(len(node), len(table) == 1)))
        factor = np.full(len(node), number)
        parts.append(
            pa.table({"factor": factor, "node": nodes, "term": term, "shape": table.ravel()})
        )
    return pa.concat_tables(parts)


def _product_tables(baseline: Product, rows: pa.Table) -> list[np.ndarray]:
    factor, values = rows["factor"].to_numpy(), rows["shape"].to_numpy()
    return [values[factor == n].reshape(-1, count_steps(each)) for n, each in enumerate(baseline)]


def _covariate_rows(covariates: Covariates, labels: pa.Array) -> pa.Table:
    nodes = labels.take(pa.array(covariates.node, mask=covariates.node < 0))
    return pa.table(
        [covariates.time, nodes, *covariates.values.T], ["time", "node", *covariates.names]
    )


def _covariate_fields(covariates: Covariates, effects: dict[str, float]) -> list[dict[str, Any]]:
    return [
        {"name": name, "effect": float(effects[name]), "centre": float(centre)}
        for name, centre in zip(covariates.names, covariates.centres, strict=True)
    ]


def _written_by_hand(file: Location, fields: dict[str, object]) -> ModelFields:
    marks = (
        fields.pop("marks", None),
        fields.pop("mark_exponent", None),
        fields.pop("mark_form", "exp"),
    )
    known = {"mu", "alpha", "gamma", "nodes", "unit", "baseline", "shape", "covariates", "effects"}
    if not {"mu", "alpha", "gamma"} <= set(fields) <= known:
        raise InputError(
            f"{file} must have mu, alpha and gamma, and may have nodes, unit, baseline, shape, "
            "covariates, effects, marks, mark_exponent and mark_form."
        )
    fields["baseline"] = _baseline_from(fields.get("baseline"))
    return with_marks(fields_from_user(**fields), *marks)  # type: ignore[arg-type]
