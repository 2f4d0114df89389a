"""A shard's events in order of node, and each source's own part of the state at its events."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.cpu.compiled.elementary import UNDERFLOW
from hawkes_dist.scan.cpu.compiled.jit import advance, entry_point, helper, read_only
from hawkes_dist.scan.cpu.inputs import weight_of

_FORGOTTEN = 80.0  # the γ·gap beyond which all earlier events are below the rounding of a new one


class ByNode(NamedTuple):
    """Node q has the slots starts[q]:starts[q + 1]. The first stands for the shard's carry."""

    starts: np.ndarray
    time: np.ndarray
    sequence: np.ndarray
    tie_start: np.ndarray  # in the shard: the first event of this sequence at this time

    @classmethod
    def of(cls, shard: Shard, totals: np.ndarray) -> ByNode:
        starts = np.r_[0, np.cumsum(totals.astype(np.int64) + 1)]
        index = np.int32 if starts[-1] < 2**31 else np.int64
        opening = shard.time[0] if len(shard) else 0.0
        found = cls(starts, np.full(starts[-1], opening), *np.zeros((2, starts[-1]), index))
        _sort(*map(read_only, (shard.time, shard.node, shard.offsets)), starts[:-1] + 1, found)
        return found

    def slots(self, shard: Shard) -> np.ndarray:
        """Each event's slot."""
        slots = np.empty(len(shard), self.tie_start.dtype)
        _number(read_only(shard.node), self.starts[:-1] + 1, slots)
        return slots

    def ranges(self, slots: int) -> list[tuple[int, int]]:
        """Runs of nodes with about this many slots each."""
        marks = np.searchsorted(self.starts, np.arange(0, self.starts[-1], slots))
        cuts = np.unique(np.r_[marks, len(self.starts) - 1]).tolist()
        return list(pairwise(cuts))


class EdgeRows(NamedTuple):
    """Some edges, by the row kernel·M + target of the flat α."""

    starts: np.ndarray
    source: np.ndarray
    state_at: np.ndarray  # by kernel·M + source: where its slots' state begins, or -1 if unused
    states: int

    @classmethod
    def of(cls, edges: np.ndarray, kernels: int, events: ByNode) -> EdgeRows:
        nodes = len(events.starts) - 1
        row, source = np.divmod(edges, nodes)
        used = np.zeros(kernels * nodes, bool)
        used[row // nodes * nodes + source] = True
        sizes = np.where(used, np.tile(np.diff(events.starts), kernels), 0)
        starts = np.r_[0, np.cumsum(np.bincount(row, minlength=kernels * nodes))]
        state_at = np.where(used, np.cumsum(sizes) - sizes, -1)
        return cls(starts, source.astype(np.int32), state_at, int(sizes.sum()))

    def degrees(self, nodes: int) -> np.ndarray:
        """Each target's edges, over all kernels."""
        return np.diff(self.starts).reshape(-1, nodes).sum(axis=0)


@entry_point
def _sort(
    time: np.ndarray, node: np.ndarray, offsets: np.ndarray, cursor: np.ndarray, into: ByNode
) -> None:
    for sequence in range(len(offsets) - 1):
        tie = offsets[sequence]
        for event in range(offsets[sequence], offsets[sequence + 1]):
            if time[event] != time[tie]:
                tie = event
            slot = cursor[node[event]]
            cursor[node[event]] += 1
            into.time[slot], into.sequence[slot], into.tie_start[slot] = time[event], sequence, tie


@entry_point
def _number(node: np.ndarray, cursor: np.ndarray, slots: np.ndarray) -> None:
    for event in range(len(node)):
        slots[event] = cursor[node[event]]
        cursor[node[event]] += 1


@entry_point
def scan_sources(
    events: ByNode,
    rows: EdgeRows,
    gamma: np.ndarray,
    weights: np.ndarray | None,
    carry: np.ndarray,
    state: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Fill state[·] = (decayed, ages) just after each event of the sources first:last.

    `weights` are by [kernel, slot]. With them, a much earlier event may outweigh a new one.
    """
    nodes, forgotten = len(events.starts) - 1, _FORGOTTEN if weights is None else UNDERFLOW
    for k in range(len(gamma)):
        for source in range(first, last):
            at = rows.state_at[k * nodes + source]
            if at < 0:
                continue
            decayed, ages = carry[0, k, source], carry[1, k, source]
            state[at, 0], state[at, 1] = decayed, ages
            for slot in range(events.starts[source] + 1, events.starts[source + 1]):
                span = events.time[slot] - events.time[slot - 1]
                weight = weight_of(weights, k, slot)
                if (
                    events.sequence[slot] == events.sequence[slot - 1]
                    and gamma[k] * span < forgotten
                ):
                    decay_factor = math.exp(-gamma[k] * span)
                    decayed, ages = advance(decayed, ages, decay_factor, span, weight, 0.0)
                else:
                    decayed, ages = weight, 0.0
                at += 1
                state[at, 0], state[at, 1] = decayed, ages


@helper
def _precedes(events: ByNode, slot: int, other: int) -> bool:
    """Tie groups are numbered in the order of sequence and time."""
    return events.tie_start[np.uint64(slot)] < other


@helper
def last_before(events: ByNode, low: int, high: int, tie_start: int) -> int:
    """The last of the slots low:high that is before a tie group. `low` is taken to be.

    The steps double, so this costs the logarithm of the distance: a busy node is not read whole.
    """
    step = 1
    while low + step < high and _precedes(events, low + step, tie_start):
        low += step
        step *= 2
    high = min(high, low + step)
    while high - low > 1:
        middle = (low + high) >> 1
        if _precedes(events, middle, tie_start):
            low = middle
        else:
            high = middle
    return low
