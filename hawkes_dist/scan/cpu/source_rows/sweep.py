"""Σ log λ over the scored events, and whatever else a pass asks for, in one sweep in time order."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hawkes_dist.scan.cpu.compiled.elementary import add_log
from hawkes_dist.scan.cpu.compiled.jit import entry_point, helper
from hawkes_dist.scan.cpu.compiled.simd import LANES, load, spread, store, total
from hawkes_dist.scan.cpu.inputs import Batch, add_base_terms, base_rate
from hawkes_dist.scan.cpu.kernel_vectors import Kernels, Marked
from hawkes_dist.scan.cpu.source_rows.rows import Links, Rows, alpha_of, count, decay_factor


class Totals(NamedTuple):
    """What is not wanted is empty."""

    log_sum: np.ndarray
    mu: np.ndarray
    alpha: np.ndarray  # as `Links.alpha`
    rows: np.ndarray  # Σ α·row / λ, over every link
    evidence: np.ndarray  # by link: its attributed events, and what Σ log(λ + floor) owes it


@helper
def _excite(
    rows: Rows, links: Links, kernels: Kernels, sequence: int, link: int, now: float
) -> float:
    source, lanes, rate = links.source[link], len(kernels.gamma), spread(0.0)
    if rows.sequence[source] != sequence:
        return 0.0
    decay_factor(rows, kernels, source, now)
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


@entry_point
def sweep(
    events: Marked,
    batch: Batch,
    mu: np.ndarray,
    rows: Rows,
    links: Links,
    kernels: Kernels,
    floor: float,
    rates: np.ndarray,
    totals: Totals,
) -> None:
    """`batch` has the same events' base rates. `rates` is scratch for one target."""
    log_sum, product = 0.0, 1.0
    for sequence in range(len(events.ends)):
        waiting = events.offsets[sequence]
        for event in range(waiting, events.offsets[sequence + 1]):
            now, target = events.time[event], events.node[event]
            while events.time[waiting] < now:
                count(events, rows, links, kernels, sequence, waiting)
                waiting += 1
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
                        rate / (max(intensity - rate, 0.0) + floor)
                    )
    totals.log_sum[0] += log_sum + math.log(product)
