"""The state as it would stand at an anchor time.

An event then changes one entry of the state, and the true sums are the anchored ones times
exp(-γ·(t - anchor)). The anchor moves up before that factor can underflow.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.compiled.elementary import decay, unless_denormal
from hawkes_dist.scan.cpu.compiled.jit import advance, aligned_zeros, helper
from hawkes_dist.scan.cpu.compiled.simd import LANES, load, only_lane, spread, store
from hawkes_dist.scan.cpu.inputs import Batch, weight_of

# How far γ·(t - anchor) may grow. Rounding grows with it, and reaches 256 ulps (6e-14).
_REACH = 256.0
_STRETCH = 256  # events whose exponentials are taken together, and stay in the first cache


class Anchored(NamedTuple):
    """At event i of a stretch, the true ages are fade·(ages + elapsed·decayed)."""

    decayed: np.ndarray  # [kernel, source], padded to whole vectors
    ages: np.ndarray
    anchor: np.ndarray  # [kernel]
    elapsed: np.ndarray  # [kernel, event of the stretch]: t - anchor
    decay_factor: np.ndarray  # exp(-γ·elapsed)
    growth: np.ndarray  # 1 / fade

    @classmethod
    def starting_from(cls, carry: State) -> Anchored:
        kernels, nodes = carry.decayed.shape
        state = aligned_zeros(2, kernels, -(-nodes // LANES) * LANES)
        state[:, :, :nodes] = carry
        elapsed, decay_factor, growth = aligned_zeros(3, kernels, _STRETCH)
        return cls(state[0], state[1], aligned_zeros(kernels), elapsed, decay_factor, growth)


@helper
def open_sequence(state: Anchored, time: float, forget: bool) -> None:
    for k in range(len(state.anchor)):
        state.anchor[k] = time
    for q in range(0, state.decayed.size * forget, LANES):
        store(state.decayed, q, spread(0.0))
        store(state.ages, q, spread(0.0))


@helper
def _move_anchor(decayed: np.ndarray, ages: np.ndarray, rate: float, span: float) -> None:
    # In two halves: the whole fade can underflow while its product with the state does not.
    half = math.exp(-0.5 * rate * span)
    for q in range(0, len(decayed), LANES):
        count, age = advance(load(decayed, q), load(ages, q), half, span, 0.0, 0.0)
        count, age = count * half, age * half
        store(decayed, q, unless_denormal(count, count))
        store(ages, q, unless_denormal(count, age))


@helper
def open_stretch(state: Anchored, time: np.ndarray, gamma: np.ndarray) -> int:
    """Tabulate the first events that the anchors reach, and return how many they are."""
    room, anchor = math.inf, state.anchor
    for k in range(len(gamma)):
        if gamma[k] * (time[0] - anchor[k]) > _REACH / 2:
            _move_anchor(state.decayed[k], state.ages[k], gamma[k], time[0] - anchor[k])
            anchor[k] = time[0]
        room = min(room, _REACH / gamma[k] - (time[0] - anchor[k]))
    size = min(len(time), _STRETCH)
    if time[size - 1] - time[0] > room:
        size = 1
        while time[size] - time[0] <= room:
            size += 1
    for k in range(len(gamma)):
        elapsed, origin = state.elapsed[k], anchor[k]
        for i in range(size):
            elapsed[i] = time[i] - origin
        for i in range(0, size, LANES):
            decay_factor = decay(load(elapsed, i) * gamma[k])
            store(state.decay_factor[k], i, decay_factor)
            store(state.growth[k], i, 1.0 / decay_factor)
    return size


@helper
def count_events(state: Anchored, batch: Batch, waiting: int, event: int, last: int, i: int) -> int:
    """Add events waiting..event to the state, unless the next one ties with them.

    `event` is number i of its stretch, and its sequence ends at `last`. Returns the new `waiting`.
    """
    time, node = batch.time, batch.node
    if event + 1 < last and time[np.uint64(event + 1)] == time[np.uint64(event)]:
        return waiting
    width = state.decayed.shape[1]
    while waiting <= event:
        # A whole vector, since the next event's loads would stall on a scalar store.
        source = node[np.uint64(waiting)]
        at, unit = source & -LANES, only_lane(1.0, source & (LANES - 1))
        for k in range(len(state.anchor)):
            added = unit * (state.growth[k, i] * weight_of(batch.weights, k, waiting))
            store(state.decayed, at, load(state.decayed, at) + added)
            store(state.ages, at, load(state.ages, at) - added * state.elapsed[k, i])
            at += width
        waiting += 1
    return waiting
