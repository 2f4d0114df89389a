"""What every format gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

BATCH_ROWS = 2**20


class Table(ABC):
    def __init__(self, name: str, columns: list[str]) -> None:
        self.name, self.columns = name, columns
        self.notes: list[str] = []  # what was guessed
        self.malformed = 0  # rows that were dropped for their shape
        self.roles: dict[str, str] = {}  # the time, node and sequence, if the format fixes them
        self.nodes: list[Any] | None = None  # every label, if the format lists them

    @abstractmethod
    def batches(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        """The chosen columns, some rows at a time. The others are never held."""

    def dated_columns(self) -> list[int]:
        """The columns that the format itself types as dates."""
        return []

    def locate(self, row: int) -> str:
        """Where a person finds a row that is counted from 0."""
        return f"{self.name}, row {row + 1}"


def in_batches(columns: list[Any]) -> Iterator[list[pa.Array]]:
    for first in range(0, len(columns[0]), BATCH_ROWS):
        parts = (column[first : first + BATCH_ROWS] for column in columns)
        yield [p.combine_chunks() if isinstance(p, pa.ChunkedArray) else p for p in parts]


def dated_in(schema: pa.Schema) -> list[int]:
    return [
        i
        for i, kind in enumerate(schema.types)
        if pa.types.is_timestamp(kind) or pa.types.is_date(kind)
    ]


class Loaded(Table):
    """A table that is already in memory."""

    def __init__(self, name: str, table: pa.Table) -> None:
        super().__init__(name, table.column_names)
        self._table = table

    def batches(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        return in_batches([self._table.column(i) for i in columns])

    def dated_columns(self) -> list[int]:
        return dated_in(self._table.schema)
