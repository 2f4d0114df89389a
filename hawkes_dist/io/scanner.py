"""Turns tables' batches into rows of numbers, in two steps.

`observe` sees every batch once. `settle` then decides what only the whole data can: the order of
day and month, the origin, the labels. After that `finish` converts each batch.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError, listing
from hawkes_dist.events.assembly import Rows, no_events
from hawkes_dist.events.labels import Labeller, factorize, loose_key, positions
from hawkes_dist.events.metadata import EMPTY, UNREADABLE
from hawkes_dist.events.parsing.times import Readings, TimeReader, time_column
from hawkes_dist.events.windows import Windows
from hawkes_dist.io.columns import Roles, choose_roles
from hawkes_dist.io.formats.detect import reading
from hawkes_dist.io.formats.table import Table
from hawkes_dist.io.limits import MOST_LABELS
from hawkes_dist.options.read_options import ReadOptions, as_list

FILTERED = "not matching where"


@dataclass(frozen=True)
class Piece:
    """A batch's rows that are not empty or filtered out, with provisional numbers for labels."""

    readings: Readings
    node: np.ndarray
    sequence: np.ndarray | None
    unread: dict[str, tuple[Table, int, str]]  # for each reading, the first row that it fails on

    @property
    def nbytes(self) -> int:
        return len(self.node) * (8 + 18 * len(self.readings))


class Scanner:
    def __init__(self, options: ReadOptions) -> None:
        self.options, self.times = options, TimeReader(options)
        self.dropped: Counter[str] = Counter()
        self.notes: list[str] = []
        self.lists_nodes = False
        self._listed: list[Any] = []
        self._nodes = Labeller(True, MOST_LABELS)
        self._sequences = Labeller(True)
        self._has_sequences: set[bool] = set()
        self._values: dict[Any, dict[str, None]] = {column: {} for column in options.where or {}}
        self._settled = False

    def pieces(self, tables: Iterable[Table]) -> Iterator[Piece]:
        """Every table's batches. The first time through, they are observed."""
        self.dropped.clear()
        tables = list(tables)
        for table in tables:
            roles, first = choose_roles(table, self.options), 0
            self._has_sequences.add(bool(roles.sequence))
            # Files that number their own sequences each start again from the same number.
            apart = len(tables) > 1 and "sequence" in table.roles and self.options.sequence is None
            with reading(table.name):
                for arrays in table.batches(roles.columns):
                    if (piece := self.piece(table, roles, arrays, first, apart)) is not None:
                        yield piece
                    first += len(arrays[0])
            self.dropped[UNREADABLE] += table.malformed
            self.notes = list(dict.fromkeys([*self.notes, *roles.notes, *table.notes]))
            self._listed = table.nodes or self._listed

    def piece(
        self, table: Table, roles: Roles, arrays: list[pa.Array], first: int, apart: bool = False
    ) -> Piece | None:
        time, node, sequence, where = roles.split(arrays)
        rows = np.arange(len(time[0]))
        if where:
            rows = np.flatnonzero(self._matching(where))
            self.dropped[FILTERED] += len(time[0]) - len(rows)
            time, node, sequence = (
                [column.take(rows) for column in role] for role in (time, node, sequence)
            )
        column, empty = time_column(time)
        if apart and sequence:
            sequence = [pa.repeat(table.name.rpartition("/")[2], len(rows)), *sequence]
        nodes = self._nodes.add(node or [pa.repeat(0, len(rows))])
        members = self._sequences.add(sequence) if sequence else None
        empty = empty | (nodes < 0) if members is None else empty | (nodes < 0) | (members < 0)
        if empty.any():
            self.dropped[EMPTY] += int(empty.sum())
            column = column.filter(~empty)
            rows = rows[~empty]
            nodes = nodes[~empty]
            members = None if members is None else members[~empty]
        if not len(rows):
            return None
        readings = self.times.read(column) if self._settled else self.times.observe(column)
        faults = {name: int(r.valid.argmin()) for name, r in readings.items() if not r.valid.all()}
        unread = {name: (table, first + int(rows[i]), str(column[i])) for name, i in faults.items()}
        return Piece(readings, nodes, members, unread)

    def settle(self) -> None:
        for column, wanted in (self.options.where or {}).items():
            seen = self._values[column]
            if missing := [value for value in as_list(wanted) if loose_key(value) not in seen]:
                raise InputError(
                    f"No row has {listing(missing)} in {column!r}. "
                    f"Its values are {listing(sorted(seen))}."
                )
        if len(self._has_sequences) > 1:
            raise InputError(
                "Some files have sequences and others none. "
                "Read them apart, or set merge_sequences."
            )
        self.nodes, self._node_places = self._nodes.settle()
        if not self.nodes or not self.times.has_rows:
            raise no_events(self.dropped)
        if self._listed and ((places := positions(self.nodes, self._listed)) >= 0).all():
            self.nodes = self._listed
            self._node_places = np.r_[places, -1].astype(np.int32)[self._node_places]
            self.lists_nodes = True
        sequences, self._sequence_places = self._sequences.settle()
        self._reading = self.times.settle()
        if self._reading and self.options.day_first is None and self.options.decimal is None:
            article = "with a " if "decimal" in self._reading else ""
            self.notes.append(f"Times are written {article}{self._reading}.")
        if self.times.could_be_excel:
            self.notes.append(
                "Times were read as plain numbers. "
                "If they are a spreadsheet's dates, set time_format=excel."
            )
        labels = sequences if True in self._has_sequences else None
        self.windows = Windows.given(
            labels, self.options.start, self.options.end, self.times.bounds
        )
        self._settled = True

    def finish(self, piece: Piece) -> Rows:
        time, valid = self.times.finish(piece.readings)
        if not valid.all() and self.options.bad_rows != "drop":
            table, row, text = piece.unread.get(self._reading) or next(iter(piece.unread.values()))
            how = f" ({self._reading}, as the other rows are)" if self._reading else ""
            raise InputError(
                f"{table.locate(row)}: cannot read {text[:200]!r} as a time{how}. "
                "Mend it, give its "
                "form with time_format=, or leave such rows out with bad_rows=drop."
            )
        members = None if piece.sequence is None else self._sequence_places[piece.sequence]
        rows = Rows(time, self._node_places[piece.node], members).without(
            ~valid, UNREADABLE, self.dropped
        )
        empty = rows.node < 0 if rows.sequence is None else (rows.node < 0) | (rows.sequence < 0)
        return rows.without(empty, EMPTY, self.dropped)

    def _matching(self, columns: list[pa.Array]) -> np.ndarray:
        matching = np.ones(len(columns[0]), bool)
        for column, (name, wanted) in zip(columns, (self.options.where or {}).items(), strict=True):
            codes, values = factorize(column)
            keys = [loose_key(value) for value in values]
            allowed = set(map(loose_key, as_list(wanted)))
            self._values[name] |= dict.fromkeys([*keys[:1000], *allowed.intersection(keys)])
            matching &= np.array([key in allowed for key in keys], bool)[codes]
        return matching
