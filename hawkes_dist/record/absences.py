"""Nodes that have events in only a part of the record.

The record is cut into slices of equally many events, so that a trend or a gap which all nodes share
does not count. A node that is only rare, or bursty, misses slices here and there. One that comes
and goes misses them in a few long runs, which is Wald and Wolfowitz's test.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from hawkes_dist.cluster.group import Shards, first_rows
from hawkes_dist.errors import counted
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.record.finding import Finding

_SLICES = 64
_FEWEST = 30  # events of a node that is tested
_MOST_NODES = 4096  # the busiest
_A_SLICE = 200  # events of an average node that are read: its share of any more would add nothing
_LEVEL = 1e-4  # for all nodes together. It is low, since slow excitation makes runs too.
_SHOWN = 3


def find_absences(shards: Shards, events: EventMetadata, stats: EventStats) -> list[Finding]:
    busiest = np.argsort(-stats.sources, kind="stable")[:_MOST_NODES]
    has_no_windows = events._observation.group_of[busiest] == 0
    tested = busiest[(stats.sources[busiest] >= _FEWEST) & has_no_windows]
    if stats.nodes < 2 or not len(tested):
        return []
    place = np.full(stats.nodes, len(tested))
    place[tested] = np.arange(len(tested))
    stride = max(len(events) // (_SLICES * _A_SLICE * len(tested)), 1)
    task = partial(_slices, place, len(events), stride)
    present, times = zip(*shards.on_shards(task, first_rows(shards)), strict=True)
    empty, began = ~np.any(present, axis=0)[:, : len(tested)].T, np.fmin.reduce(times)
    opens = empty & ~np.c_[np.zeros(len(empty), bool), empty[:, :-1]]
    absent = [
        row
        for row in np.flatnonzero(empty.sum(axis=1) >= 4).tolist()
        if _chance_of_runs(int(empty[row].sum()), int(opens[row].sum())) < _LEVEL / len(tested)
    ]
    if not absent:
        return []

    def described(row: int) -> str:
        words = f"{events.nodes[tested[row]]} in {empty[row].mean():.0%} of it"
        if len(events.starts) > 1:
            return words
        return f"{words}, first from about {events._clock.show(began[opens[row].argmax()])}"

    return [
        Finding(
            "Silent nodes",
            f"Of {counted(stats.nodes, 'node')}, {len(absent):,} fall silent for long parts of the "
            f"record while the others go on ({'; '.join(map(described, absent[:_SHOWN]))}).",
            "Nodes that are active at the same times then seem to excite each other. If they were "
            "not being recorded, give each node's own windows with windows=.",
        )
    ]


def _slices(
    place: np.ndarray, size: int, stride: int, shard: Shard, first_row: int
) -> tuple[np.ndarray, np.ndarray]:
    """Which nodes are in each slice, by their `place`; and the time at which each begins."""
    present, began = np.zeros((_SLICES, place.max() + 1), bool), np.full(_SLICES, np.nan)
    cuts = np.arange(_SLICES + 1) * size // _SLICES - first_row
    here = (cuts[:-1] >= 0) & (cuts[:-1] < len(shard))
    began[here] = shard.time[cuts[:-1][here]]
    rows = np.arange(-first_row % stride, len(shard), stride)
    sizes = np.diff(np.searchsorted(rows, cuts))
    present[np.repeat(np.arange(_SLICES), sizes), place[shard.node[rows]]] = True
    return present, began


def _chance_of_runs(empty: int, runs: int) -> float:
    """That so many empty slices, placed at random, make this many runs or fewer."""
    ways = (
        math.comb(empty - 1, n - 1) * math.comb(_SLICES - empty + 1, n) for n in range(1, runs + 1)
    )
    return sum(ways) / math.comb(_SLICES, empty)
