"""Σ log λ over the scored events, and whatever else a pass asks for, in one sweep in time order."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hawkes_dist.scan.cpu.elementary import add_log
from hawkes_dist.scan.cpu.inputs import Batch, add_base_terms, base_rate
from hawkes_dist.scan.cpu.jit import entry_point, helper
from hawkes_dist.scan.cpu.simd import LANES, load, spread, store, total
from hawkes_dist.scan.cpu.weighted.faded_rows import (
    Kernels,
    Links,
    Marked,
    Rows,
    alpha_of,
    count,
    fade,
    fill_fades,
    is_scored,
    weigh,
)


class Totals(NamedTuple):
    """What is not wanted is empty."""

    log_sum: np.ndarray
    mu: np.ndarray
    alpha: np.ndarray  # as `Links.alpha`
    rows: np.ndarray  # Σ α·row / λ, over every link
    evidence: np.ndarray  # by link: its attributed events, and what Σ log(λ + floor) owes it
    floor: float
    members: np.ndarray  # from `Linking.members`
    sides: np.ndarray
    square_at: np.ndarray
    square: np.ndarray


@helper
def _excite(
    rows: Rows, links: Links, kernels: Kernels, sequence: int, link: int, now: float
) -> float:
    source, lanes, rate = links.source[link], len(kernels.gamma), spread(0.0)
    if rows.sequence[source] != sequence:
        return 0.0
    fade(rows, kernels, source, now)
    for k in range(0, lanes, LANES):
        decayed = load(rows.state, 3 * lanes * source + k)
        rate += alpha_of(links, link, k) * load(kernels.peaks, k) * decayed
    return total(rate)


@helper
def _differentiate(
    rows: Rows, links: Links, kernels: Kernels, link: int, weight: float, totals: Totals
) -> None:
    lanes, shared = len(kernels.gamma), spread(0.0)
    for k in range(0, lanes, LANES):
        at, alpha = 3 * lanes * links.source[link] + k, alpha_of(links, link, k) * weight
        for part in range(0, 3 * lanes, lanes):
            store(
                totals.rows,
                part + k,
                load(totals.rows, part + k) + alpha * load(rows.state, at + part),
            )
        slope = load(kernels.peaks, k) * load(rows.state, at) * weight
        if links.alpha.shape[1] == 1:
            shared += slope
        else:
            store(totals.alpha, link * lanes + k, load(totals.alpha, link * lanes + k) + slope)
    totals.alpha[link, 0] += total(shared)


@helper
def _add_square(
    rows: Rows,
    links: Links,
    kernels: Kernels,
    sequence: int,
    target: int,
    weight: float,
    u: np.ndarray,
    totals: Totals,
) -> None:
    """`u` has the base rates' part of the gradient of log λ, and is left all zero."""
    slices, side = totals.members.shape[1], totals.sides[target]
    for link in range(links.starts[target], links.starts[target + 1]):
        source = links.source[link]
        for k in range(len(kernels.gamma) if slices == 1 else slices):
            member = totals.members[link, min(k, slices - 1)]
            if member >= 0 and rows.sequence[source] == sequence:
                u[0, member] += weight * kernels.peaks[k] * rows.state[source, 0, k]
    for one in range(side):
        for other in range(side if u[0, one] else 0):
            totals.square[totals.square_at[target] + one * side + other] += u[0, one] * u[0, other]
    for one in range(side):
        u[0, one] = 0.0


@entry_point
def sweep(
    events: Marked,
    batch: Batch,
    mu: np.ndarray,
    rows: Rows,
    links: Links,
    kernels: Kernels,
    rates: np.ndarray,
    u: np.ndarray,
    totals: Totals,
) -> None:
    """`batch` has the same events' base rates. `rates` and `u` are scratch for one target."""
    log_sum, product = 0.0, 1.0
    for sequence in range(len(events.ends)):
        waiting = events.offsets[sequence]
        for event in range(waiting, events.offsets[sequence + 1]):
            now, target = events.time[event], events.node[event]
            while events.time[waiting] < now:
                count(events, rows, links, kernels, sequence, waiting)
                waiting += 1
            if not is_scored(events, sequence, event):
                add_base_terms(batch, totals.mu, target, event, 0.0)
                continue
            first, last = links.starts[target], links.starts[target + 1]
            intensity = base_rate(batch, mu, target, event)
            for link in range(first, last):
                rates[link - first] = _excite(rows, links, kernels, sequence, link, now)
                intensity += rates[link - first]
            log_sum, product = add_log(log_sum, product, intensity)
            weight = 1.0 / intensity
            add_base_terms(batch, totals.mu, target, event, weight)
            for link in range(first, last if len(totals.alpha) else first):
                if rows.sequence[links.source[link]] == sequence:
                    _differentiate(rows, links, kernels, link, weight, totals)
            for link in range(first, last if totals.evidence.size else first):
                rate = rates[link - first]
                if rate > 0:
                    totals.evidence[0, link] += rate * weight
                    totals.evidence[1, link] += math.log1p(
                        rate / (max(intensity - rate, 0.0) + totals.floor)
                    )
            if len(totals.square):
                add_base_terms(batch, u, 0, event, weight)
                _add_square(rows, links, kernels, sequence, target, weight, u, totals)
    totals.log_sum[0] += log_sum + math.log(product)


@entry_point
def sweep_backwards(
    events: Marked,
    inverse: np.ndarray,
    links: Links,
    kernels: Kernels,
    later: np.ndarray,
    by_feed: np.ndarray,
) -> None:
    """The gradient of Σ log λ in `Links.feeds`, by the scan y of `factor_scans`.

    `later` has y and then the part of it that is tied; it is left with y before the first event.
    """
    rank, lanes = links.feeds.shape[1], len(kernels.gamma)
    for sequence in range(len(events.ends) - 1, -1, -1):
        for at in range(0, later.size, LANES):
            store(later, at, spread(0.0))
        for event in range(events.offsets[sequence + 1] - 1, events.offsets[sequence] - 1, -1):
            node, opens = events.node[event], event == events.offsets[sequence]
            gap = 0.0 if opens else events.time[event] - events.time[event - 1]
            weigh(events, kernels, event)
            fill_fades(kernels, gap)
            for component in range(rank):
                link = links.starts[node + 1] - rank + component
                for k in range(0, lanes, LANES):
                    at, own = component * lanes + k, (node * rank + component) * lanes + k
                    past, tied = load(later, at), load(later, rank * lanes + at)
                    store(by_feed, own, load(by_feed, own) + past * load(kernels.weights, k))
                    tied += alpha_of(links, link, k) * load(kernels.peaks, k) * inverse[event]
                    if opens or gap > 0:
                        past, tied = (past + tied) * load(kernels.fades, k), spread(0.0)
                    store(later, at, past)
                    store(later, rank * lanes + at, tied)
