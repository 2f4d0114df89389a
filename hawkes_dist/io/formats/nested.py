"""Fields inside others, which go by dotted names such as author.username.

They are listed after a table's own columns, so that those keep their positions.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

Path = tuple[str, ...]
_DEEPEST = 8
_MOST_NESTED = 2000  # records whose keys are IDs would have no end of them


class Field(NamedTuple):
    """Of an Arrow table."""

    name: str
    column: int
    inside: tuple[int, ...]  # the way down through that column's structs
    kind: pa.DataType

    def within(self, column: Any) -> Any:
        return pc.struct_field(column, list(self.inside)) if self.inside else column


def fields_of(schema: pa.Schema) -> list[Field]:
    fields = [Field(each.name, number, (), each.type) for number, each in enumerate(schema)]
    for outer in fields:  # which grows, so that structs inside structs are reached too
        if pa.types.is_struct(outer.kind):
            fields += [
                Field(f"{outer.name}.{each.name}", outer.column, (*outer.inside, number), each.type)
                for number, each in enumerate(outer.kind)
            ]
    return fields


def dated(fields: list[Field]) -> list[int]:
    """The table's own columns that are typed as dates."""
    return [
        number
        for number, field in enumerate(fields)
        if not field.inside and (pa.types.is_timestamp(field.kind) or pa.types.is_date(field.kind))
    ]


def paths_in(records: Iterable[Any]) -> list[Path]:
    """Of records that are dictionaries."""
    outer: dict[Path, None] = {}
    inner: dict[Path, None] = {}

    def visit(record: dict[Any, Any], above: Path) -> None:
        for key, value in record.items():
            path = (*above, key)
            (inner if above else outer)[path] = None
            if isinstance(value, dict) and len(path) < _DEEPEST and len(inner) < _MOST_NESTED:
                visit(value, path)

    for record in records:
        if isinstance(record, dict):
            visit(record, ())
    return [*outer, *inner]


def name_of(path: Path) -> str:
    return ".".join(map(str, path))


def values_at(records: Iterable[Any], path: Path) -> list[Any]:
    values = list(records)
    for key in path:
        values = [value.get(key) if isinstance(value, dict) else None for value in values]
    return values
