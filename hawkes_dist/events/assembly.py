"""From rows in any order to Events: the window, rare nodes, the sort and ties."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist import machine
from hawkes_dist.errors import InputError
from hawkes_dist.events import doubts, ties
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.ledger import NO_EVENTS, OUTSIDE, RARE, REPEATED, Ledger
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.resolution import given_resolution
from hawkes_dist.events.windows import Windows
from hawkes_dist.options.read_options import ReadOptions

_BYTES_AN_EVENT = 80  # while they are sorted


class Rows(NamedTuple):
    time: np.ndarray
    node: np.ndarray
    sequence: np.ndarray | None
    mark: np.ndarray | None = None
    counts: np.ndarray | None = None

    @classmethod
    def joined(cls, parts: list[Rows]) -> Rows:
        columns: Any = (
            None if c[0] is None else np.concatenate(c) for c in zip(*parts, strict=True)
        )
        return cls(*columns)

    def take(self, rows: np.ndarray) -> Rows:
        columns: Any = (None if column is None else column[rows] for column in self)
        return Rows(*columns)

    def totals(self, nodes: int) -> np.ndarray:
        return np.bincount(self.node, self.counts, nodes)

    def one_an_event(self, most: int) -> Iterator[Rows]:
        """Each row as many times as its count says, `most` events at a time."""
        if self.counts is None:
            yield self
            return
        reached, rows = np.cumsum(self.counts), self._replace(counts=None)
        for first in range(0, int(reached[-1]) if len(reached) else 0, most):
            events = np.arange(first, min(first + most, int(reached[-1])))
            yield rows.take(np.searchsorted(reached, events, side="right"))

    def without(self, dropped: np.ndarray, reason: str, tally: Counter[str]) -> Rows:
        if not dropped.any():
            return self
        tally[reason] += int(dropped.sum())
        return self.take(~dropped)

    def within(self, windows: Windows, tally: Counter[str]) -> Rows:
        rows = (
            self
            if self.sequence is None
            else self._replace(sequence=windows.renumbered[self.sequence])
        )
        if rows.counts is not None:
            rows = rows.without(rows.counts == 0, NO_EVENTS, tally)
        return rows.without(windows.outside(rows.time, rows.node, rows.sequence), OUTSIDE, tally)

    def on_nodes(self, kept: np.ndarray, tally: Counter[str]) -> Rows:
        if kept.all():
            return self
        rows = self.without(~kept[self.node], RARE, tally)
        return rows._replace(node=(np.cumsum(kept, dtype=np.int32) - 1)[rows.node])


class Assembled(NamedTuple):
    """The parts of `Events`."""

    metadata: EventMetadata
    time: np.ndarray
    node: np.ndarray
    mark: np.ndarray | None = None


def kept_nodes(totals: np.ndarray, options: ReadOptions, keep_silent: bool) -> np.ndarray:
    """Which nodes pass `min_count` and `max_nodes`. Among equals, the earlier label wins."""
    kept = totals >= (0 if keep_silent and options.min_count == 1 else options.min_count)
    kept[np.argsort(-totals, kind="stable")[options.max_nodes or len(totals) :]] = False
    return kept


def no_events(dropped: Counter[str]) -> InputError:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items() if count)
    if not reasons:
        return InputError("There are no events. Give at least one row.")
    return InputError(
        f"There are no events: every row was left out ({reasons}). Check those options."
    )


def assemble(
    rows: Rows,
    nodes: list[Any],
    keep_silent: bool,
    windows: Windows,
    clock: Clock,
    options: ReadOptions,
    ledger: Ledger,
    **other_fields: Any,
) -> Assembled:
    rows = rows.within(windows, ledger.dropped)
    kept = kept_nodes(rows.totals(len(nodes)), options, keep_silent)
    rows = rows.on_nodes(kept, ledger.dropped)
    if not len(rows.time):
        raise no_events(ledger.dropped)
    doubted = doubts.about_order(rows.time, clock) if rows.counts is None else ()
    if options.drop_repeats:
        rows = rows.without(_repeats(rows), REPEATED, ledger.dropped)
    records, is_counted = len(rows.time), rows.counts is not None
    rows = in_order(_counted_out(rows), by_node=options.ties != "ordered")
    sizes = np.array([len(rows.time)])
    if rows.sequence is not None:
        sizes = np.bincount(rows.sequence, minlength=len(windows.starts))
    lasts = np.cumsum(sizes) - 1
    metadata = EventMetadata(
        nodes=[nodes[p] for p in np.flatnonzero(kept)],
        _clock=clock,
        _marked=rows.mark is not None,
        **other_fields,
        **given_resolution(options, clock),
        **ledger.closed(records),
        **windows.on_nodes(kept).closed(
            sizes, rows.time.take(lasts - sizes + 1, mode="clip"), rows.time[lasts]
        ),
    )
    rows = rows._replace(time=rows.time + 0.0)  # a copy, and with no -0.0
    if options.ties != "strict":
        doubted += () if is_counted else doubts.about_repeats(metadata, *rows[:2], rows.mark)
        metadata, rows = without_ties(metadata, rows, options)
    metadata = replace(metadata, _doubts=doubted)
    mark = None if rows.mark is None else rows.mark + 0.0
    return Assembled(metadata, rows.time, rows.node.astype(np.int32), mark)


def _repeats(rows: Rows) -> np.ndarray:
    """Which rows are the same as an earlier one."""
    columns = [column for column in rows if column is not None]
    order, repeats = np.lexsort(columns), np.zeros(len(rows.time), bool)
    repeats[order[1:]] = np.all([np.diff(column[order]) == 0 for column in columns], axis=0)
    return repeats


def _counted_out(rows: Rows) -> Rows:
    if rows.counts is None:
        return rows
    if (events := rows.counts.sum()) > machine.memory() / _BYTES_AN_EVENT:
        raise InputError(
            f"The counts add up to {events:,.0f} events, which do not fit in memory. Check "
            "count=; or write them out with `hawkes-dist prepare`, and fit the result."
        )
    return Rows.joined(list(rows.one_an_event(2**24)))


def without_ties(
    metadata: EventMetadata, rows: Rows, options: ReadOptions
) -> tuple[EventMetadata, Rows]:
    """Events before a window stay where they are, so that none can move into it."""
    moved, time = ties.moved_apart(metadata, rows.time, rows.node, options)
    began = rows.time.take(metadata._offsets[:-1], mode="clip") == metadata.starts
    if options.ties == "jitter":
        history = rows.time < np.repeat(metadata.starts, np.diff(metadata._offsets))
        rows = in_order(rows._replace(time=np.where(history, rows.time, time)), by_node=True)
    else:
        rows = rows._replace(time=time)
    if moved.condition_on == "first":
        firsts = rows.time.take(moved._offsets[:-1], mode="clip")
        moved = replace(moved, starts=np.where(began, firsts, moved.starts))
    return moved, rows


def in_order(rows: Rows, by_node: bool) -> Rows:
    """By sequence, time and (so that the rows' order cannot matter) node."""
    if (rows.time[1:] < rows.time[:-1]).any():
        rows = rows.take(np.argsort(rows.time, kind=None if by_node else "stable"))
    if rows.sequence is not None and (rows.sequence[1:] < rows.sequence[:-1]).any():
        rows = rows.take(np.argsort(rows.sequence, kind="stable"))
    fresh = np.r_[True, rows.time[1:] != rows.time[:-1]]  # the first event at its time
    if rows.sequence is not None:
        fresh[1:] |= rows.sequence[1:] != rows.sequence[:-1]
    if not by_node or fresh.all():
        return rows
    if rows.mark is not None:
        return rows.take(np.lexsort((rows.mark, rows.node, np.cumsum(fresh))))
    keys = np.sort(np.cumsum(fresh) << 32 | rows.node)
    return rows._replace(node=(keys & 0xFFFFFFFF).astype(np.int32))
