"""A block of events laid out for the sweep by target: grouped, with snapshots of the state."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.compiled.elementary import decay, unless_denormal
from hawkes_dist.scan.cpu.compiled.jit import advance, aligned_zeros, entry_point, helper, read_only
from hawkes_dist.scan.cpu.compiled.simd import LANES, if_below, load, spread, store, total
from hawkes_dist.scan.cpu.inputs import Batch, weight_of

PAD = 2 * LANES  # a walk back through the events reads whole vectors, so past the first event


class Block(NamedTuple):
    """Buffers that `fill` reuses from block to block."""

    # In time order, event j at PAD + j:
    time: np.ndarray
    node: np.ndarray
    stride_decay_factor: np.ndarray  # [k]: exp(-γ·(time[j + LANES] - time[j]))
    weights: np.ndarray | None  # [k], as in `Batch`
    # In order of target, then time; target p has the places starts[p]:starts[p + 1]:
    starts: np.ndarray
    event: np.ndarray
    tie_start: np.ndarray  # the first event at the same time: the past is everything before it
    sequence_start: np.ndarray  # -1 in the block's first sequence, whose past may begin earlier
    # [k, n]: the State of all events before event n << spacing, at that event's time
    snapshots: np.ndarray
    spacing: int
    mass: np.ndarray  # [k]: no state in the block has `decayed` sums that add up to more

    @classmethod
    def allocate(
        cls, capacity: int, kernels: int, nodes: int, spacing: int, weighted: bool
    ) -> Block:
        padded = capacity + 3 * PAD
        width = -(-nodes // LANES) * LANES
        return cls(
            time=np.zeros(padded),
            node=np.zeros(padded, np.int32),
            stride_decay_factor=np.zeros((kernels, padded)),
            weights=np.zeros((kernels, padded)) if weighted else None,
            starts=np.zeros(nodes + 2, np.int64),
            event=np.zeros(capacity, np.int64),
            tie_start=np.zeros(capacity, np.int64),
            sequence_start=np.zeros(capacity, np.int64),
            snapshots=aligned_zeros(kernels, (capacity >> spacing) + 1, 2, width),
            spacing=spacing,
            mass=np.zeros(kernels),
        )

    def fill(self, batch: Batch, carry: State, gamma: np.ndarray) -> None:
        size, nodes = len(batch.time), carry.decayed.shape[1]
        self.time[PAD : PAD + size] = batch.time
        self.node[PAD : PAD + size] = batch.node
        self.snapshots[:, 0, 0, :nodes], self.snapshots[:, 0, 1, :nodes] = carry
        heaviest = 1.0
        if self.weights is not None and batch.weights is not None:
            self.weights[:, PAD : PAD + size] = batch.weights
            heaviest = np.abs(batch.weights).max(axis=1)
        _fill(self, batch.offsets, read_only(gamma))
        self.mass[:] = self.mass * heaviest + np.abs(carry.decayed).sum(axis=1)


@helper
def _group_by_target(block: Block, offsets: np.ndarray) -> None:
    starts, time, node = block.starts, block.time[PAD:], block.node[PAD:]
    for p in range(len(starts)):
        starts[p] = 0
    for j in range(offsets[-1]):
        starts[np.uint64(node[j] + 2)] += 1
    for p in range(2, len(starts)):
        starts[p] += starts[p - 1]
    for sequence in range(len(offsets) - 1):
        tie = offsets[sequence]
        for j in range(offsets[sequence], offsets[sequence + 1]):
            if time[np.uint64(j)] != time[np.uint64(tie)]:
                tie = j
            cursor = np.uint64(node[np.uint64(j)] + 1)
            place = np.uint64(starts[cursor])
            starts[cursor] += 1
            block.event[place], block.tie_start[place] = j, tie
            block.sequence_start[place] = offsets[sequence] if sequence else -1


@helper
def _take_snapshots(block: Block, offsets: np.ndarray, k: int, rate: float) -> None:
    time, node, left = block.time[PAD:], block.node[PAD:], block.stride_decay_factor[k, PAD:]
    sequence = 0
    for number in range(1, ((offsets[-1] - 1) >> block.spacing) + 1):
        first, last = (number - 1) << block.spacing, number << block.spacing
        while offsets[sequence + 1] <= last:
            sequence += 1
        span = max(time[last] - time[first], 0.0)
        decay_factor = math.exp(-rate * span) if offsets[sequence] <= first else 0.0
        before = block.snapshots[k, number - 1]
        decayed, ages = block.snapshots[k, number, 0], block.snapshots[k, number, 1]
        for q in range(0, len(decayed), LANES):
            count, age = advance(
                load(before[0], q), load(before[1], q), decay_factor, span, 0.0, 0.0
            )
            store(decayed, q, unless_denormal(count, count))
            store(ages, q, unless_denormal(count, age))
        first, now = max(first, offsets[sequence]), time[last]
        for j in range(first, last, LANES):
            store(left, j, decay((now - load(time, j)) * rate))
        for j in range(first, last):
            event = np.uint64(j)
            term = left[event] * weight_of(block.weights, k, PAD + j)
            decayed[np.uint64(node[event])] += term
            ages[np.uint64(node[event])] += term * (now - time[event])


@entry_point
def _fill(block: Block, offsets: np.ndarray, gamma: np.ndarray) -> None:
    _group_by_target(block, offsets)
    for k in range(len(gamma)):
        _take_snapshots(block, offsets, k, gamma[k])  # borrows stride_fade, so it goes first
        decay_factors = block.stride_decay_factor[k]
        # Each lane sums every fourth event, so together their peaks bound the whole sum.
        running, peak = spread(1.0), spread(1.0)
        for j in range(PAD, PAD + offsets[-1], LANES):
            decay_factor = decay((load(block.time, j + LANES) - load(block.time, j)) * gamma[k])
            store(decay_factors, j, decay_factor)
            running = running * decay_factor + 1.0
            peak = if_below(peak, running, running, peak)
        block.mass[k] = total(peak)
