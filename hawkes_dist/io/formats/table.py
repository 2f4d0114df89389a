"""What every format gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa

from hawkes_dist.errors import InputError
from hawkes_dist.io.formats import nested

BATCH_ROWS = 2**20
SAMPLE_ROWS = 200


class Table(ABC):
    may_have_comments = False  # among its rows: see `io.comments`

    def __init__(self, name: str, columns: list[str]) -> None:
        self.name, self.columns = name, columns
        self.file_label: str | None = None  # if it is one file
        self.notes: list[str] = []  # what was guessed
        self.why_unnamed = ""  # if the columns have names that could not be used
        self.sample: list[list[str]] = []  # the first rows, where the format has only text
        self.roles: dict[str, str] = {}  # the time, node and sequence, if the format fixes them
        self.nodes: list[Any] | None = None  # every label, if the format lists them
        # The records that `batches` left out, once it has run to its end.
        self.passed_over: Counter[str] = Counter()  # by their kind in the ledger
        self.malformed = 0  # dropped for their shape
        self.like_events = 0  # titles and comments that could pass for rows
        self._first_cells: dict[int, list[str]] = {}

    @abstractmethod
    def batches(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        """The chosen columns, some rows at a time. The others are never held."""

    def first_cells(self, column: int) -> list[str]:
        """As text, to guess by. There are none if the column cannot be read so."""
        if self.sample:
            return [row[column] for row in self.sample if column < len(row)]
        if column not in self._first_cells:
            self._first_cells[column] = []
            with suppress(InputError, pa.ArrowException, StopIteration):
                cells = self._top_of(column)[:SAMPLE_ROWS].cast(pa.string())
                self._first_cells[column] = [cell or "" for cell in cells.to_pylist()]
        return self._first_cells[column]

    def _top_of(self, column: int) -> pa.Array:
        return next(self.batches([column]))[0]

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


class Loaded(Table):
    """A table that is already in memory."""

    def __init__(self, name: str, table: pa.Table) -> None:
        self._table, self._fields = table, nested.fields_of(table.schema)
        super().__init__(name, [field.name for field in self._fields])

    def batches(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        chosen = [self._fields[column] for column in columns]
        return in_batches([field.within(self._table.column(field.column)) for field in chosen])

    def dated_columns(self) -> list[int]:
        return nested.dated(self._fields)
