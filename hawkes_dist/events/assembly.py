"""From rows in any order to Events: the window, rare nodes, the sort and ties."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.errors import InputError
from hawkes_dist.events import ties
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.ledger import OUTSIDE, RARE, Ledger
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.resolution import given_resolution
from hawkes_dist.events.windows import Windows
from hawkes_dist.options.read_options import ReadOptions


class Rows(NamedTuple):
    time: np.ndarray
    node: np.ndarray
    sequence: np.ndarray | None

    @classmethod
    def joined(cls, parts: list[Rows]) -> Rows:
        time, node, sequence = zip(*parts, strict=True)
        members = None if sequence[0] is None else np.concatenate(sequence)
        return cls(np.concatenate(time), np.concatenate(node), members)

    def take(self, rows: np.ndarray) -> Rows:
        return Rows(
            self.time[rows], self.node[rows], None if self.sequence is None else self.sequence[rows]
        )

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
        return rows.without(windows.outside(rows.time, rows.sequence), OUTSIDE, tally)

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
    kept = kept_nodes(np.bincount(rows.node, minlength=len(nodes)), options, keep_silent)
    rows = rows.on_nodes(kept, ledger.dropped)
    if not len(rows.time):
        raise no_events(ledger.dropped)
    rows = _in_order(rows, by_node=options.ties != "ordered")
    sizes = np.array([len(rows.time)])
    if rows.sequence is not None:
        sizes = np.bincount(rows.sequence, minlength=len(windows.starts))
    lasts = np.cumsum(sizes) - 1
    metadata = EventMetadata(
        nodes=[nodes[p] for p in np.flatnonzero(kept)],
        _clock=clock,
        **other_fields,
        **given_resolution(options, clock),
        **ledger.closed(len(rows.time)),
        **windows.closed(sizes, rows.time.take(lasts - sizes + 1, mode="clip"), rows.time[lasts]),
    )
    time = rows.time + 0.0  # a copy, and with no -0.0
    node = rows.node.astype(np.int32)
    if options.ties != "strict":
        metadata, time = ties.moved_apart(metadata, time, options)
        time, node, _ = _in_order(Rows(time, node, rows.sequence), by_node=True)
    return Assembled(metadata, time, node)


def _in_order(rows: Rows, by_node: bool) -> Rows:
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
    keys = np.sort(np.cumsum(fresh) << 32 | rows.node)
    return rows._replace(node=(keys & 0xFFFFFFFF).astype(np.int32))
