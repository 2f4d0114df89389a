"""The exposure, where there are several windows, or nodes have their own.

Let U(t) be the share of the children of an event at t that are born while a group is observed. Over
a stretch of length Δ with no change of window, which ends at t,

    U(t - Δ) = observed·(1 - e) + e·U(t),    e = exp(-γ·Δ),

and its slope in γ is observed·Δ·e + e·(U'(t) - Δ·U(t)). An event that is Δ before the stretch's end
has just that exposure. So one walk backward through the changes serves every group, and each event
costs one exponential. No term is negative, so nothing cancels however short the windows are.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.events.observation import Changes, Observation
from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.cpu.compiled.elementary import decay_parts
from hawkes_dist.scan.cpu.compiled.jit import entry_point, helper, read_only
from hawkes_dist.scan.cpu.compiled.simd import LANES, if_below, load, spread, store
from hawkes_dist.scan.cpu.kernel_vectors import Kernels, Marked, weigh
from hawkes_dist.scan.mark_weights import MarkWeights

_TERMS = 5  # of one event: w·(1 - e), w·e and w·Δ·e; then (1 - e) and e, times dw/da
_NEGLIGIBLE = 1e-150  # products of two smaller shares would be denormal, which is slow


class _Walk(NamedTuple):
    observed: np.ndarray  # by group: 1 or 0, in this stretch
    later: np.ndarray  # [group, U or its slope, kernel], at the stretch's end
    terms: np.ndarray  # [source, term, kernel], added up over the stretch
    sources: np.ndarray  # those that have any
    is_listed: np.ndarray


def exposure(
    shard: Shard, observation: Observation, gamma: np.ndarray, marks: MarkWeights | None
) -> np.ndarray:
    """With its slopes in γ and the exponents: [which, kernel, group·M + source]."""
    kernels, groups = Kernels.of(gamma, None, marks), len(observation.groups)
    nodes, lanes = len(observation.group_of), len(kernels.gamma)
    walk = _Walk(
        np.zeros(groups),
        np.zeros((groups, 2, lanes)),
        np.zeros((nodes, _TERMS, lanes)),
        np.zeros(nodes, np.int64),
        np.zeros(nodes, bool),
    )
    sums, changes = np.zeros((groups * nodes, 3, lanes)), map(read_only, observation.changes)
    numbers = read_only(shard.sequences)
    _walk_back(Marked.of(shard, marks), numbers, Changes(*changes), kernels, walk, sums)
    return np.ascontiguousarray(sums.transpose(1, 2, 0)[:, : len(gamma)])


@helper
def _add(sums: np.ndarray, at: int, terms: Any) -> None:
    store(sums, at, load(sums, at) + terms)


@helper
def _left_and_born(kernels: Kernels, k: int, span: float) -> tuple[Any, Any]:
    whole, rest = decay_parts(load(kernels.gamma, k) * span)
    return if_below(whole, _NEGLIGIBLE, 0.0, whole + whole * rest), (1.0 - whole) - whole * rest


@helper
def _add_event(kernels: Kernels, walk: _Walk, source: int, age: float) -> None:
    lanes = len(kernels.gamma)
    for k in range(0, lanes, LANES):
        left, born = _left_and_born(kernels, k, age)
        weight, by_mark = load(kernels.weights, k), load(kernels.weights, lanes + k)
        at = _TERMS * lanes * source + k
        _add(walk.terms, at, weight * born)
        _add(walk.terms, at + lanes, weight * left)
        _add(walk.terms, at + 2 * lanes, weight * left * age)
        _add(walk.terms, at + 3 * lanes, by_mark * born)
        _add(walk.terms, at + 4 * lanes, by_mark * left)


@helper
def _hand_out(walk: _Walk, source: int, sums: np.ndarray) -> None:
    """One source's terms go to every group's sums, and are cleared."""
    nodes, _, lanes = walk.terms.shape
    for k in range(0, lanes, LANES):
        at = _TERMS * lanes * source + k
        born, left = load(walk.terms, at), load(walk.terms, at + lanes)
        aged = load(walk.terms, at + 2 * lanes)
        born_by_mark = load(walk.terms, at + 3 * lanes)
        left_by_mark = load(walk.terms, at + 4 * lanes)
        for group in range(len(walk.observed)):
            observed, later = walk.observed[group], load(walk.later, 2 * lanes * group + k)
            slope = load(walk.later, (2 * group + 1) * lanes + k)
            to = 3 * lanes * (group * nodes + source) + k
            _add(sums, to, born * observed + left * later)
            _add(sums, to + lanes, aged * observed + left * slope - aged * later)
            _add(sums, to + 2 * lanes, born_by_mark * observed + left_by_mark * later)
        for term in range(_TERMS):
            store(walk.terms, at + term * lanes, spread(0.0))
    walk.is_listed[source] = False


@helper
def _step_back(kernels: Kernels, walk: _Walk, span: float) -> None:
    lanes = len(kernels.gamma)
    for k in range(0, lanes, LANES):
        left, born = _left_and_born(kernels, k, span)
        for group in range(len(walk.observed)):
            at, observed = 2 * lanes * group + k, walk.observed[group]
            later, slope = load(walk.later, at), load(walk.later, at + lanes)
            store(walk.later, at, born * observed + left * later)
            store(walk.later, at + lanes, left * (slope - later * span + observed * span))


@entry_point
def _walk_back(
    events: Marked,
    numbers: np.ndarray,
    changes: Changes,
    kernels: Kernels,
    walk: _Walk,
    sums: np.ndarray,
) -> None:
    """The windows are cut to the shard's own starts and ends, which may be narrower."""
    for sequence in range(len(events.ends)):
        first, event = events.offsets[sequence], events.offsets[sequence + 1] - 1
        start, end = events.starts[sequence], events.ends[sequence]
        earliest, change = (
            changes.offsets[numbers[sequence]],
            changes.offsets[numbers[sequence] + 1],
        )
        now = max(end, events.time[event])
        for group in range(len(walk.observed)):
            walk.observed[group] = 0.0
        for at in range(0, walk.later.size, LANES):
            store(walk.later, at, spread(0.0))
        while event >= first:
            change -= 1
            then = min(max(changes.time[change], start), end) if change >= earliest else -math.inf
            listed = 0
            while event >= first and events.time[event] >= then:
                source = events.node[event]
                if not walk.is_listed[source]:
                    walk.is_listed[source], walk.sources[listed] = True, source
                    listed += 1
                weigh(events, kernels, event)
                _add_event(kernels, walk, source, now - events.time[event])
                event -= 1
            for place in range(listed):
                _hand_out(walk, walk.sources[place], sums)
            if change >= earliest:
                _step_back(kernels, walk, now - then)
                walk.observed[changes.group[change]] -= changes.step[change]
                now = then
