"""The few numbers about a set of events that a solver needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hawkes_dist.events.shards import Shard

_EXPONENTS = 2048
_ODD = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class EventStats:
    totals: np.ndarray  # events on each node
    starts: np.ndarray  # every sequence's window, the empty sequences' too
    ends: np.ndarray
    resolution: float  # the clock's step: the shortest gap between events, or inf with no gap
    gaps: np.ndarray  # how many gaps between events have each binary exponent, in longest windows
    digest: int  # of every time and node, and the same however they are cut into shards

    @classmethod
    def of(cls, shard: Shard, nodes: int, starts: np.ndarray, ends: np.ndarray) -> EventStats:
        resolution, gaps, digest = np.inf, np.zeros(_EXPONENTS, np.int64), 0
        longest = np.max(ends - starts)
        for batch in shard.batches(2**20):
            steps = np.diff(
                batch.time, append=batch.time[-1] if batch.until is None else batch.until
            )
            steps[batch.offsets[1:-1] - 1] = 0
            steps = steps[steps > 0]
            resolution = min(resolution, steps.min(initial=np.inf))
            gaps += np.bincount((steps / longest).view(np.int64) >> 52, minlength=_EXPONENTS)
            mixed = batch.time.view(np.uint64) * _ODD + batch.node.view(np.uint32)
            digest += int(((mixed ^ (mixed >> 32)) * _ODD >> 16).sum())
        return cls(shard.totals(nodes), starts, ends, float(resolution), gaps, digest % 2**64)

    @classmethod
    def merged(cls, parts: list[EventStats], starts: np.ndarray, ends: np.ndarray) -> EventStats:
        totals, gaps = (
            np.sum([getattr(part, name) for part in parts], axis=0) for name in ("totals", "gaps")
        )
        digest = sum(part.digest for part in parts) % 2**64
        return cls(totals, starts, ends, min(part.resolution for part in parts), gaps, digest)

    @property
    def short_gap(self) -> float:
        """About the gap that one in twenty is shorter than."""
        if not self.gaps.any():
            return self.longest
        exponent = np.searchsorted(np.cumsum(self.gaps), self.gaps.sum() / 20)
        return max(2.0 ** (int(exponent) - 1023) * self.longest, self.resolution)

    @property
    def nodes(self) -> int:
        return len(self.totals)

    @property
    def events(self) -> int:
        return int(self.totals.sum())

    @property
    def duration(self) -> float:
        return float(np.sum(self.ends - self.starts))

    @property
    def longest(self) -> float:
        return float(np.max(self.ends - self.starts))

    @property
    def typical_window(self) -> float:
        """The length of the window that a random moment falls in."""
        lengths = self.ends - self.starts
        return float(lengths @ (lengths / self.duration))
