"""JSON Lines, JSON arrays of records, and EasyTPP's record for each sequence."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from hawkes_dist.errors import InputError
from hawkes_dist.io.formats.frames import arrow_column
from hawkes_dist.io.formats.table import Loaded, Table, in_batches
from hawkes_dist.io.formats.text import Text

_EASYTPP = {"time": "time_since_start", "node": "type_event", "sequence": "sequence"}


def open_json(text: Text) -> Table:
    name, start = str(text.location), text.start().lstrip()
    try:
        if start.startswith("{") and '"time_since_start"' not in start and _one_a_line(text):
            return _JsonLines(text)
        data = text.whole()
        try:
            records = json.loads(data)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            records = [json.loads(line) for line in data.splitlines() if line.strip()]
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}. Mend it there.") from None
    table = _from_document(name, records)
    table.notes = text.notes
    return table


def _one_a_line(text: Text) -> bool:
    first, _, rest = text.start().lstrip().partition("\n")
    return first.rstrip().endswith("}") and rest.lstrip().startswith("{")


def _from_document(name: str, records: Any) -> Table:
    if isinstance(records, dict):
        lists = [value for value in records.values() if isinstance(value, list)]
        if len(lists) == 1 and lists[0] and isinstance(lists[0][0], dict):
            records = lists[0]
        elif lists and _EASYTPP["time"] not in records and len({len(each) for each in lists}) == 1:
            columns = {
                key: arrow_column(value)
                for key, value in records.items()
                if isinstance(value, list)
            }
            return Loaded(name, pa.table(columns))
        else:
            records = [records]
    if not isinstance(records, list) or set(map(type, records)) != {dict}:
        raise InputError(
            f"{name} holds no table. Give a JSON array of records, or one record a line."
        )
    if isinstance(records[0].get(_EASYTPP["time"]), list):
        return _easytpp(name, records)
    return _Records(name, records)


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


def _columns_of(records: list[dict[str, Any]], names: list[str]) -> list[Any]:
    return [arrow_column([record.get(name) for record in records]) for name in names]


class _Records(Table):
    def __init__(self, name: str, records: list[dict[str, Any]]) -> None:
        super().__init__(name, list(dict.fromkeys(chain.from_iterable(records[:10_000]))))
        self._records = records

    def batches(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        return in_batches(_columns_of(self._records, [self.columns[column] for column in columns]))


class _JsonLines(Table):
    def __init__(self, text: Text) -> None:
        self._text, self.name = text, str(text.location)
        self._sample = self._parsed(text.head().encode().splitlines()[:1000], 0)
        super().__init__(self.name, list(dict.fromkeys(chain.from_iterable(self._sample))))
        self.notes = text.notes

    def batches(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        names, line = [self.columns[column] for column in columns], 0
        wanted = list(dict.fromkeys(names))
        schema = pa.schema(
            zip(wanted, [c.type for c in _columns_of(self._sample, wanted)], strict=True)
        )
        parsing = pyarrow.json.ParseOptions(
            explicit_schema=schema, unexpected_field_behavior="ignore"
        )
        for block in self._text.blocks():
            try:
                reading = pyarrow.json.ReadOptions(block_size=len(block) + 1)
                table = pyarrow.json.read_json(io.BytesIO(block), reading, parsing)
                yield from in_batches([table[name] for name in names])
            except pa.ArrowException:  # a column changes its type here, or a line is broken
                yield from in_batches(_columns_of(self._parsed(block.splitlines(), line), names))
            line += block.count(b"\n")

    def locate(self, row: int) -> str:
        line = 0
        for block in self._text.blocks():
            lines = pa.array(block.splitlines(), pa.string())
            filled = np.flatnonzero(pc.binary_length(pc.ascii_trim_whitespace(lines)))
            if row < len(filled):
                return f"{self.name}, line {line + filled[row] + 1}"
            row, line = row - len(filled), line + len(lines)
        return self.name

    def _parsed(self, lines: list[bytes], before: int) -> list[dict[str, Any]]:
        records = []
        for number, line in enumerate(lines, before + 1):
            try:
                records += [dict(json.loads(line))] if line.strip() else []
            except (ValueError, TypeError, RecursionError):
                text = line[:200].decode(errors="replace")
                raise InputError(
                    f"{self.name}, line {number}: {text!r} is not a JSON record. Mend it."
                ) from None
        return records
