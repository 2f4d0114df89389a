"""Which sweep suits a shard and a point. All give the same answer; only the time differs.

The figures are nanoseconds an event on one core, from `scripts/benchmark strategies`.
"""

from __future__ import annotations

import enum

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.cpu.block_runner import block_events

_CACHED_ENTRIES = 30_000  # beyond this, α and its gradient leave a 512 KB cache
_MOST_PACKED = 250_000  # beyond this, a copy of the gradient for each thread never pays


class Sweep(enum.Enum):
    DENSE = "in time order, whole rows"
    SPARSE = "in time order, edges only"
    BY_TARGET = "target by target"


class SweepChooser:
    def __init__(self, shard: Shard, totals: np.ndarray) -> None:
        self._events, self._share = max(len(shard), 1), totals / max(len(shard), 1)
        spans = shard.time[shard.offsets[1:] - 1] - shard.time[shard.offsets[:-1]]
        self._gap = float(spans.sum()) / self._events
        self._sequence = self._events / max(len(spans), 1)
        self._visited: tuple[object, float] = None, 0.0

    def choose(self, at: Parameters) -> Sweep:
        kernels, nodes = len(at.gamma), len(self._share)
        entries, fading = kernels * nodes**2, at.gamma * self._gap + 1e-300
        walk = np.minimum(40 / fading, min(self._sequence / 2, nodes / 4))
        streamed = entries / min(block_events(nodes), self._events)
        costs = {Sweep.BY_TARGET: np.sum(90 + 1.5 * walk) + streamed + 3 * entries / self._events}
        anchors = (
            30 * kernels**0.5 + nodes / 3 * np.minimum(fading / 128 + 1 / self._sequence, 1).sum()
        )
        if entries <= _MOST_PACKED:
            costs[Sweep.DENSE] = anchors + kernels * nodes * (
                0.33 if entries <= _CACHED_ENTRIES else 0.6
            )
        if at.edges is not None:
            if self._visited[0] is not at.edges:
                self._visited = at.edges, self._share[at.edges // nodes % nodes].sum()
            costs[Sweep.SPARSE] = (
                anchors + 0.85 * self._visited[1] + 6 * len(at.edges) / self._events
            )
        return min(costs, key=costs.__getitem__)
