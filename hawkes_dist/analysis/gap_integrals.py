"""The part of a batch's excitation that falls in unobserved time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.spans import Spans


def missed_children(
    aligned: AlignedModel, shard: Shard, gaps: Spans, nodes: np.ndarray, entering: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The children that are born to some nodes in these gaps: before each of their events, and in
    all. `entering` is the `decayed` that earlier events leave at the shard's first."""
    sequence, total = shard.sequence_of_each(), np.zeros(aligned.nodes)
    rows = np.flatnonzero(np.isin(shard.node, nodes))
    before, done = np.zeros(len(rows)), 0
    for number, end, exposure in _exposures(aligned, shard, gaps, entering):
        first, last = np.searchsorted(sequence, [number, number + 1])
        reached = np.searchsorted(rows, first + np.searchsorted(shard.time[first:last], end))
        before[done:reached], done = total[shard.node[rows[done:reached]]], reached
        total += aligned.children(exposure).sum(axis=0)
    before[done:] = total[shard.node[rows[done:]]]
    return before, total[nodes]


def _exposures(
    aligned: AlignedModel, shard: Shard, gaps: Spans, entering: np.ndarray
) -> Iterator[tuple[int, float, np.ndarray]]:
    """Each gap's sequence, its end, and the share of each source's children that it holds."""
    gamma, whole = aligned.at.gamma[:, None], replace(shard, observation=None, starts=None)
    for number in np.intersect1d(gaps.sequence, shard.sequences):
        own, (_, starts, ends) = whole.in_sequence(number), gaps.in_sequences(number, number + 1)
        for start, end, decayed in zip(starts, ends, aligned.decayed_at(own, starts), strict=True):
            if number == shard.sequences[0] and start >= shard.time[0]:
                decayed = decayed + entering * np.exp(-gamma * (start - shard.time[0]))
            exposure = -decayed * np.expm1(-gamma * (end - start))
            if len(inside := own.between(*np.searchsorted(own.time, [start, end]))):
                exposure += aligned.exposure(replace(inside, ends=np.array([end])))
            yield number, end, exposure
