"""The sweep target by target, for rows of α too long to stay in cache together.

An event's excitation is a walk back over the events before it, plus whatever lies beyond the
walk. The walk ends, whichever is cheapest,

- at the target's previous event, whose excitation is known (a busy target);
- at a snapshot of the state, for a dense dot product (a long memory);
- at its sequence's start, or where all the rest is below the rounding of λ (a short memory).

The gradient is the transpose: the same walks, with scatters for gathers.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.scan.cpu.compiled.elementary import add_log, decay
from hawkes_dist.scan.cpu.compiled.jit import advance, entry_point, helper
from hawkes_dist.scan.cpu.compiled.simd import (
    LANES,
    first_lane,
    from_lane,
    gather,
    load,
    prefetch,
    scatter_add,
    spread,
    store,
    take_ticket,
    total,
)
from hawkes_dist.scan.cpu.inputs import Batch, add_base_terms, base_rate, weights_from
from hawkes_dist.scan.cpu.target_order.blocks import PAD, Block

_NOTHING, _PREVIOUS, _SNAPSHOT = 0, 1, 2  # what lies beyond a walk
_RUN = 8  # targets that a thread takes at once, so that no two threads write one cache line
_ROUNDING = 2.0**-53
_FORGOTTEN = 40.0  # the γ·age at which a walk is likely to end by itself


class Point(NamedTuple):
    mu: np.ndarray
    alpha: np.ndarray  # [kernel, target, source]
    gamma: np.ndarray
    largest: float  # at least 1 and every α, so a skipped term is below the gradient's rounding too
    reach: int  # the steps of a walk that cost as much as a snapshot


class Totals(NamedTuple):
    """Σ log λ and its gradient, all by target: no two threads write one entry."""

    log_sum: np.ndarray
    mu: np.ndarray
    alpha: np.ndarray  # empty when only the value is wanted
    gamma: np.ndarray


class Walks(NamedTuple):
    """What the value leaves for the gradient, by [kernel, place among a target's events]."""

    stop: np.ndarray
    beyond: np.ndarray
    decay_factor: np.ndarray  # from the stop to the event
    excitation: np.ndarray  # α·decayed
    age: np.ndarray  # α·ages
    weight: np.ndarray  # [place]: 1/λ
    queue: np.ndarray  # the places that wait for a snapshot
    owed: np.ndarray  # [position in the queue]: the snapshot's share of the gradient

    @classmethod
    def allocate(cls, capacity: int, kernels: int) -> Walks:
        stop, beyond = np.zeros((2, kernels, capacity), np.int64)
        decay_factor, count, age = np.zeros((3, kernels, capacity))
        weight, owed = np.zeros((2, capacity + LANES))
        return cls(
            stop, beyond, decay_factor, count, age, weight, np.zeros(len(owed), np.int64), owed
        )


@helper
def _choose_stop(block: Block, place: int, previous: int, rate: float, reach: int) -> Any:
    """Where a walk ends and what lies beyond."""
    first, floor = block.tie_start[place], block.sequence_start[place]
    stop, beyond = first >> block.spacing << block.spacing, _SNAPSHOT
    far = max(stop - reach, 0)
    if previous >= max(far, floor):
        return previous, _PREVIOUS
    if floor >= far:
        return floor, _NOTHING
    if rate * (block.time[PAD + first] - block.time[PAD + far]) > _FORGOTTEN:
        stop = far >> block.spacing << block.spacing
    return (floor, _NOTHING) if floor >= stop else (stop, beyond)


@helper
def _walk(
    block: Block,
    k: int,
    rate: float,
    row: np.ndarray,
    first: int,
    stop: int,
    base: float,
    top: float,
) -> Any:
    """Sum events stop:first, and say where the walk ended and whether the rest is negligible.

    With `left` the fade of the oldest event summed, the rest adds at most left·top to λ.
    """
    time, node, decay_factors = block.time, block.node, block.stride_decay_factor[k]
    now, j, end = time[PAD + first], PAD + first - LANES, PAD + stop
    left, count, age = decay((now - load(time, j)) * rate), spread(0.0), spread(0.0)
    while j > end:
        terms = gather(row, node, j) * left * weights_from(block.weights, k, j)
        count += terms
        age += terms * (now - load(time, j))
        oldest = first_lane(left)
        # Other kernels' excitation stays out of the bound: a later event inherits this sum.
        if oldest < _ROUNDING and oldest * top <= _ROUNDING * (base + rate * total(count)):
            return total(count), total(age), j - PAD, True
        j -= LANES
        left *= load(decay_factors, j)
    terms = gather(row, node, j) * from_lane(left * weights_from(block.weights, k, j), end - j)
    return total(count + terms), total(age + terms * (now - load(time, j))), stop, False


@helper
def _walk_gradient(
    block: Block, k: int, rate: float, row: np.ndarray, first: int, stop: int, weight: float
) -> None:
    time, node, decay_factors = block.time, block.node, block.stride_decay_factor[k]
    j, end = PAD + first - LANES, PAD + stop
    left = decay((time[PAD + first] - load(time, j)) * rate) * weight
    while j > end:
        scatter_add(row, node, j, left * weights_from(block.weights, k, j))
        j -= LANES
        left *= load(decay_factors, j)
    scatter_add(row, node, j, from_lane(left * weights_from(block.weights, k, j), end - j))


@helper
def _four_snapshots(block: Block, walks: Walks, k: int, position: int) -> Any:
    stop, queue, snapshots = walks.stop[k], walks.queue, block.snapshots[k]
    return (
        snapshots[stop[queue[position]] >> block.spacing],
        snapshots[stop[queue[position + 1]] >> block.spacing],
        snapshots[stop[queue[position + 2]] >> block.spacing],
        snapshots[stop[queue[position + 3]] >> block.spacing],
    )


@helper
def _pad_queue(walks: Walks, queued: int) -> None:
    for position in range(queued, queued + 3 if queued else 0):
        walks.queue[position], walks.owed[position] = walks.queue[queued - 1], 0.0


@helper
def _inherit(
    block: Block, walks: Walks, k: int, begin: int, place: int, count: float, age: float
) -> None:
    """Add what lies beyond a walk, given as it stood at the walk's stop."""
    span = block.time[PAD + block.tie_start[begin + place]] - block.time[PAD + walks.stop[k, place]]
    walks.excitation[k, place], walks.age[k, place] = advance(
        count,
        age,
        walks.decay_factor[k, place],
        span,
        walks.excitation[k, place],
        walks.age[k, place],
    )


@helper
def _read_snapshots(
    block: Block, walks: Walks, k: int, row: np.ndarray, begin: int, queued: int
) -> None:
    """Four at a time, so that the row is loaded once for eight products."""
    _pad_queue(walks, queued)
    whole, width = len(row) & -LANES, block.snapshots.shape[3]
    for position in range(0, queued, 4):
        a, b, c, d = snapshots = _four_snapshots(block, walks, k, position)
        count_a = count_b = count_c = count_d = age_a = age_b = age_c = age_d = spread(0.0)
        for q in range(0, whole, LANES):
            alpha = load(row, q)
            count_a, age_a = count_a + alpha * load(a, q), age_a + alpha * load(a, width + q)
            count_b, age_b = count_b + alpha * load(b, q), age_b + alpha * load(b, width + q)
            count_c, age_c = count_c + alpha * load(c, q), age_c + alpha * load(c, width + q)
            count_d, age_d = count_d + alpha * load(d, q), age_d + alpha * load(d, width + q)
        decayed = total(count_a), total(count_b), total(count_c), total(count_d)
        ages = total(age_a), total(age_b), total(age_c), total(age_d)
        for member in range(min(4, queued - position)):
            count, age, snapshot = decayed[member], ages[member], snapshots[member]
            for q in range(whole, len(row)):
                count, age = count + row[q] * snapshot[0, q], age + row[q] * snapshot[1, q]
            _inherit(block, walks, k, begin, walks.queue[position + member], count, age)


@helper
def _add_snapshots(block: Block, walks: Walks, k: int, row: np.ndarray, queued: int) -> None:
    _pad_queue(walks, queued)
    whole = len(row) & -LANES
    for position in range(0, queued, 4):
        a, b, c, d = _four_snapshots(block, walks, k, position)
        owed = walks.owed[position:]
        for_a, for_b, for_c, for_d = owed[0], owed[1], owed[2], owed[3]
        for q in range(0, whole, LANES):
            half = load(row, q) + for_a * load(a, q) + for_b * load(b, q)
            store(row, q, half + for_c * load(c, q) + for_d * load(d, q))
        for q in range(whole, len(row)):
            row[q] += for_a * a[0, q] + for_b * b[0, q] + for_c * c[0, q] + for_d * d[0, q]


@helper
def _warm(row: np.ndarray, events: int) -> None:
    """Stream in a row that the walks would otherwise miss line by line, if they need most of it."""
    if events * 256 > len(row):
        for q in range(0, len(row), 8):
            prefetch(row, q)


@helper
def _excite(block: Block, walks: Walks, at: Point, target: int, k: int, base: float) -> None:
    """Fill the walks' excitation and age for a kernel and a target whose rate is `base` or more."""
    rate, row, reach = at.gamma[k], at.alpha[k, target], at.reach
    top = rate * at.largest * block.mass[k]
    begin, size = block.starts[target], block.starts[target + 1] - block.starts[target]
    previous, queued = -1, 0
    _warm(row, size)
    for place in range(size):
        first = block.tie_start[begin + place]
        stop, beyond = _choose_stop(block, begin + place, previous, rate, reach)
        count, age, stop, forgotten = _walk(block, k, rate, row, first, stop, base, top)
        beyond = _NOTHING if forgotten else beyond
        walks.excitation[k, place], walks.age[k, place] = count, age
        walks.stop[k, place], walks.beyond[k, place] = stop, beyond
        if beyond != _NOTHING:
            span = block.time[PAD + first] - block.time[PAD + stop]
            walks.decay_factor[k, place] = math.exp(-rate * span)
        walks.queue[queued] = place
        queued += beyond == _SNAPSHOT
        previous = first
    _read_snapshots(block, walks, k, row, begin, queued)
    for place in range(1, size):
        if walks.beyond[k, place] == _PREVIOUS:
            count, age = walks.excitation[k, place - 1], walks.age[k, place - 1]
            _inherit(block, walks, k, begin, place, count, age)


@helper
def _differentiate(
    block: Block, walks: Walks, target: int, k: int, rate: float, row: np.ndarray
) -> float:
    """Add one kernel's gradient in α to `row`, and return its gradient in γ."""
    begin, size = block.starts[target], block.starts[target + 1] - block.starts[target]
    slope, handed_back, queued = 0.0, 0.0, 0
    _warm(row, size)
    for place in range(size - 1, -1, -1):
        slope += walks.weight[place] * (walks.excitation[k, place] - rate * walks.age[k, place])
        weight = rate * walks.weight[place] + handed_back
        first, stop = block.tie_start[begin + place], walks.stop[k, place]
        _walk_gradient(block, k, rate, row, first, stop, weight)
        beyond, owed = walks.beyond[k, place], weight * walks.decay_factor[k, place]
        handed_back = owed if beyond == _PREVIOUS else 0.0
        walks.queue[queued], walks.owed[queued] = place, owed
        queued += beyond == _SNAPSHOT
    _add_snapshots(block, walks, k, row, queued)
    return slope


@entry_point
def sweep(
    batch: Batch, block: Block, walks: Walks, tickets: np.ndarray, at: Point, totals: Totals
) -> None:
    """Take targets until none is left; threads that share `tickets` share the block."""
    target = -1
    while True:
        target += 1
        if target % _RUN == 0:
            target = _RUN * take_ticket(tickets)
        if target >= len(at.mu):
            return
        events = block.event[block.starts[target] : block.starts[target + 1]]
        if not len(events):
            continue
        least = math.inf
        for place in range(len(events)):
            walks.weight[place] = base_rate(batch, at.mu, target, events[place])
            least = min(least, walks.weight[place])
        for k in range(len(at.gamma)):
            _excite(block, walks, at, target, k, least)
        log_sum, product = 0.0, 1.0
        for place in range(len(events)):
            intensity = walks.weight[place]
            for k in range(len(at.gamma)):
                intensity += at.gamma[k] * walks.excitation[k, place]
            log_sum, product = add_log(log_sum, product, intensity)
            walks.weight[place] = 1.0 / intensity
            add_base_terms(batch, totals.mu, target, events[place], walks.weight[place])
        totals.log_sum[target] += log_sum + math.log(product)
        for k in range(len(totals.alpha)):
            row = totals.alpha[k, target]
            totals.gamma[target, k] += _differentiate(block, walks, target, k, at.gamma[k], row)
