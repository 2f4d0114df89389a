"""Contiguous runs of events, for a worker, a thread or a batch."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np


@dataclass(frozen=True)
class Shard:
    """Events in order of sequence, then time. No group of tied events crosses its edges."""

    time: np.ndarray  # float64
    node: np.ndarray  # int32
    offsets: np.ndarray  # int64: sequence s is offsets[s]:offsets[s + 1], and is never empty
    ends: np.ndarray  # float64: where each sequence's window ends
    until: float | None = None  # the next event's time, if the last sequence goes on
    first: int = 0  # where it begins among the events that it was cut from

    def __len__(self) -> int:
        return len(self.time)

    def totals(self, nodes: int) -> np.ndarray:
        """The number of events on each node."""
        totals = np.zeros(nodes)
        for first in range(0, len(self), 2**20):  # bincount copies its input to 64 bits
            totals += np.bincount(self.node[first : first + 2**20], minlength=nodes)
        return totals

    def split(self, parts: int) -> list[Shard]:
        """Cut into exactly `parts` shards, as even as ties allow. Some may be empty."""
        cuts = [self._next_cut(len(self) * part // parts) for part in range(parts + 1)]
        return [self._between(first, last) for first, last in pairwise(cuts)]

    def batches(self, size: int) -> list[Shard]:
        """Cut into shards of `size` events or fewer, but for ties. None is empty."""
        parts = max(1, -(-len(self) // size))
        return [batch for batch in self.split(parts) if len(batch)]

    def head(self, count: int) -> Shard:
        return self._between(0, self._next_cut(min(count, len(self))))

    def _next_cut(self, position: int) -> int:
        if position in (0, len(self)):
            return position
        sequence_end = self.offsets[np.searchsorted(self.offsets, position)]
        rest = self.time[position:sequence_end]
        return position + int(np.searchsorted(rest, self.time[position - 1], side="right"))

    def _between(self, first: int, last: int) -> Shard:
        if first == last:
            return Shard(self.time[:0], self.node[:0], np.zeros(1, np.int64), self.ends[:0])
        low = int(np.searchsorted(self.offsets, first, side="right")) - 1
        high = int(np.searchsorted(self.offsets, last))
        until = self.until
        if last < len(self):
            until = None if self.offsets[high] == last else float(self.time[last])
        offsets = np.clip(self.offsets[low : high + 1], first, last) - first
        return Shard(
            self.time[first:last],
            self.node[first:last],
            offsets,
            self.ends[low:high],
            until,
            self.first + first,
        )
