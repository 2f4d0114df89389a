"""Sums over the last events before a time: a stretch's summary, and the integral's exposure."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State, Summary
from hawkes_dist.scan.cpu import marked_tails, window_tails
from hawkes_dist.scan.cpu.compiled.elementary import UNDERFLOW, decay_parts
from hawkes_dist.scan.cpu.compiled.jit import aligned_zeros, entry_point, read_only
from hawkes_dist.scan.cpu.compiled.simd import LANES, load, only_lane, store
from hawkes_dist.scan.mark_weights import MarkWeights

_STRIDE = 256  # events whose exponentials are taken together, and stay in the first cache


def summarise(shard: Shard, gamma: np.ndarray, marks: MarkWeights | None, nodes: int) -> Summary:
    rates = np.tile(gamma, 2) if marks else gamma
    nothing = Summary.identity(len(rates), nodes)
    if not len(shard):
        return nothing
    if shard.until is None:
        return nothing._replace(decay_factor=0 * nothing.decay_factor)
    last = replace(shard, offsets=shard.offsets[-2:], ends=np.array([shard.until]), starts=None)
    decayed, ages, *marked = left_at_ends(last, gamma, marks, nodes)
    if marks:
        decayed, ages = np.r_[decayed, marked[0]], np.r_[ages, 0 * ages]
    return Summary.ending(shard, rates, decayed, ages)


def advanced(state: State, shard: Shard, at: Parameters) -> State:
    """The state after a shard. Any kernels that are the marks' twins have their rows already."""
    kernels = len(at.marks.exponents if at.marks else at.gamma)
    return summarise(shard, at.gamma[:kernels], at.marks, len(at.mu)).apply(state)


def left_at_ends(
    shard: Shard, gamma: np.ndarray, marks: MarkWeights | None, nodes: int
) -> np.ndarray:
    """`decayed`, `ages` and any sums of dw/da, over the sequences' ends: [sum, kernel, source]."""
    if marks:
        return marked_tails.left_at_ends(shard, gamma, marks, nodes)
    return _tail_sums(shard, shard.offsets[:-1], shard.offsets[1:], shard.ends, gamma, nodes)[:2]


def exposure(
    shard: Shard, gamma: np.ndarray, marks: MarkWeights | None, totals: np.ndarray
) -> np.ndarray:
    """The exposure, and its slopes in γ and any exponents. `totals` counts each node's events.

    An event has 1 - exp(-γ·(end - t)) of its children inside its window, so only those near the end
    need a visit. One before the window has exp(-γ·(start - t)) - exp(-γ·(end - t)).
    """
    if shard.observation is not None:
        found = window_tails.exposure(shard, shard.observation.of_sequences, gamma, marks)
        return found if marks else found[:2]
    if marks:
        return marked_tails.exposure(shard, gamma, marks, len(totals))
    firsts, lasts, nodes = shard.offsets[:-1], shard.offsets[1:], len(totals)
    inside, of_earlier = firsts, np.zeros((2, 1, 1))
    if shard.starts is not None:
        inside = firsts.copy()
        _pass_over_earlier(*map(read_only, (shard.time, lasts, shard.starts)), inside)
        opening, closing = (
            _tail_sums(shard, firsts, inside, edge, np.r_[gamma, 0], nodes)
            for edge in (shard.starts, shard.ends)
        )
        totals = totals - opening[3, -1]  # a decay of 0 forgets no event, and so counts them
        of_earlier = np.stack([opening[0] - closing[0], closing[1] - opening[1]])[:, :-1]
    _, ages, elapsed_share, seen = _tail_sums(shard, inside, lasts, shard.ends, gamma, nodes)
    return np.stack([totals - seen + elapsed_share, ages]) + of_earlier


def _tail_sums(
    shard: Shard,
    firsts: np.ndarray,
    lasts: np.ndarray,
    ends: np.ndarray,
    gamma: np.ndarray,
    nodes: int,
) -> np.ndarray:
    """Over the events firsts[s]:lasts[s] of each sequence."""
    sums = aligned_zeros(len(gamma), nodes, LANES)
    inputs = shard.time, shard.node, firsts, lasts, ends, gamma
    _add_tails(*map(read_only, inputs), sums, aligned_zeros(3, _STRIDE))
    return np.ascontiguousarray(sums.transpose(2, 0, 1))


@entry_point
def _pass_over_earlier(
    time: np.ndarray, lasts: np.ndarray, starts: np.ndarray, cursor: np.ndarray
) -> None:
    for sequence in range(len(starts)):
        while cursor[sequence] < lasts[sequence] and time[cursor[sequence]] < starts[sequence]:
            cursor[sequence] += 1


@entry_point
def _add_tails(
    time: np.ndarray,
    node: np.ndarray,
    firsts: np.ndarray,
    lasts: np.ndarray,
    ends: np.ndarray,
    gamma: np.ndarray,
    sums: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Add (e, age·e, 1 - e, 1) to sums[k, node] for each event whose e = exp(-γ·age) is not 0."""
    age, left, elapsed_share = scratch[0], scratch[1], scratch[2]
    for k in range(len(gamma)):
        rate, by_node = gamma[k], sums[k]
        for sequence in range(len(ends)):
            first, last, end = firsts[sequence], lasts[sequence], ends[sequence]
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
                    store(elapsed_share, i, (1.0 - scale) - scale * rest)
                for i in range(size):
                    terms = only_lane(left[i], 0) + only_lane(age[i] * left[i], 1)
                    terms += only_lane(elapsed_share[i], 2) + only_lane(1.0, 3)
                    at = sources[i] * LANES
                    store(by_node, at, load(by_node, at) + terms)
