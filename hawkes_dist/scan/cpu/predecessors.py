"""Counts of the nodes whose events come shortly before a target's."""

from __future__ import annotations

import numpy as np

from hawkes_dist.scan.cpu.compiled.jit import entry_point


@entry_point
def count_predecessors(
    node: np.ndarray, rows: np.ndarray, depths: np.ndarray, lags: np.ndarray, counts: np.ndarray
) -> None:
    """Add to `counts[ring, source]` the events from `lags[ring]` to `lags[ring + 1]` before each
    of `rows`. A row looks back by its depth at most, where its sequence begins."""
    for ring in range(len(lags) - 1):
        own = counts[ring]
        for n in range(len(rows)):
            for earlier in range(rows[n] - min(lags[ring + 1], depths[n]), rows[n] - lags[ring]):
                own[np.uint32(node[earlier])] += 1
