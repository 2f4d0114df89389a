"""The saved model: JSON and Parquet, which R and SQL read too. docs/formats.md describes it."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.errors import InputError
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.labels import label_column
from hawkes_dist.io import documents
from hawkes_dist.io.files import Location, PathLike
from hawkes_dist.io.formats.text import Text
from hawkes_dist.model.edge_tables import edge_table, factor_table, factors_from_table
from hawkes_dist.model.fields import ModelFields, Training, checked_fields, fields_from_user
from hawkes_dist.model.weights import Weights
from hawkes_dist.options.model_options import Baseline

FORMAT_VERSION = 2  # version 1 has no unwatched bins or factors, and is read as it is
_HEAD, _NODES, _EDGES, _SHAPE = "model.json", "nodes.parquet", "edges.parquet", "shape.parquet"
_FACTORS = "factors.parquet"
_FILES = _HEAD, _NODES, _EDGES, _SHAPE, _FACTORS


def save(model: ModelFields, folder: PathLike | Location) -> None:
    labels, training, weights = label_column(model.nodes), model._training, model._weights()
    counts = {} if training is None else {"events": training.totals.astype(np.int64)}
    tables = {
        _NODES: pa.table({"node": labels, "mu": model.mu} | counts),
        _EDGES: edge_table(weights, model.nodes),
    }
    if weights.factors is not None:
        tables[_FACTORS] = factor_table(weights, model.nodes)
    if model.shape is not None:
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
        "labelled": model._labelled,
        "baseline": model.baseline and asdict(model.baseline),
        "training": training and {k: v for k, v in asdict(training).items() if k != "totals"},
    }
    with documents.building(Location.of(folder), _FILES) as draft:
        for name, table in tables.items():
            documents.write_parquet(draft / name, table.replace_schema_metadata({"stamp": stamp}))
        documents.write_json(draft / _HEAD, head)


def load(folder: PathLike | Location) -> ModelFields:
    given = Location.of(folder)
    places = [given / _HEAD, given / "model" / _HEAD] if given.is_folder() else [given]
    head_file = next((place for place in places if place.exists()), None)
    if head_file is None:
        raise InputError(
            f"There is no model at {given}. Name a saved model, or the folder of a finished run."
        )
    with documents.intact(head_file, "a model"):
        head = json.loads(Text(head_file, None, []).whole())
        if "format_version" not in head:
            return _written_by_hand(head_file, head)
        documents.check_version(head_file, head, FORMAT_VERSION)

    def table(name: str) -> pa.Table:
        with documents.intact(head_file.parent / name, "part of a model"):
            found = documents.read_parquet(head_file.parent / name)
        stamp = (found.schema.metadata or {}).get(b"stamp")
        if stamp is not None and stamp != head["stamp"].encode():
            raise InputError(
                f"{head_file.parent / name} belongs to another model than {_HEAD}. "
                "Save the model again."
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
        baseline = head["baseline"] and Baseline(**head["baseline"])
        shape = baseline and table(_SHAPE)["shape"].to_numpy().reshape(size, -1)
        training = None
        if head["training"]:
            training = Training(nodes["events"].to_numpy().astype(float), **head["training"])
        return checked_fields(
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


def _written_by_hand(file: Location, fields: dict[str, object]) -> ModelFields:
    known = {"mu", "alpha", "gamma", "nodes", "unit", "baseline", "shape"}
    if not {"mu", "alpha", "gamma"} <= set(fields) <= known:
        raise InputError(
            f"{file} must have mu, alpha and gamma, and may have nodes, unit, baseline and shape."
        )
    if isinstance(form := fields.get("baseline"), dict):
        fields["baseline"] = Baseline(**form)
    return fields_from_user(**fields)  # type: ignore[arg-type]
