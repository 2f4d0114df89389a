"""Each target's Σ u·uᵀ, where u is the gradient of one event's log λ in μ and the edges."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.compiled.jit import aligned_zeros, entry_point, helper, read_only
from hawkes_dist.scan.cpu.compiled.simd import LANES, gather, load, spread, store, total
from hawkes_dist.scan.cpu.inputs import Batch, PackedAlpha, add_base_terms, base_rate
from hawkes_dist.scan.cpu.time_order.anchors import (
    Anchored,
    count_events,
    open_sequence,
    open_stretch,
)

DEPTH = 32  # events a target collects before its Hessian block is touched


class HessianBlocks(NamedTuple):
    """One thread's sums. Each field is by target, and sides are padded to whole vectors."""

    sides: np.ndarray
    collected: np.ndarray
    pending_at: np.ndarray
    pending: np.ndarray  # (DEPTH + 1) × side; the last row takes the overrun of vector stores
    hessian_at: np.ndarray
    hessian: np.ndarray  # the lower triangle only
    base: np.ndarray

    @classmethod
    def zeros(cls, sizes: np.ndarray, width: int) -> HessianBlocks:
        sides = -(-sizes // LANES) * LANES
        pending_at, hessian_at = (np.r_[0, np.cumsum(n)] for n in (sides * (DEPTH + 1), sides**2))
        pending, hessian = aligned_zeros(pending_at[-1]), aligned_zeros(hessian_at[-1])
        return cls(
            sides,
            np.zeros_like(sides),
            pending_at,
            pending,
            hessian_at,
            hessian,
            aligned_zeros(1, width),
        )

    def unpadded(self, sizes: np.ndarray) -> np.ndarray:
        lowers = (
            np.tril(self.hessian[at : at + side * side].reshape(side, side)[:size, :size])
            for at, side, size in zip(self.hessian_at, self.sides, sizes, strict=False)
        )
        return np.concatenate([(lower + np.tril(lower, -1).T).ravel() for lower in lowers])


def accumulate(
    batch: Batch,
    carry: State,
    at: Parameters,
    rows: PackedAlpha,
    packed: np.ndarray,
    hessians: HessianBlocks,
) -> None:
    inputs = rows.starts, rows.lengths, rows.sources, read_only(at.mu), packed, read_only(at.gamma)
    _sweep(batch, Anchored.starting_from(carry), *inputs, hessians)


@helper
def _add_tile(hessian: np.ndarray, corner: int, side: int, a: Any, b: Any, c: Any, d: Any) -> None:
    store(hessian, corner, load(hessian, corner) + a)
    store(hessian, corner + side, load(hessian, corner + side) + b)
    store(hessian, corner + 2 * side, load(hessian, corner + 2 * side) + c)
    store(hessian, corner + 3 * side, load(hessian, corner + 3 * side) + d)


@helper
def add_outer_products(pending: np.ndarray, rows: int, side: int, hessian: np.ndarray) -> None:
    """Each row's u·uᵀ, to the lower triangle.

    Two tiles of 4 × 4 go at once, since eight sums keep the multipliers busy and four do not. Where
    only one is left, it is computed twice and added once.
    """
    for i in range(0, side, LANES):
        for j in range(0, i + 1, 2 * LANES):
            beside = min(j + LANES, i)
            a = b = c = d = e = f = g = h = spread(0.0)
            for row in range(0, rows * side, side):
                left, right = load(pending, row + j), load(pending, row + beside)
                at = np.uint64(row + i)
                w, x = pending[at], pending[at + np.uint64(1)]
                y, z = pending[at + np.uint64(2)], pending[at + np.uint64(3)]
                a, b, c, d = a + left * w, b + left * x, c + left * y, d + left * z
                e, f, g, h = e + right * w, f + right * x, g + right * y, h + right * z
            _add_tile(hessian, i * side + j, side, a, b, c, d)
            if beside > j:
                _add_tile(hessian, i * side + beside, side, e, f, g, h)


@helper
def _flush(hessians: HessianBlocks, target: int) -> None:
    pending = hessians.pending[hessians.pending_at[target] :]
    hessian = hessians.hessian[hessians.hessian_at[target] :]
    add_outer_products(pending, hessians.collected[target], hessians.sides[target], hessian)
    hessians.collected[target] = 0


@entry_point
def _sweep(
    batch: Batch,
    state: Anchored,
    starts: np.ndarray,
    lengths: np.ndarray,
    sources: np.ndarray,
    mu: np.ndarray,
    alpha: np.ndarray,
    gamma: np.ndarray,
    hessians: HessianBlocks,
) -> None:
    kernels, time, node = len(gamma), batch.time, batch.node
    for sequence in range(len(batch.offsets) - 1):
        first, last = batch.offsets[sequence], batch.offsets[sequence + 1]
        open_sequence(state, time[first], sequence > 0)
        waiting = first
        while first < last:
            size = open_stretch(state, time[first:last], gamma)
            for i in range(size):
                target, excitation = node[first + i], spread(0.0)
                side, filled = hessians.sides[target], mu.shape[1]
                u = hessians.pending[
                    hessians.pending_at[target] + hessians.collected[target] * side :
                ]
                add_base_terms(batch, hessians.base, 0, first + i, 1.0)
                for column in range(filled):
                    u[column], hessians.base[0, column] = hessians.base[0, column], 0.0
                for k in range(kernels):
                    row, scale = target * kernels + k, gamma[k] * state.decay_factor[k, i]
                    for j in range(0, lengths[row], LANES):
                        terms = gather(state.decayed[k], sources, starts[row] + j) * scale
                        excitation += terms * load(alpha, starts[row] + j)
                        store(u, filled + j, terms)
                    filled += lengths[row]
                weight = 1.0 / (base_rate(batch, mu, target, first + i) + total(excitation))
                store(u, filled, spread(0.0))
                for j in range(0, side, LANES):
                    store(u, j, load(u, j) * weight)
                hessians.collected[target] += 1
                if hessians.collected[target] == DEPTH:
                    _flush(hessians, target)
                waiting = count_events(state, batch, waiting, first + i, last, i)
            first += size
    for target in range(len(mu)):
        if hessians.collected[target]:
            _flush(hessians, target)
