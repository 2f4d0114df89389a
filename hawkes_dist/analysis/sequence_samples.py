"""A few facts about one sequence's events, for plots along it."""

from __future__ import annotations

from functools import partial

import numpy as np

from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.events.shards import Shard


def counts_until(analysis: Analysis, sequence: int, times: np.ndarray) -> np.ndarray:
    return analysis.summed(partial(_counts_until, sequence, times))


def spaced_times(analysis: Analysis, sequence: int, most: int) -> np.ndarray:
    """Those of about `most` events, evenly spread among all."""
    share = min(most / np.diff(analysis.events._offsets)[sequence], 1)
    return np.concatenate(analysis.on_shards(partial(_spaced_times, sequence, share)))


def largest_marks(analysis: Analysis, sequence: int, most: int) -> np.ndarray:
    """Two rows: the times and the marks, from the largest down."""
    return _largest(analysis.on_shards(partial(_largest_marks, sequence, most)), most)


def _counts_until(sequence: int, times: np.ndarray, shard: Shard) -> np.ndarray:
    return np.searchsorted(shard.in_sequence(sequence).time, times, side="right")


def _spaced_times(sequence: int, share: float, shard: Shard) -> np.ndarray:
    time = shard.in_sequence(sequence).time
    return time[np.linspace(0, len(time) - 1, round(share * len(time))).astype(int)]


def _largest_marks(sequence: int, most: int, shard: Shard) -> np.ndarray:
    kept = np.zeros((2, 0))
    for batch in shard.in_sequence(sequence).batches(2**20):
        both = np.array([batch.time, batch.mark])
        least = kept[1, -1] if kept.shape[1] == most else -np.inf
        kept = _largest([kept, both[:, both[1] > least]], most)
    return kept


def _largest(parts: list[np.ndarray], most: int) -> np.ndarray:
    joined = np.hstack(parts)
    return joined[:, np.argsort(-joined[1], kind="stable")[:most]]
