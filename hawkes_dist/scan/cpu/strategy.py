"""Which sweep suits a shard and a point. All give the same answer; only the time differs.

The figures are nanoseconds per event on one core, from `scripts/benchmark strategies`.
"""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan import shared_delays
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.cpu.compiled.elementary import UNDERFLOW
from hawkes_dist.scan.cpu.compiled.simd import LANES
from hawkes_dist.scan.cpu.target_order.runner import block_events

_CACHED_ENTRIES = 30_000  # beyond this, α and its gradient leave a 512 KB cache
_PLAINLY_DENSE = 1_000  # entries, for which choosing would take longer than it could save
_LONG_MIXTURE = 16  # kernels, which the sweep by edge would hold for every event
_SPARSE = 8  # α is made dense only if one entry in this many is an edge, or if it is small
_MOST_PACKED = 250_000  # beyond this, a copy of the gradient for each thread never pays


class Sweep(enum.Enum):
    DENSE = "in time order, whole rows"
    SPARSE = "in time order, edges only"
    BY_TARGET = "target by target"
    BY_EDGE = "edge by edge"
    BY_SOURCE = "in time order, with each source's kernels side by side"


class _EdgeCounts(NamedTuple):
    """For an average event."""

    visited: float  # its target's edges
    merged: float  # steps of merging
    event_pairs: np.ndarray  # by edge: the target's share of the events, times the source's events
    shares: np.ndarray  # by edge: the target's share
    kernel: np.ndarray


class SweepChooser:
    def __init__(self, shard: Shard, totals: np.ndarray) -> None:
        self._events, self._share = max(len(shard), 1), totals / max(len(shard), 1)
        spans = shard.time[shard.offsets[1:] - 1] - shard.time[shard.offsets[:-1]]
        self._gap = float(spans.sum()) / self._events
        self._sequence = self._events / max(len(spans), 1)

    def choose(self, at: Parameters) -> Sweep:
        if at.shares is not None and len(at.gamma) > _LONG_MIXTURE:
            return Sweep.BY_SOURCE
        if at.is_dense and len(at.alpha) <= _PLAINLY_DENSE and at.shares is at.marks is None:
            return Sweep.DENSE
        costs = self._of_free_kernels(at) if at.shares is None else self._of_mixture(at)
        if at.marks:  # the others sweep a twin of each kernel, and read a table of weights
            costs = {sweep: 2 * cost + 10 * len(at.gamma) for sweep, cost in costs.items()}
            costs[Sweep.BY_SOURCE] = self._by_source(at)
        return min(costs, key=costs.__getitem__)

    def _of_free_kernels(self, at: Parameters) -> dict[Sweep, float]:
        kernels, nodes = len(at.gamma), len(self._share)
        entries = kernels * nodes**2
        costs: dict[Sweep, float] = {}
        if entries <= max(_SPARSE * len(at.edges), self._events, _MOST_PACKED):
            walk = np.minimum(40 / self._fading(at), min(self._sequence / 2, nodes / 4))
            streamed = entries / min(block_events(nodes), self._events)
            costs[Sweep.BY_TARGET] = np.sum(90 + 1.5 * walk) + streamed + 3 * entries / self._events
        if entries <= _MOST_PACKED:
            an_entry = 0.33 if entries <= _CACHED_ENTRIES else 0.6
            costs[Sweep.DENSE] = self._anchors(at) + kernels * nodes * an_entry
        if not at.is_dense:
            costs[Sweep.SPARSE] = self._in_time_order(at)
            if entries > _CACHED_ENTRIES:
                costs[Sweep.BY_EDGE] = self._by_edge(at)
        return costs

    def _of_mixture(self, at: Parameters) -> dict[Sweep, float]:
        """Its kernels go edge by edge together, or else as so many free ones."""
        kernels, nodes = len(at.gamma), len(self._share)
        is_large = kernels * nodes**2 > _MOST_PACKED
        if not (is_large and at.is_dense):
            counts = self._counts(at)
            in_reach = min(50 / self._fading(at).min(), self._sequence / 2) / self._events
            pairs = np.minimum(counts.event_pairs * in_reach, counts.shares).sum()
            together = 10 + 3 * kernels + 2 * counts.merged + (10 + 3 * kernels) * pairs
            apart = self._anchors(at) + kernels * min(0.4 * nodes, 4 + counts.visited)
            if is_large or together < apart:
                return {Sweep.BY_EDGE: together}
        costs = self._of_free_kernels(shared_delays.expanded(at))
        return {sweep: cost for sweep, cost in costs.items() if sweep is not Sweep.BY_EDGE}

    def _by_source(self, at: Parameters) -> float:
        visited = len(self._share) if at.is_dense else self._counts(at).visited
        vectors = math.ceil(len(at.gamma) / LANES)
        return 15 + 6 * vectors + min(visited, len(self._share)) * (4 + 8 * vectors)

    def is_wide(self, at: Parameters) -> bool:
        """Whether keeping every source's state current costs more than fading it for each edge."""
        return self._anchors(at) > 100 + 10 * self._counts(at).visited

    def events_near_ends(self, gamma: np.ndarray) -> float:
        """About how many terms a summary or an exposure has."""
        in_each = np.minimum(UNDERFLOW / (gamma * self._gap + 1e-300), self._sequence).sum()
        return float(in_each * self._events / self._sequence)

    def _fading(self, at: Parameters) -> np.ndarray:
        """γ times the mean gap between events."""
        return at.gamma * self._gap + 1e-300

    def _anchors(self, at: Parameters) -> float:
        moves = np.minimum(self._fading(at) / 128 + 1 / self._sequence, 1).sum()
        return 30 * len(at.gamma) ** 0.5 + len(self._share) / 3 * moves

    def _in_time_order(self, at: Parameters) -> float:
        # The state and the rows of a wide network are out of cache.
        misses = 100 * min(len(at.alpha) + len(at.gamma) * len(self._share), 300_000) / 300_000
        edges = 0.85 * self._counts(at).visited + 6 * len(at.alpha) / self._events
        return self._anchors(at) + misses + edges

    def _by_edge(self, at: Parameters) -> float:
        counts = self._counts(at)
        in_reach = np.minimum(50 / self._fading(at), self._sequence / 2) / self._events
        pairs = np.minimum(counts.event_pairs * in_reach[counts.kernel], counts.shares).sum()
        return 10 + 10 * len(at.gamma) + 2 * counts.merged + 15 * pairs

    def _counts(self, at: Parameters) -> _EdgeCounts:
        def count() -> _EdgeCounts:
            row, source = np.divmod(at.edges.flat, len(self._share))
            kernel, target = np.divmod(row, len(self._share))
            targets, sources = self._share[target], self._share[source]
            merged = 2 * np.minimum(targets, sources).sum() + 3 * len(row) / self._events
            event_pairs = targets * sources * self._events
            return _EdgeCounts(targets.sum(), merged, event_pairs, targets, kernel)

        return at.edges.layout(self, _EdgeCounts, count)
