"""Which earlier events can still be some later event's likeliest parent."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hawkes_dist.events.shards import Shard


class Candidates(NamedTuple):
    """Events of one sequence, in order. A mark that the model does not use is 0."""

    row: np.ndarray
    time: np.ndarray
    node: np.ndarray
    mark: np.ndarray

    @classmethod
    def none(cls) -> Candidates:
        return cls(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int32), np.zeros(0))

    @classmethod
    def of(cls, shard: Shard, first_row: int, marked: bool) -> Candidates:
        mark = shard.mark if marked and shard.mark is not None else np.zeros(len(shard))
        return cls(first_row + np.arange(len(shard)), shard.time, shard.node, mark)

    def then(self, later: Candidates) -> Candidates:
        return Candidates(*map(np.concatenate, zip(self, later, strict=True)))

    def pruned(self) -> Candidates:
        """Every kernel falls with age, and weights are convex in the mark's scale. So an event is
        out once its node has had a later one with a mark as high, and one with a mark as low."""
        if not len(self.row):
            return self
        if np.ptp(self.mark):
            kept = _is_highest_since(self.node, self.mark) | _is_highest_since(
                self.node, -self.mark
            )
            rows = np.flatnonzero(kept)
        else:  # that leaves each node's latest, which takes no sort to find
            latest = np.full(self.node.max() + 1, -1)
            np.maximum.at(latest, self.node, np.arange(len(self.node)))
            rows = np.sort(latest[latest >= 0])
        return Candidates(*(column[rows] for column in self))


def _is_highest_since(node: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Whether each value is above all the later ones of its node."""
    backward = np.argsort(node, kind="stable")[::-1]
    rank = np.unique(value, return_inverse=True)[1]
    # Each node's keys lie above those of the nodes before it, so one running maximum serves all.
    keys = (rank - node.astype(np.int64) * len(node))[backward]
    found = np.empty(len(node), bool)
    found[backward] = np.r_[True, keys[1:] > np.maximum.accumulate(keys)[:-1]]
    return found
