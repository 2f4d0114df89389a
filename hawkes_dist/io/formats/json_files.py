"""JSON that is read whole: records, columns, GeoJSON, pandas' layouts, and EasyTPP's sequences."""

from __future__ import annotations

import json
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError
from hawkes_dist.events.ledger import SKIPPED
from hawkes_dist.io.formats import nested
from hawkes_dist.io.formats.frames import arrow_column
from hawkes_dist.io.formats.json_lines import JsonLines, column_at, is_json_lines, sample_of
from hawkes_dist.io.formats.table import Loaded, Table, in_batches
from hawkes_dist.io.formats.text import Text
from hawkes_dist.options.read_options import ReadOptions

_EASYTPP = {"time": "time_since_start", "node": "type_event", "sequence": "sequence"}


def open_json(text: Text, options: ReadOptions) -> Table:
    name = str(text.location)
    if '"time_since_start"' not in text.start() and is_json_lines(text):
        return JsonLines(text, options)
    try:
        table = _from_document(name, _parsed(text.whole()), options)
    except (ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{name} is not valid JSON: {error}. Mend it there.") from None
    except MemoryError:
        raise InputError(
            f"There is not enough memory to parse {name}, which is one JSON document. "
            "Save it as JSON Lines, CSV or Parquet, which are read a part at a time."
        ) from None
    table.notes += text.notes
    table.passed_over[SKIPPED] = text.skip_lines
    return table


def _parsed(data: bytes) -> Any:
    try:
        return json.loads(data)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return [json.loads(line) for line in data.splitlines() if line.strip()]


def _from_document(name: str, document: Any, options: ReadOptions) -> Table:
    if isinstance(document, dict):
        if (columns := _columns_in(document)) is not None:
            table = Loaded(name, pa.table({key: arrow_column(v) for key, v in columns.items()}))
            if options.time_format is options.unit is None and _has_milliseconds(columns):
                table.notes.append(
                    "pandas writes dates as milliseconds. If these are, set time_format=unix_ms."
                )
            return table
        document = _records_in(document) or [document]
    if isinstance(document, list) and _is_grid(document):
        document = [{str(place): cell for place, cell in enumerate(row)} for row in document]
    if not _is_records(document):
        raise InputError(
            f"{name} holds no table. Give a JSON array of records, or one record a line."
        )
    if isinstance(document[0].get(_EASYTPP["time"]), list):
        return _easytpp(name, document)
    return _Records(name, document)


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and set(map(type, value)) == {dict}


def _is_grid(rows: list[Any]) -> bool:
    """Lists of one length, with many more rows than columns. Others may be a list for each node."""
    if set(map(type, rows)) != {list} or len(set(map(len, rows))) != 1:
        return False
    return 0 < len(rows[0]) < len(rows)


def _records_in(document: dict[str, Any]) -> list[dict[str, Any]] | None:
    """The one list of records in a wrapper, such as GeoJSON's features or an API's results."""
    found = [value for value in document.values() if _is_records(value)]
    if not found:
        inner = (_records_in(value) for value in document.values() if isinstance(value, dict))
        found = [records for records in inner if records]
    return found[0] if len(found) == 1 else None


def _columns_in(document: dict[str, Any]) -> dict[str, list[Any]] | None:
    """A list for each column, or the layouts that pandas calls columns, index and split."""
    if _EASYTPP["time"] in document or document.get("type") == "FeatureCollection":
        return None
    values = list(document.values())
    if {"columns", "data"} <= set(document) and _is_split(document["columns"], document["data"]):
        rows = document["data"]
        columns = {str(key): [row[n] for row in rows] for n, key in enumerate(document["columns"])}
        index = document.get("index")
        return columns | (
            {"index": index} if isinstance(index, list) and len(index) == len(rows) else {}
        )
    if values and all(isinstance(v, dict) and v.keys() == values[0].keys() for v in values):
        if all(key[:1].isdigit() for key in document) and not all(
            k[:1].isdigit() for k in values[0]
        ):
            return {key: [row[key] for row in values] for key in values[0]} | {"index": [*document]}
        if all(not isinstance(cell, list | dict) for cell in values[0].values()):
            columns = {key: [column[row] for row in values[0]] for key, column in document.items()}
            return {**columns, "index": columns.get("index", [*values[0]])}
    lists = {key: value for key, value in document.items() if isinstance(value, list)}
    if len(set(map(len, lists.values()))) == 1 and not all(map(_is_records, lists.values())):
        return lists
    return None


def _is_split(names: Any, rows: Any) -> bool:
    if not isinstance(names, list) or not isinstance(rows, list):
        return False
    return all(isinstance(row, list) and len(row) == len(names) for row in rows)


def _has_milliseconds(columns: dict[str, list[Any]]) -> bool:
    """Whether a table with pandas' index has a column of what could be dates since 1973."""
    firsts = (str(cell) for column in columns.values() for cell in islice(column, 1))
    return "index" in columns and any(cell.isdigit() and len(cell) in (12, 13) for cell in firsts)


def _easytpp(name: str, records: list[dict[str, Any]]) -> Table:
    columns, sizes = {}, []
    for key in (_EASYTPP["time"], _EASYTPP["node"]):
        lists = [record.get(key) or [] for record in records]
        columns[key] = arrow_column(list(chain.from_iterable(lists)))
        sizes.append([len(each) for each in lists])
    if (uneven := np.flatnonzero(np.subtract(sizes[0], sizes[1]))).size:
        raise InputError(f"{name}, record {uneven[0] + 1}: there must be as many types as times.")
    table = Loaded(
        name, pa.table(columns | {"sequence": np.repeat(np.arange(len(records)), sizes[0])})
    )
    table.roles = _EASYTPP
    if isinstance(count := records[0].get("dim_process"), int):
        table.nodes = list(range(count))
    return table


class _Records(Table):
    def __init__(self, name: str, records: list[dict[str, Any]]) -> None:
        self._records, self._paths = records, nested.paths_in(records[:10_000])
        super().__init__(name, [nested.name_of(path) for path in self._paths])
        self.sample = sample_of(records, self._paths)

    def batches(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        return in_batches([column_at(self._records, self._paths[column]) for column in columns])
