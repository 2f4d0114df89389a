"""Sums over the last events before a time: a stretch's summary, and the integral's exposure."""

from __future__ import annotations

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.carry import Summary
from hawkes_dist.scan.cpu.elementary import UNDERFLOW, decay_parts
from hawkes_dist.scan.cpu.jit import aligned_zeros, entry_point, read_only
from hawkes_dist.scan.cpu.simd import LANES, load, only_lane, store

_STRIDE = 256


def summarise(shard: Shard, gamma: np.ndarray, nodes: int) -> Summary:
    if not len(shard):
        return Summary.identity(len(gamma), nodes)
    if shard.until is None:
        return Summary.identity(len(gamma), nodes)._replace(fade=np.zeros((len(gamma), 1)))
    decayed, ages, _, _ = _tail_sums(shard, shard.offsets[-2:], [shard.until], gamma, nodes)
    return Summary.ending(shard, gamma, decayed, ages)


def exposure(shard: Shard, gamma: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The exposure and its slope in γ, given the shard's count of events on each node."""
    _, ages, spent, seen = _tail_sums(shard, shard.offsets, shard.ends, gamma, len(totals))
    return np.stack([totals - seen + spent, ages])


def left_at_ends(shard: Shard, gamma: np.ndarray, nodes: int) -> np.ndarray:
    """Σ exp(-γ·(end - t)) over all the sequences, by kernel and source."""
    return _tail_sums(shard, shard.offsets, shard.ends, gamma, nodes)[0]


def _tail_sums(
    shard: Shard,
    offsets: np.ndarray,
    ends: np.ndarray | list[float],
    gamma: np.ndarray,
    nodes: int,
) -> np.ndarray:
    sums = aligned_zeros(len(gamma), nodes, LANES)
    inputs = shard.time, shard.node, offsets, np.asarray(ends), gamma
    _add_tails(*map(read_only, inputs), sums, aligned_zeros(3, _STRIDE))
    return np.ascontiguousarray(sums.transpose(2, 0, 1))


@entry_point
def _add_tails(
    time: np.ndarray,
    node: np.ndarray,
    offsets: np.ndarray,
    ends: np.ndarray,
    gamma: np.ndarray,
    sums: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Add (e, age·e, 1 - e, 1) to sums[k, node] for each event whose e = exp(-γ·age) is not 0."""
    age, left, spent = scratch[0], scratch[1], scratch[2]
    for k in range(len(gamma)):
        rate, by_node = gamma[k], sums[k]
        for sequence in range(len(ends)):
            first, last, end = offsets[sequence], offsets[sequence + 1], ends[sequence]
            while last > first and rate * (end - time[last - 1]) < UNDERFLOW:
                size = min(_STRIDE, last - first)
                last -= size
                times, sources = time[last : last + size], node[last : last + size]
                for i in range(size):
                    age[i] = end - times[i]
                for i in range(0, size, LANES):
                    scale, rest = decay_parts(load(age, i) * rate)
                    store(left, i, scale + scale * rest)
                    # Not 1 - e, which has no digits left when the decay is very slow.
                    store(spent, i, (1.0 - scale) - scale * rest)
                for i in range(size):
                    terms = only_lane(left[i], 0) + only_lane(age[i] * left[i], 1)
                    terms += only_lane(spent[i], 2) + only_lane(1.0, 3)
                    at = sources[i] * LANES
                    store(by_node, at, load(by_node, at) + terms)
