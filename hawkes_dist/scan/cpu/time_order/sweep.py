"""The sweep in time order, for rows of α that are short or sparse."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.compiled.elementary import add_log
from hawkes_dist.scan.cpu.compiled.jit import aligned_zeros, entry_point, helper, read_only
from hawkes_dist.scan.cpu.compiled.simd import LANES, gather, load, spread, store, total
from hawkes_dist.scan.cpu.inputs import Batch, PackedAlpha, add_base_terms, base_rate
from hawkes_dist.scan.cpu.time_order.anchors import (
    Anchored,
    count_events,
    open_sequence,
    open_stretch,
)


class Totals(NamedTuple):
    """One thread's Σ log λ and its gradient."""

    log_sum: np.ndarray
    mu: np.ndarray
    alpha: np.ndarray  # packed; empty when only the value is wanted
    gamma: np.ndarray  # [kernel, lane]

    @classmethod
    def zeros(cls, at: Parameters, entries: int) -> Totals:
        shapes = (1,), at.mu.shape, (entries,), (len(at.gamma), LANES)
        return cls(*(aligned_zeros(*shape) for shape in shapes))


def replay(
    batch: Batch,
    carry: State,
    at: Parameters,
    rows: PackedAlpha,
    packed: np.ndarray,
    totals: Totals,
) -> None:
    state, slope = Anchored.starting_from(carry), aligned_zeros(len(at.gamma), LANES)
    mu, gamma = read_only(at.mu), read_only(at.gamma)
    _sweep(batch, state, rows.starts, rows.sources, mu, packed, gamma, totals, slope)


@helper
def row_products(
    alpha: np.ndarray, sources: np.ndarray, first: int, last: int, state: Anchored, k: int
) -> tuple[Any, Any]:
    """α·decayed and α·ages for one packed row, lane by lane."""
    decayed, ages, count, age = state.decayed[k], state.ages[k], spread(0.0), spread(0.0)
    if len(sources):
        for j in range(first, last, LANES):
            count += load(alpha, j) * gather(decayed, sources, j)
            age += load(alpha, j) * gather(ages, sources, j)
    else:
        for q in range(0, last - first, LANES):
            count += load(alpha, first + q) * load(decayed, q)
            age += load(alpha, first + q) * load(ages, q)
    return count, age


@helper
def _add_to_row(
    sums: np.ndarray, sources: np.ndarray, first: int, last: int, decayed: np.ndarray, weight: float
) -> None:
    if len(sources):
        for j in range(first, last, LANES):
            store(sums, j, load(sums, j) + weight * gather(decayed, sources, j))
    else:
        for q in range(0, last - first, LANES):
            store(sums, first + q, load(sums, first + q) + weight * load(decayed, q))


@entry_point
def _sweep(
    batch: Batch,
    state: Anchored,
    starts: np.ndarray,
    sources: np.ndarray,
    mu: np.ndarray,
    alpha: np.ndarray,
    gamma: np.ndarray,
    totals: Totals,
    slope: np.ndarray,
) -> None:
    kernels, time, node = len(gamma), batch.time, batch.node
    log_sum, product = 0.0, 1.0
    for sequence in range(len(batch.offsets) - 1):
        first, last = batch.offsets[sequence], batch.offsets[sequence + 1]
        open_sequence(state, time[first], sequence > 0)
        waiting = first
        while first < last:
            size = open_stretch(state, time[first:last], gamma)
            for i in range(size):
                target, excitation = node[np.uint64(first + i)], spread(0.0)
                for k in range(kernels):
                    row = target * kernels + k
                    low, high = starts[np.uint64(row)], starts[np.uint64(row + 1)]
                    count, age = row_products(alpha, sources, low, high, state, k)
                    excitation += count * (gamma[k] * state.decay_factor[k, i])
                    age += count * state.elapsed[k, i]
                    store(slope, k * LANES, (count - age * gamma[k]) * state.decay_factor[k, i])
                intensity = base_rate(batch, mu, target, first + i) + total(excitation)
                log_sum, product = add_log(log_sum, product, intensity)
                if totals.alpha.size:
                    weight = 1.0 / intensity
                    add_base_terms(batch, totals.mu, target, first + i, weight)
                    for k in range(kernels):
                        row, at = target * kernels + k, k * LANES
                        low, high = starts[np.uint64(row)], starts[np.uint64(row + 1)]
                        store(totals.gamma, at, load(totals.gamma, at) + weight * load(slope, at))
                        scale = weight * (gamma[k] * state.decay_factor[k, i])
                        _add_to_row(totals.alpha, sources, low, high, state.decayed[k], scale)
                waiting = count_events(state, batch, waiting, first + i, last, i)
            first += size
    totals.log_sum[0] += log_sum + math.log(product)
