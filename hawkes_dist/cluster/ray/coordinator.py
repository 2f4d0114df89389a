"""The actor that turns shards' summaries into their carries.

Only O(K·M) numbers a shard pass through it, as one array each way.
"""

from __future__ import annotations

import numpy as np

from hawkes_dist.scan.carry import State, Summary, carries


def as_row(summary: Summary) -> np.ndarray:
    """[state row, its fade and span, then `decayed` and `ages`]"""
    fade = np.broadcast_to(summary.fade, (len(summary.decayed), 1))
    return np.hstack([fade, np.full_like(fade, summary.span), summary.decayed, summary.ages])


class Coordinator:
    def ping(self) -> float:
        """Answers for as long as the actor is alive and running."""
        return 0.0

    def carries(self, summaries: np.ndarray) -> np.ndarray:
        """From every shard's `as_row`, in order, to the state that enters each."""
        maps = [Summary(s[:, :1], s[0, 1], *np.hsplit(s[:, 2:], 2)) for s in summaries[:-1]]
        rows, nodes = summaries.shape[1], summaries.shape[2] // 2 - 1
        return np.array(carries(maps, State(*np.zeros((2, rows, nodes)))))
