"""Telling ties that rounding made from events that truly came at once."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

# Pairs in one step of the clock, over those in neighbouring steps. Independent events give 0.5. An
# exponential delay gives 0.9 if its mean is one step, and 3 if it is about a quarter of one.
_MOST_BY_ROUNDING = 3.0


class TiePairs(NamedTuple):
    tied: float = 0.0  # pairs of events at one time
    adjacent: float = 0.0  # and one step of the clock apart
    repeats: int = 0  # events with the time, node and mark of the one before

    @classmethod
    def of(
        cls,
        time: np.ndarray,
        node: np.ndarray,
        mark: np.ndarray | None,
        offsets: np.ndarray,
        step: float | None,
    ) -> TiePairs:
        """Of events in order. Exact times have no `step`, and so no adjacent pairs."""
        since = np.diff(time, prepend=-np.inf)
        since[offsets[offsets < len(time)]] = np.inf
        firsts = np.flatnonzero(since)
        sizes = np.diff(np.r_[firsts, len(time)]).astype(float)
        is_adjacent = since[firsts[1:]] < 1.5 * (step or 0)
        same = (since[1:] == 0) & (node[1:] == node[:-1])
        repeats = int(np.count_nonzero(same if mark is None else same & (mark[1:] == mark[:-1])))
        return cls(sizes @ (sizes - 1) / 2, (sizes[1:] * is_adjacent) @ sizes[:-1], repeats)

    @classmethod
    def total(cls, parts: list[TiePairs]) -> TiePairs:
        return cls(*map(sum, zip(cls(), *parts, strict=True)))

    @property
    def are_simultaneous(self) -> bool:
        """Whether there are too many ties for any delays that the clock could resolve."""
        most = _MOST_BY_ROUNDING * self.adjacent
        return self.tied > most + 3 * math.sqrt(most)
