"""The sweep edge by edge, whose cost does not depend on the number of nodes.

For each of a target's edges, its events are merged with the source's. A target event that has an
earlier source event within the truncation lag makes a pair, whose term is that event's state,
decayed. The pairs give λ, and then the gradient and the curvature with no second merge.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hawkes_dist.scan.cpu.compiled.elementary import UNDERFLOW, add_log
from hawkes_dist.scan.cpu.compiled.jit import entry_point, helper
from hawkes_dist.scan.cpu.compiled.simd import prefetch
from hawkes_dist.scan.cpu.edge_order.by_node import ByNode, EdgeRows, last_before
from hawkes_dist.scan.cpu.edge_order.event_pairs import CachedPairs
from hawkes_dist.scan.cpu.edge_order.mixtures import add_terms, decay_factor_into
from hawkes_dist.scan.cpu.inputs import Batch, add_base_terms, base_rate

_ROUNDING = 2.0**-53
_EVENTS_AT_ONCE = 2048  # of one target
_PAIRS_AT_ONCE = 2**17
_FETCHED_EARLY = 64  # parents' states, which lie far apart


class Point(NamedTuple):
    mu: np.ndarray
    alpha: np.ndarray  # of each edge
    gamma: np.ndarray
    state: np.ndarray  # from `scan_sources`
    mass: float  # no source's `decayed` is ever more than this
    shares: np.ndarray  # empty, unless the kernels are one of `mixtures`


class Totals(NamedTuple):
    """No two targets share an entry, so threads need no locks. What is not wanted is empty."""

    log_sum: np.ndarray  # by target
    mu: np.ndarray
    alpha: np.ndarray
    gamma: np.ndarray  # [target, kernel]; or for a mixture, its terms times α / λ
    hessian_at: np.ndarray  # by target: where its block of the curvature begins
    hessian: np.ndarray
    evidence: np.ndarray  # by edge: its attributed events, and what Σ log λ owes it


class Pairs(NamedTuple):
    """One thread's scratch, for a run of one target's events."""

    place: np.ndarray  # the event, counted from the run's first
    rate: np.ndarray  # γ·decayed: what the edge adds to λ for each unit of α
    slope: np.ndarray  # the derivative of that in γ
    member: np.ndarray  # the edge, counted among the target's
    earlier: np.ndarray  # the same event's previous pair, or -1
    ends: np.ndarray  # by member: where its pairs end
    cursor: np.ndarray  # by member: the source's slot that the merge has reached
    recalled: np.ndarray  # by member: the cached pair that has been reached
    intensity: np.ndarray  # by place; later, its inverse
    latest: np.ndarray  # by place: its last pair
    base: np.ndarray  # the basis functions at one event
    terms: np.ndarray  # of a mixture

    @classmethod
    def allocate(cls, degree: int, functions: int, lanes: int) -> Pairs:
        size = max(_PAIRS_AT_ONCE // max(lanes, 1), degree)
        place, member, earlier = np.empty((3, size), np.int32)
        rate, slope = np.empty((2, size))
        ends, cursor, recalled = np.empty((3, degree + 1), np.int64)
        by_place = np.empty(_EVENTS_AT_ONCE), np.empty(_EVENTS_AT_ONCE, np.int32)
        by_pair, base = (place, rate, slope, member, earlier), np.zeros((1, functions))
        return cls(*by_pair, ends, cursor, recalled, *by_place, base, np.empty((size, 2 * lanes)))


class _Edge(NamedTuple):
    member: int  # counted among the target's
    state_shift: int  # from a source's slot to its state
    decay: float
    max_lag: float  # the age beyond which a term is below rounding


@helper
def _add_pair(
    at: Point, pairs: Pairs, count: int, edge: _Edge, place: int, parent: int, age: float
) -> int:
    """Returns the new count of pairs."""
    if len(at.shares):
        pairs.place[count] = place
        pairs.rate[count] = decay_factor_into(
            pairs.terms, count, at.state, parent + edge.state_shift, at.gamma, at.shares, age
        )
        return count + 1
    row = np.uint64(parent + edge.state_shift)
    decayed, ages = at.state[row, 0], at.state[row, 1]
    if decayed == 0:
        return count
    decay_factor = math.exp(-edge.decay * age)
    pairs.place[count], pairs.rate[count] = place, edge.decay * decay_factor * decayed
    pairs.slope[count] = decay_factor * (decayed - edge.decay * (ages + age * decayed))
    return count + 1


@helper
def _merge(
    events: ByNode,
    at: Point,
    pairs: Pairs,
    count: int,
    edge: _Edge,
    end: int,
    first: int,
    last: int,
) -> int:
    """Add one edge's pairs with the target's slots first:last. The source's slots stop at `end`."""
    slot, parent = first, pairs.cursor[edge.member]
    while slot < last:
        parent = last_before(events, parent, end, events.tie_start[slot])
        age = events.time[slot] - events.time[parent]
        if events.sequence[parent] == events.sequence[slot] and age < edge.max_lag:
            count = _add_pair(at, pairs, count, edge, slot - first, parent, age)
            slot += 1
        elif parent + 1 < end:  # nothing more until after the source's next event
            slot = last_before(events, slot, last, events.tie_start[parent + 1] + 1) + 1
        else:
            break
    pairs.cursor[edge.member] = parent
    return count


@helper
def _recall(
    known: CachedPairs,
    at: Point,
    pairs: Pairs,
    count: int,
    edge: _Edge,
    end: int,
    first: int,
    last: int,
) -> int:
    """`_merge`, from event pairs that were found before. The edge's stop at `end`."""
    cached = pairs.recalled[edge.member]
    for ahead in range(cached, min(end, cached + _FETCHED_EARLY)):
        prefetch(at.state, at.state.shape[1] * (known.parent[ahead] + edge.state_shift))
    while cached < end and known.slot[cached] < last:
        place, age = known.slot[cached] - first, known.age[cached]
        if place >= 0 and age < edge.max_lag:
            count = _add_pair(at, pairs, count, edge, place, known.parent[cached], age)
        cached += 1
    pairs.recalled[edge.member] = cached
    return count


@helper
def _excite(
    events: ByNode,
    rows: EdgeRows,
    known: CachedPairs,
    at: Point,
    pairs: Pairs,
    target: int,
    first: int,
    last: int,
) -> None:
    """Find the pairs, and add them to the base rates in `pairs.intensity`."""
    nodes, least = len(at.mu), math.inf
    for place in range(last - first):
        least = min(least, pairs.intensity[place])
    count = member = 0
    for k in range((len(rows.starts) - 1) // nodes):
        decay, fastest, row = at.gamma[k], at.gamma[k], k * nodes + target
        for lane in range(len(at.shares)):
            decay, fastest = min(decay, at.gamma[lane]), max(fastest, at.gamma[lane])
        if rows.starts[row] == rows.starts[row + 1]:
            continue
        # Beyond this age a term is below the rounding of λ, in the value and in the gradient.
        e_folds = math.log(fastest * at.mass / (_ROUNDING * least)) + 5
        max_lag = min(max(e_folds, 0.0), UNDERFLOW) / decay
        for number in range(rows.starts[row], rows.starts[row + 1]):
            source, begin = rows.source[number], count
            if first == events.starts[target] + 1:
                pairs.cursor[member] = events.starts[source]
                pairs.recalled[member] = known.begin[number] if len(known.begin) else 0
            shift = rows.state_at[k * nodes + source] - events.starts[source]
            edge = _Edge(member, shift, decay, max_lag)
            if max_lag <= known.max_lag:
                count = _recall(known, at, pairs, count, edge, known.end[number], first, last)
            else:
                count = _merge(
                    events, at, pairs, count, edge, events.starts[source + 1], first, last
                )
            for pair in range(begin, count):
                pairs.intensity[pairs.place[pair]] += at.alpha[number] * pairs.rate[pair]
            pairs.ends[member] = count
            member += 1


@helper
def _differentiate(rows: EdgeRows, at: Point, pairs: Pairs, target: int, totals: Totals) -> None:
    begin = member = 0
    for k in range((len(rows.starts) - 1) // len(at.mu)):
        row = k * len(at.mu) + target
        for edge in range(rows.starts[row], rows.starts[row + 1]):
            by_alpha = by_gamma = 0.0
            for pair in range(begin, pairs.ends[member]):
                weight = pairs.intensity[pairs.place[pair]]
                by_alpha += weight * pairs.rate[pair]
                if len(at.shares):
                    add_terms(totals.gamma, target, pairs.terms, pair, at.alpha[edge] * weight)
                else:
                    by_gamma += weight * pairs.slope[pair]
            totals.alpha[edge] += by_alpha
            totals.gamma[target, k] += at.alpha[edge] * by_gamma
            begin = pairs.ends[member]
            member += 1


@helper
def _add_evidence(rows: EdgeRows, at: Point, pairs: Pairs, target: int, totals: Totals) -> None:
    """Without an edge, λ would keep 1 - (the edge's part of λ) of itself."""
    begin = member = 0
    for row in range(target, len(rows.starts) - 1, len(at.mu)):
        for edge in range(rows.starts[row], rows.starts[row + 1]):
            attributed, log_sum, product = 0.0, 0.0, 1.0
            for pair in range(begin, pairs.ends[member]):
                part = at.alpha[edge] * pairs.rate[pair] * pairs.intensity[pairs.place[pair]]
                attributed += part
                log_sum, product = add_log(log_sum, product, max(1 - part, _ROUNDING))
            totals.evidence[0, edge] += attributed
            totals.evidence[1, edge] -= log_sum + math.log(product)
            begin = pairs.ends[member]
            member += 1


@helper
def _add_pairs(pairs: Pairs, pair: int, factor: float, row: np.ndarray, stride: int) -> None:
    """Add a multiple of an event's pairs, from `pair` back, to a row or a column."""
    while pair >= 0:
        row[pairs.member[pair] * stride] += factor * pairs.rate[pair]
        pair = pairs.earlier[pair]


@helper
def _add_hessian(pairs: Pairs, latest: int, side: int, hessian: np.ndarray) -> None:
    base = pairs.base[0]
    for function in range(len(base)):
        if base[function] != 0:
            for other in range(len(base)):
                hessian[function * side + other] += base[function] * base[other]
            _add_pairs(pairs, latest, base[function], hessian[function * side :], 1)
            _add_pairs(pairs, latest, base[function], hessian[function:], side)
    pair = latest
    while pair >= 0:
        _add_pairs(pairs, latest, pairs.rate[pair], hessian[pairs.member[pair] * side :], 1)
        pair = pairs.earlier[pair]


@helper
def _add_hessians(
    batch: Batch, pairs: Pairs, degree: int, first: int, size: int, hessian: np.ndarray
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
        _add_hessian(pairs, pairs.latest[place], side, hessian)
        for function in range(functions):
            pairs.base[0, function] = 0.0


@entry_point
def sweep(
    events: ByNode,
    batch: Batch,
    rows: EdgeRows,
    known: CachedPairs,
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
            _excite(events, rows, known, at, pairs, target, first, first + size)
            for place in range(size):
                log_sum, product = add_log(log_sum, product, pairs.intensity[place])
                pairs.intensity[place] = weight = 1.0 / pairs.intensity[place]
                add_base_terms(batch, totals.mu, target, first - origin + place, weight)
            if len(totals.alpha):
                _differentiate(rows, at, pairs, target, totals)
            if totals.evidence.size:
                _add_evidence(rows, at, pairs, target, totals)
            if len(totals.hessian):
                hessian = totals.hessian[totals.hessian_at[target] :]
                _add_hessians(batch, pairs, degree, first - origin, size, hessian)
        totals.log_sum[target] = log_sum + math.log(product)
