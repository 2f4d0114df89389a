"""The sweep edge by edge, whose cost does not depend on the number of nodes.

For each of a target's edges, its events are merged with the source's. A target event that has an
earlier source event in reach makes a pair, whose term is that event's state, faded. The pairs give
λ, and then the gradient and the curvature with no second merge.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hawkes_dist.scan.cpu.by_node import ByNode, EdgeRows, last_before
from hawkes_dist.scan.cpu.elementary import UNDERFLOW, add_log
from hawkes_dist.scan.cpu.inputs import Batch, add_base_terms, base_rate
from hawkes_dist.scan.cpu.jit import entry_point, helper

_ROUNDING = 2.0**-53
_EVENTS_AT_ONCE = 2048  # of one target
_PAIRS_AT_ONCE = 2**17


class Point(NamedTuple):
    mu: np.ndarray
    alpha: np.ndarray  # of each edge
    gamma: np.ndarray
    state: np.ndarray  # from `scan_sources`
    mass: float  # no source's `decayed` is ever more than this


class Totals(NamedTuple):
    """No two targets share an entry, so threads need no locks. What is not wanted is empty."""

    log_sum: np.ndarray  # by target
    mu: np.ndarray
    alpha: np.ndarray
    gamma: np.ndarray  # [target, kernel]
    square_at: np.ndarray  # by target: where its block of the curvature begins
    square: np.ndarray


class Pairs(NamedTuple):
    """One thread's scratch, for a run of one target's events."""

    place: np.ndarray  # the event, counted from the run's first
    rate: np.ndarray  # γ·decayed: what the edge adds to λ for each unit of α
    slope: np.ndarray  # the derivative of that in γ
    member: np.ndarray  # the edge, counted among the target's
    earlier: np.ndarray  # the same event's previous pair, or -1
    ends: np.ndarray  # by member: where its pairs end
    cursor: np.ndarray  # by member: the source's slot that the merge has reached
    intensity: np.ndarray  # by place; later, its inverse
    latest: np.ndarray  # by place: its last pair
    base: np.ndarray  # the basis functions at one event

    @classmethod
    def allocate(cls, degree: int, functions: int) -> Pairs:
        size = max(_PAIRS_AT_ONCE, degree)
        place, member, earlier = np.empty((3, size), np.int32)
        rate, slope = np.empty((2, size))
        ends, cursor = np.empty((2, degree + 1), np.int64)
        by_place = np.empty(_EVENTS_AT_ONCE), np.empty(_EVENTS_AT_ONCE, np.int32)
        return cls(
            place, rate, slope, member, earlier, ends, cursor, *by_place, np.zeros((1, functions))
        )


@helper
def _merge(
    events: ByNode,
    at: Point,
    pairs: Pairs,
    count: int,
    member: int,
    source: int,
    state_shift: int,
    decay: float,
    reach: float,
    first: int,
    last: int,
) -> int:
    """Add one edge's pairs with the target's slots first:last. Returns the new count of pairs."""
    slot, parent, end = first, pairs.cursor[member], events.starts[source + 1]
    while slot < last:
        parent = last_before(events, parent, end, events.tie_start[slot])
        age = events.time[slot] - events.time[parent]
        if events.sequence[parent] == events.sequence[slot] and age < reach:
            decayed, ages = at.state[parent + state_shift, 0], at.state[parent + state_shift, 1]
            if decayed > 0:
                fade = math.exp(-decay * age)
                pairs.place[count], pairs.rate[count] = slot - first, decay * fade * decayed
                pairs.slope[count] = fade * (decayed - decay * (ages + age * decayed))
                count += 1
            slot += 1
        elif parent + 1 < end:  # nothing more until after the source's next event
            slot = last_before(events, slot, last, events.tie_start[parent + 1] + 1) + 1
        else:
            break
    pairs.cursor[member] = parent
    return count


@helper
def _excite(
    events: ByNode, rows: EdgeRows, at: Point, pairs: Pairs, target: int, first: int, last: int
) -> None:
    """Find the pairs, and add them to the base rates in `pairs.intensity`."""
    nodes, least = len(at.mu), math.inf
    for place in range(last - first):
        least = min(least, pairs.intensity[place])
    count = member = 0
    for k in range(len(at.gamma)):
        decay, row = at.gamma[k], k * nodes + target
        if rows.starts[row] == rows.starts[row + 1]:
            continue
        # Beyond this age a term is below the rounding of λ, in the value and in the gradient.
        reach = min(math.log(decay * at.mass / (_ROUNDING * least)) + 5, UNDERFLOW) / decay
        for edge in range(rows.starts[row], rows.starts[row + 1]):
            source, begin = rows.source[edge], count
            if first == events.starts[target] + 1:
                pairs.cursor[member] = events.starts[source]
            shift = rows.state_at[k * nodes + source] - events.starts[source]
            count = _merge(
                events, at, pairs, count, member, source, shift, decay, reach, first, last
            )
            for pair in range(begin, count):
                pairs.intensity[pairs.place[pair]] += at.alpha[edge] * pairs.rate[pair]
            pairs.ends[member] = count
            member += 1


@helper
def _differentiate(rows: EdgeRows, at: Point, pairs: Pairs, target: int, totals: Totals) -> None:
    begin = member = 0
    for k in range(len(at.gamma)):
        row = k * len(at.mu) + target
        for edge in range(rows.starts[row], rows.starts[row + 1]):
            by_alpha = by_gamma = 0.0
            for pair in range(begin, pairs.ends[member]):
                weight = pairs.intensity[pairs.place[pair]]
                by_alpha += weight * pairs.rate[pair]
                by_gamma += weight * pairs.slope[pair]
            totals.alpha[edge] += by_alpha
            totals.gamma[target, k] += at.alpha[edge] * by_gamma
            begin = pairs.ends[member]
            member += 1


@helper
def _add_pairs(pairs: Pairs, pair: int, factor: float, row: np.ndarray, stride: int) -> None:
    """Add a multiple of an event's pairs, from `pair` back, to a row or a column."""
    while pair >= 0:
        row[pairs.member[pair] * stride] += factor * pairs.rate[pair]
        pair = pairs.earlier[pair]


@helper
def _add_square(pairs: Pairs, latest: int, side: int, square: np.ndarray) -> None:
    base = pairs.base[0]
    for function in range(len(base)):
        if base[function] != 0:
            for other in range(len(base)):
                square[function * side + other] += base[function] * base[other]
            _add_pairs(pairs, latest, base[function], square[function * side :], 1)
            _add_pairs(pairs, latest, base[function], square[function:], side)
    pair = latest
    while pair >= 0:
        _add_pairs(pairs, latest, pairs.rate[pair], square[pairs.member[pair] * side :], 1)
        pair = pairs.earlier[pair]


@helper
def _add_squares(
    batch: Batch, pairs: Pairs, degree: int, first: int, size: int, square: np.ndarray
) -> None:
    """Add u·uᵀ for each event, where u is the gradient of its log λ. Most of u is zero."""
    functions = pairs.base.shape[1]
    side, begin = functions + degree, 0
    for place in range(size):
        pairs.latest[place] = -1
    for member in range(degree):
        for pair in range(begin, pairs.ends[member]):
            place = pairs.place[pair]
            pairs.member[pair], pairs.earlier[pair] = functions + member, pairs.latest[place]
            pairs.latest[place] = pair
            pairs.rate[pair] *= pairs.intensity[place]
        begin = pairs.ends[member]
    for place in range(size):
        add_base_terms(batch, pairs.base, 0, first + place, pairs.intensity[place])
        _add_square(pairs, pairs.latest[place], side, square)
        for function in range(functions):
            pairs.base[0, function] = 0.0


@entry_point
def sweep(
    events: ByNode,
    batch: Batch,
    rows: EdgeRows,
    at: Point,
    pairs: Pairs,
    totals: Totals,
    first_target: int,
    last_target: int,
) -> None:
    """`batch` has the basis's terms at these targets' slots."""
    origin = events.starts[first_target]
    for target in range(first_target, last_target):
        degree = 0
        for row in range(target, len(rows.starts) - 1, len(at.mu)):
            degree += rows.starts[row + 1] - rows.starts[row]
        run = min(len(pairs.intensity), len(pairs.place) // max(degree, 1))
        log_sum, product, end = 0.0, 1.0, events.starts[target + 1]
        for first in range(events.starts[target] + 1, end, run):
            size = min(run, end - first)
            for place in range(size):
                pairs.intensity[place] = base_rate(batch, at.mu, target, first - origin + place)
            _excite(events, rows, at, pairs, target, first, first + size)
            for place in range(size):
                log_sum, product = add_log(log_sum, product, pairs.intensity[place])
                pairs.intensity[place] = weight = 1.0 / pairs.intensity[place]
                add_base_terms(batch, totals.mu, target, first - origin + place, weight)
            if len(totals.alpha):
                _differentiate(rows, at, pairs, target, totals)
            if len(totals.square):
                square = totals.square[totals.square_at[target] :]
                _add_squares(batch, pairs, degree, first - origin, size, square)
        totals.log_sum[target] = log_sum + math.log(product)
