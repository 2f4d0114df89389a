"""Turns tables' batches into rows of numbers, in two steps.

`observe` sees every batch once. `settle` then decides what only the whole data can: the order of
day and month, the origin, the labels. After that `finish` converts each batch.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError, listing
from hawkes_dist.events.assembly import Rows, no_events
from hawkes_dist.events.labels import (
    Labeller,
    alike_labels_note,
    factorize,
    key_of,
    loose_key,
    merged_labels_note,
    positions,
)
from hawkes_dist.events.ledger import (
    COMMENT,
    EMPTY,
    FILTERED,
    LARGE_MARK,
    NO_COUNT,
    NO_MARK,
    SMALL_MARK,
    UNREADABLE,
    Ledger,
    advice_on_dropping,
)
from hawkes_dist.events.parsing.instants import Instants
from hawkes_dist.events.parsing.quantities import faulty_counts, quantities
from hawkes_dist.events.parsing.repairs import Rollover
from hawkes_dist.events.parsing.time_columns import time_column
from hawkes_dist.events.parsing.times import Readings, TimeReader
from hawkes_dist.events.windows import Windows
from hawkes_dist.io import comments, hints
from hawkes_dist.io.bad_times import BadTime
from hawkes_dist.io.columns import FILE, Roles, choose_roles
from hawkes_dist.io.formats.detect import reading
from hawkes_dist.io.formats.table import Table
from hawkes_dist.io.limits import MOST_LABELS
from hawkes_dist.io.window_tables import read_windows
from hawkes_dist.options.read_options import ReadOptions, as_list
from hawkes_dist.options.units import SECOND

_FIRST_ROWS = 20_000


@dataclass(frozen=True)
class Piece:
    """A batch's rows that are not empty or filtered out, with provisional numbers for labels."""

    readings: Readings
    node: np.ndarray
    sequence: np.ndarray | None
    unread: dict[str, BadTime]  # for each reading, the first row that it fails on
    mark: np.ndarray | None
    count: np.ndarray | None

    @property
    def nbytes(self) -> int:
        return len(self.node) * (8 + 18 * len(self.readings) + 8 * (self.mark is not None))

    def first_times(self) -> np.ndarray:
        """Of some rows, by the reading that suits most of them. Dates are in seconds."""
        best = max(self.readings.values(), key=lambda each: each.valid[:_FIRST_ROWS].sum())
        part = best.part[:_FIRST_ROWS] / (SECOND if best.dated else 1)
        times = part if best.whole is None else best.whole[:_FIRST_ROWS] + part
        return times[best.valid[:_FIRST_ROWS]]


def _bad_time(
    table: Table, cells: list[pa.Array], first: int, rows: np.ndarray, read: Instants
) -> BadTime:
    """`read` is of these `rows` of a batch, which begins at the table's row `first`."""

    def text(row: int) -> str:
        return " ".join(str(column[row]).strip() for column in cells)

    valid = read.valid if read.repaired.valid.all() else read.repaired.valid
    row = int(rows[valid.argmin()])
    return BadTime(table, first + row, text(row), list(map(text, rows[:: len(rows) // 50 + 1])))


class Scanner:
    def __init__(self, options: ReadOptions) -> None:
        self.options, self.times = options, TimeReader(options)
        self.ledger = Ledger()
        self.lists_nodes = False
        self._listed: list[Any] = []
        self._nodes = Labeller(True, MOST_LABELS, options.labels_as_text)
        self._sequences = Labeller(True, as_text=options.labels_as_text)
        self._has_sequences: set[bool] = set()
        self._values: dict[Any, dict[str, None]] = {column: {} for column in options.where or {}}
        self._key = key_of if options.labels_as_text else loose_key
        self._rollover: Rollover | None = None
        self._settled = False

    @property
    def spellings(self) -> dict[str, Any]:
        """Fields of `EventMetadata`."""
        return {
            "_node_spellings": self._nodes.spellings,
            "_sequence_spellings": self._sequences.spellings,
        }

    def pieces(self, tables: Iterable[Table]) -> Iterator[Piece]:
        """Every table's batches. The first time through, they are observed."""
        ledger = self.ledger = Ledger(notes=self.ledger.notes)
        tables, spans = list(tables), []
        self._rollover = Rollover.of(self.options.time_format)
        for table in tables:
            roles = choose_roles(table, self.options)
            self._has_sequences.add(bool(roles.sequence))
            # Files that number their own sequences each start again from the same number.
            apart = len(tables) > 1 and "sequence" in table.roles and self.options.sequence is None
            with reading(table.name):
                for number, piece in enumerate(self._pieces_of(table, roles, apart)):
                    if not number and len(first_times := piece.first_times()):
                        if not roles.sequence and FILE not in roles.columns:
                            spans.append((first_times.min(), first_times.max()))
                        if not roles.count and table is tables[0]:
                            ledger.notes += hints.on_counts(table, roles.unused(table), first_times)
                    yield piece
            ledger.dropped[UNREADABLE] += table.malformed
            ledger.passed_over += table.passed_over
            ledger.like_events += table.like_events
            ledger.notes += [*roles.notes, *table.notes]
            self._listed = table.nodes or self._listed
        if not self.options.merge_sequences:
            ledger.notes += hints.on_files(spans)

    def _pieces_of(self, table: Table, roles: Roles, apart: bool) -> Iterator[Piece]:
        columns = [*roles.columns, 0] if table.may_have_comments else roles.columns
        first = 0
        for stored in table.batches([column for column in columns if column != FILE]):
            rest, size = iter(stored), len(stored[0])
            arrays = [
                pa.repeat(table.file_label, size) if c == FILE else next(rest) for c in columns
            ]
            if (piece := self._piece(table, roles, arrays, first, apart)) is not None:
                yield piece
            first += size

    def _without_comments(
        self, table: Table, roles: Roles, first_cells: pa.Array, time: pa.Array, empty: np.ndarray
    ) -> np.ndarray:
        """Which rows are not comments."""
        kept = np.ones(len(time), bool)
        found = comments.comment_rows(
            first_cells, time, empty, self.times, roles.time[0] == 0, len(table.columns) == 1
        )
        kept[found] = False
        self.ledger.passed_over[COMMENT] += len(found)
        self.ledger.like_events += comments.commented_out_count(time.take(found), self.times)
        if comments.spaced_mark_count(first_cells.filter(kept) if len(found) else first_cells):
            self.ledger.notes.append(
                "Rows that start with # or % and have a time were read as events, not as comments."
            )
        return kept

    def _piece(
        self, table: Table, roles: Roles, arrays: list[pa.Array], first: int, apart: bool
    ) -> Piece | None:
        time, node, sequence, mark, count, where = roles.split(arrays)
        column, empty = time_column(time, self.options.time_format)
        kept = np.ones(len(column), bool)
        if table.may_have_comments:
            kept = self._without_comments(table, roles, arrays[-1], column, empty)
        if where:
            matching = self._matching([each.filter(kept) for each in where])
            self.ledger.dropped[FILTERED] += int((~matching).sum())
            kept[kept] = matching
        marks = self._quantities(table, "mark", mark, first, kept) if mark else None
        least, most = self.options.min_mark, self.options.max_mark
        for limit, is_beyond, reason in (
            (least, np.less, SMALL_MARK),
            (most, np.greater, LARGE_MARK),
        ):
            if marks is not None and limit is not None:
                beyond = kept & is_beyond(marks, limit)
                self.ledger.dropped[reason] += int(beyond.sum())
                kept &= ~beyond
        counts = self._quantities(table, "count", count, first, kept) if count else None
        rows = np.flatnonzero(kept)
        if len(rows) < len(kept):
            column, empty = column.take(rows), empty[rows]
            node, sequence = ([each.take(rows) for each in role] for role in (node, sequence))
        if apart and sequence:
            sequence = [pa.repeat(table.name.rpartition("/")[2], len(rows)), *sequence]
        nodes = self._nodes.add(node or [pa.repeat(0, len(rows))])
        members = self._sequences.add(sequence) if sequence else None
        empty = empty | (nodes < 0) if members is None else empty | (nodes < 0) | (members < 0)
        if empty.any():
            self.ledger.dropped[EMPTY] += int(empty.sum())
            column = column.filter(~empty)
            rows = rows[~empty]
            nodes = nodes[~empty]
            members = None if members is None else members[~empty]
        if not len(rows):
            return None
        readings = self.times.read(column)
        if self._rollover and not pa.types.is_temporal(column.type):
            labels = [nodes] if members is None else [nodes, members]
            readings = {"": self._rollover.followed(readings[""], labels, opens_file=not first)}
        if not self._settled:
            self.times.observe(column, readings)
        unread = {
            name: _bad_time(table, time, first, rows, each)
            for name, each in readings.items()
            if not each.valid.all()
        }
        marks, counts = (None if each is None else each[rows] for each in (marks, counts))
        return Piece(readings, nodes, members, unread, marks, counts)

    def _quantities(
        self, table: Table, role: str, columns: list[pa.Array], first: int, kept: np.ndarray
    ) -> np.ndarray:
        """A value for every row. Those that have none are taken out of `kept`, and counted."""
        values = np.full(len(kept), np.nan)
        values[kept] = quantities(f"The {role}", columns[0].filter(kept), self.options.decimal)
        faulty = faulty_counts(values) if role == "count" else np.isinf(values)
        if faulty.any() and self.options.bad_rows != "drop":
            row, wanted = (
                int(faulty.argmax()),
                "whole number, 0 or more" if role == "count" else "finite number",
            )
            raise InputError(
                f"{table.locate(first + row)}: the {role} {str(columns[0][row])[:200]!r} is not a "
                f"{wanted}. {advice_on_dropping(int(faulty.sum()), int(kept.sum()))}"
            )
        self.ledger.dropped[UNREADABLE] += int(faulty.sum())
        self.ledger.dropped[NO_COUNT if role == "count" else NO_MARK] += int(
            np.isnan(values[kept]).sum()
        )
        kept &= ~(faulty | np.isnan(values))
        return values

    def settle(self) -> None:
        for column, wanted in (self.options.where or {}).items():
            seen = self._values[column]
            if missing := [value for value in as_list(wanted) if self._key(value) not in seen]:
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
            raise no_events(self.ledger.dropped)
        if self._listed and ((places := positions(self.nodes, self._listed)) >= 0).all():
            self.nodes = self._listed
            self._node_places = np.r_[places, -1].astype(np.int32)[self._node_places]
            self.lists_nodes = True
        sequences, self._sequence_places = self._sequences.settle()
        for labeller in (self._nodes, self._sequences):
            self.ledger.notes += merged_labels_note(labeller.spellings)
        self.ledger.notes += alike_labels_note(self.nodes)
        self._reading = self.times.settle()
        self.ledger.notes += self.times.notes
        labels = sequences if True in self._has_sequences else None
        self.windows = Windows.given(
            labels,
            self.options.start,
            self.options.end,
            self.times.bounds,
            self.options.condition_on,
            read_windows(self.options),
            self.nodes,
        )
        self._settled = True

    def finish(self, piece: Piece) -> Rows:
        time, valid = self.times.finish(piece.readings)
        if not valid.all() and self.options.bad_rows != "drop":
            bad = piece.unread.get(self._reading) or next(iter(piece.unread.values()))
            raise bad.error(self._reading, *self.times.unread, self.options)
        members = None if piece.sequence is None else self._sequence_places[piece.sequence]
        rows = Rows(time, self._node_places[piece.node], members, piece.mark, piece.count).without(
            ~valid, UNREADABLE, self.ledger.dropped
        )
        empty = rows.node < 0 if rows.sequence is None else (rows.node < 0) | (rows.sequence < 0)
        return rows.without(empty, EMPTY, self.ledger.dropped)

    def _matching(self, columns: list[pa.Array]) -> np.ndarray:
        matching = np.ones(len(columns[0]), bool)
        for column, (name, wanted) in zip(columns, (self.options.where or {}).items(), strict=True):
            codes, values = factorize(column)
            keys = [self._key(value) for value in values]
            allowed = set(map(self._key, as_list(wanted)))
            self._values[name] |= dict.fromkeys([*keys[:1000], *allowed.intersection(keys)])
            matching &= np.array([key in allowed for key in keys], bool)[codes]
        return matching
