"""The sweep edge by edge where all edges share one mixture of kernels.

Each pair of events is then found once, and its kernels are decayed side by side in vectors. A row
of the state has every kernel's `decayed` and then their `ages`. A row of terms has every kernel's
γ·decayed and then its derivative in γ.
"""

from __future__ import annotations

import numpy as np

from hawkes_dist.scan.cpu.compiled.elementary import decay
from hawkes_dist.scan.cpu.compiled.jit import advance, entry_point, helper
from hawkes_dist.scan.cpu.compiled.simd import LANES, load, spread, store, total
from hawkes_dist.scan.cpu.edge_order.by_node import ByNode, EdgeRows
from hawkes_dist.scan.cpu.inputs import weights_from


@entry_point
def scan_sources(
    events: ByNode,
    rows: EdgeRows,
    gamma: np.ndarray,
    weights: np.ndarray | None,
    carry: np.ndarray,
    state: np.ndarray,
    first: int,
    last: int,
) -> None:
    """As `by_node.scan_sources`. `carry` is [source, sum, kernel], and `weights` [slot, kernel]."""
    lanes = len(gamma)
    for source in range(first, last):
        for k in range(0, lanes if rows.state_at[source] >= 0 else 0, LANES):
            at, entering = 2 * lanes * rows.state_at[source] + k, 2 * lanes * source + k
            decayed, ages = load(carry, entering), load(carry, entering + lanes)
            for slot in range(events.starts[source], events.starts[source + 1]):
                if slot > events.starts[source]:
                    weight = weights_from(weights, slot, k)
                    if events.sequence[slot] == events.sequence[slot - 1]:
                        span = events.time[slot] - events.time[slot - 1]
                        decay_factor = decay(load(gamma, k) * span)
                        decayed, ages = advance(decayed, ages, decay_factor, span, weight, 0.0)
                    else:
                        decayed, ages = weight, spread(0.0)
                store(state, at, decayed)
                store(state, at + lanes, ages)
                at += 2 * lanes


@helper
def decay_factor_into(
    terms: np.ndarray,
    pair: int,
    state: np.ndarray,
    row: int,
    gamma: np.ndarray,
    shares: np.ndarray,
    age: float,
) -> float:
    """Write a pair's terms, and return what it adds to λ for each unit of its edge."""
    lanes, rate = len(gamma), spread(0.0)
    for k in range(0, lanes, LANES):
        rates, at, into = load(gamma, k), 2 * lanes * row + k, 2 * lanes * pair + k
        decay_factor, decayed, ages = decay(rates * age), load(state, at), load(state, at + lanes)
        term = rates * decay_factor * decayed
        store(terms, into, term)
        store(terms, into + lanes, decay_factor * (decayed - rates * (ages + decayed * age)))
        rate += term * load(shares, k)
    return total(rate)


@helper
def add_terms(sums: np.ndarray, row: int, terms: np.ndarray, pair: int, weight: float) -> None:
    width = sums.shape[1]
    for k in range(0, width, LANES):
        at = row * width + k
        store(sums, at, load(sums, at) + load(terms, pair * width + k) * weight)
