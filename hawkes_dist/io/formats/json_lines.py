"""JSON Lines: a record on each line."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from hawkes_dist.errors import InputError
from hawkes_dist.events.ledger import SKIPPED, advice_on_dropping
from hawkes_dist.io.formats import nested
from hawkes_dist.io.formats.arrow_threads import lent_stream
from hawkes_dist.io.formats.frames import arrow_column
from hawkes_dist.io.formats.table import Table, in_batches
from hawkes_dist.io.formats.text import Text
from hawkes_dist.io.limits import LONGEST_LINE
from hawkes_dist.options.read_options import ReadOptions


def is_json_lines(text: Text) -> bool:
    """By its first two lines; or by most of its lines, since the first may be broken."""
    lines = [line for line in text.start(LONGEST_LINE).lstrip().splitlines()[:200] if line.strip()]
    whole = [line.startswith("{") and line.rstrip().endswith("}") for line in lines]
    if len(lines) < 2:
        return False
    return (whole[0] and lines[1].lstrip().startswith("{")) or sum(whole) > len(lines) / 2


class JsonLines(Table):
    def __init__(self, text: Text, options: ReadOptions) -> None:
        self._text, self._drops = text, options.bad_rows == "drop"
        lines = text.head().encode().splitlines()[:1000]
        self._first_records = [record for record in map(_record, lines) if record is not None]
        self._paths = nested.paths_in(self._first_records)
        super().__init__(str(text.location), [nested.name_of(path) for path in self._paths])
        self.notes, self.sample = text.notes, sample_of(self._first_records, self._paths)
        self.passed_over[SKIPPED] = text.skip_lines

    def batches(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        self.malformed, line = 0, self._text.skip_lines
        paths = [self._paths[column] for column in columns]
        kinds = {path: column_at(self._first_records, path).type for path in paths}
        parsing = pyarrow.json.ParseOptions(
            explicit_schema=pa.schema(_fields(kinds)), unexpected_field_behavior="ignore"
        )
        for block in self._text.blocks():
            try:
                reading = pyarrow.json.ReadOptions(block_size=len(block) + 1)
                table = pyarrow.json.read_json(lent_stream(io.BytesIO(block)), reading, parsing)
                arrays = [
                    pc.struct_field(table[name], inside) if inside else table[name]
                    for name, *inside in paths
                ]
            except pa.ArrowException:  # a column changes its type here, or a line is broken
                records = self._records(block, line)
                arrays = [column_at(records, path) for path in paths]
            yield from in_batches(arrays)
            line += block.count(b"\n")

    def locate(self, row: int) -> str:
        number = self._text.skip_lines
        for block in self._text.blocks():
            for line in block.splitlines():
                number += 1
                if line.strip() and (row := row - 1) < 0:
                    return f"{self.name}, line {number}"
        return self.name

    def _records(self, block: bytes, lines_before: int) -> list[dict[str, Any]]:
        numbered = enumerate(block.splitlines(), lines_before + 1)
        parsed = [(number, line, _record(line)) for number, line in numbered if line.strip()]
        broken = [(number, line) for number, line, record in parsed if record is None]
        if broken and not self._drops:
            number, line = broken[0]
            raise InputError(
                f"{self.name}, line {number}: {line[:200].decode(errors='replace')!r} is not a "
                f"JSON record. {advice_on_dropping(len(broken), lines_before + len(parsed))}"
            )
        self.malformed += len(broken)
        return [record for _, _, record in parsed if record is not None]


def column_at(records: list[dict[str, Any]], path: nested.Path) -> pa.Array:
    return arrow_column(nested.values_at(records, path))


def sample_of(records: list[dict[str, Any]], paths: list[nested.Path]) -> list[list[str]]:
    """`Table.sample`, of the fields that are not nested."""
    names = [path[0] for path in paths if len(path) == 1]
    return [[str(record.get(name, ""))[:100] for name in names] for record in records[:50]]


def _record(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def _fields(kinds: dict[nested.Path, pa.DataType]) -> list[tuple[str, pa.DataType]]:
    """A schema's fields, with structs that hold only the paths that are wanted."""
    fields = []
    for name in dict.fromkeys(path[0] for path in kinds):
        inner = {path[1:]: kind for path, kind in kinds.items() if path[0] == name}
        fields.append((name, inner[()] if () in inner else pa.struct(_fields(inner))))
    return fields
