"""Telling hawkes-dist's files from a user's by their contents, in folders that have no record."""

from __future__ import annotations

import json
import re
import zipfile
from collections.abc import Callable
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from hawkes_dist.errors import InputError, OutageError
from hawkes_dist.io.files import Location
from hawkes_dist.io.ownership import Kind, Recognised

RUN_HEADER = "# hawkes-dist run"
_MODEL_TABLES = "nodes", "edges", "shape", "factors", "covariates", "evidence", "marks"
_STEP = {"passes", "method", "log_likelihood", "decays"}
# For each command that writes into a run, columns that its table has in every release.
_RESULT_COLUMNS = {
    "score": [{"log_likelihood", "aic", "bic"}],
    "residuals": [{"time", "residual"}],
    "forecast": [{"node", "expected"}],
    "attribution": [{"time", "background", "parent"}],
    "edges": [{"source", "target", "kernel", "alpha"}, {"parameter", "estimate"}],
    "simulated": [{"time", "node"}],
}
_RESULT_NAME = re.compile(r"([a-z]+)(-\w*-[0-9a-f]{4})?\.(csv|parquet|html)")


def is_model(head: Location) -> bool:
    return _json(head).get("format") == "hawkes-dist model"


def _model(folder: Location) -> Recognised:
    """Its tables repeat the stamp in model.json."""
    if not is_model(folder / "model.json"):
        return Recognised()
    head = _json(folder / "model.json")
    stamp, named = str(head.get("stamp")).encode(), map(str, head.get("components") or [])
    tables = [f"{name}.parquet" for name in (*_MODEL_TABLES, *filter(str.isidentifier, named))]
    stamped = [t for t in tables if (_schema(folder / t).metadata or {}).get(b"stamp") == stamp]
    damaged = [t for t in tables[:2] if t not in stamped and (folder / t).is_file()]
    return Recognised([*stamped, "model.json"], damaged)


def is_run(config: Location) -> bool:
    return _start(config).startswith(RUN_HEADER.encode())


def _run(folder: Location) -> Recognised:
    if not is_run(folder / "config.yaml"):
        return Recognised()
    of_model, damaged = ([f"model/{name}" for name in names] for names in _model(folder / "model"))
    certain = ["config.yaml", *of_model]
    if {"format_version", "log_likelihood"} <= set(_json(folder / "summary.json")):
        certain.append("summary.json")
    if _holds(_is_history, folder / "history.jsonl"):
        certain.append("history.jsonl")
    if _is_report(folder / "report.html"):
        certain.append("report.html")
    for file in _named(folder / "checkpoints", r"\d{8}\.npz"):
        if _holds(_is_checkpoint, file):
            certain.append(f"checkpoints/{file.name}")
    results = [file.name for file in _named(folder, _RESULT_NAME) if _is_result(file)]
    return Recognised(certain, damaged + [name for name in results if name not in certain])


def _prepared(folder: Location) -> Recognised:
    """The manifest lists the parts. It is written last, so an interrupted sort has none."""
    head = _json(folder / "_events.json")
    if head.get("format") == "hawkes-dist events":
        names = [*head.get("parts", []), "_nodes.parquet", "_sequences.parquet"]
        names += ["_windows.parquet"] * bool(head.get("has_gaps"))
        found = {file.name for file in folder.children()}
        return Recognised(
            [n for n in names if n in found and _columns(folder / n)] + ["_events.json"]
        )
    parts = [file.name for file in _named(folder, r"part-\d{5}\.parquet") if _holds(_is_part, file)]
    columns = {"_nodes.parquet": {"node"}, "_sequences.parquet": {"start", "end", "events"}}
    tables = [name for name, wanted in columns.items() if wanted <= _columns(folder / name)]
    return Recognised(parts and parts + tables)


def _rows(folder: Location) -> Recognised:
    wanted = _RESULT_COLUMNS["residuals"] + _RESULT_COLUMNS["attribution"]
    parts = [
        file.name
        for file in _named(folder, r"rows-\d{13}\.parquet")
        if any(columns <= _columns(file) for columns in wanted)
    ]
    is_whole = parts and _holds(lambda file: not file.read(), folder / "_SUCCESS")
    return Recognised(parts + ["_SUCCESS"] * bool(is_whole))


def _comparison(folder: Location) -> Recognised:
    """What a sweep or a study leaves."""
    is_sweep = {"run", "log_likelihood", "converged"} <= _columns(folder / "table.csv")
    is_study = b"\nstudy:\n" in _start(folder / "study.yaml")
    names = ["table.csv", "figure.png", *["study.yaml"] * is_study] * (is_sweep or is_study)
    return Recognised(likely=[name for name in names if (folder / name).is_file()])


MODEL, RUN, PREPARED = Kind("model", _model), Kind("run", _run), Kind("events", _prepared)
GRAPH = Kind("graph", lambda _: Recognised())  # it has always had a record
COMPARISON = Kind("comparison", _comparison)
ROWS = Kind("rows", _rows, keeps_record=False)  # Polars reads no folder that has other files


def _is_result(file: Location) -> bool:
    command = re.split(r"[-.]", file.name)[0]
    if command == "report":
        return _is_report(file)
    return any(columns <= _columns(file) for columns in _RESULT_COLUMNS.get(command, []))


def _is_report(file: Location) -> bool:
    return b"<title>Hawkes process report</title>" in _start(file)


def _is_history(file: Location) -> bool:
    lines = file.read().splitlines()
    return not lines or set(json.loads(lines[0])) >= _STEP


def _is_checkpoint(file: Location) -> bool:
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        return b'{"format_version": ' in archive.read("head.npy")


def _is_part(file: Location) -> bool:
    with pq.ParquetFile(file.open()) as part:
        encodings = part.metadata.row_group(0).column(0).encodings
        names = part.schema_arrow.names
    return names[:3] == ["time", "node", "sequence"] and "BYTE_STREAM_SPLIT" in encodings


def _named(folder: Location, pattern: str | re.Pattern[str]) -> list[Location]:
    files = folder.children() if folder.is_folder() else []
    return [file for file in files if re.fullmatch(pattern, file.name)]


def _columns(file: Location) -> set[str]:
    """Of Parquet, or of a CSV with every name in quotes, as Arrow writes it."""
    if not file.name.endswith(".csv"):
        return set(_schema(file).names)
    header = _start(file).partition(b"\n")[0].decode(errors="replace")
    return set(re.findall(r'"([^"]*)"', header))


def _schema(file: Location) -> pa.Schema:
    return _holds(lambda found: pq.read_schema(found.open()), file) or pa.schema([])


def _json(file: Location) -> dict[str, Any]:
    return _holds(lambda found: dict(json.loads(found.read())), file) or {}


def _start(file: Location) -> bytes:
    return _holds(lambda found: found.open().read(2**16), file) or b""


def _holds(look: Callable[[Location], Any], file: Location) -> Any:
    """What `look` finds, or None for a file that is missing or of another kind."""
    try:
        with file.explained("read"):
            return look(file) if file.is_file() else None
    except OutageError:
        raise
    except (InputError, ValueError, TypeError, LookupError, pa.ArrowException, zipfile.BadZipFile):
        return None
