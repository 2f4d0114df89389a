"""A Newton step with lower bounds: `optimize.nonnegative_qp`'s block pivoting, compiled."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hawkes_dist.scan.cpu.compiled.jit import helper
from hawkes_dist.scan.cpu.compiled.simd import LANES, load, spread, total

_RIDGE = 1e-9  # of each diagonal entry, so that a matrix with two equal columns still factors
_BLOCK_PIVOTS = 8  # after these, which can cycle, come single ones, which cannot (Murty, 1974)


class Programme(NamedTuple):
    """Scratch, of which a problem uses the first `size` rows and columns."""

    hessian: np.ndarray  # with a diagonal of ones
    unit: np.ndarray  # what scales it so
    factor: np.ndarray
    at_bound: np.ndarray  # the gradient with every variable at its bound
    height: np.ndarray  # above the bound
    solved: np.ndarray
    free: np.ndarray
    chosen: np.ndarray

    @classmethod
    def allocate(cls, size: int) -> Programme:
        hessian, factor = np.zeros((2, size, size))
        unit, at_bound, height, solved = np.zeros((4, size))
        free, chosen = np.zeros((2, size), np.int64)
        return cls(hessian, unit, factor, at_bound, height, solved, free, chosen)


@helper
def set_hessian(work: Programme, size: int, lower: np.ndarray, side: int) -> None:
    """From a flat lower triangle with rows of length `side`."""
    for i in range(size):
        work.unit[i] = 1 / math.sqrt(max(lower[i * side + i], 1e-300))
        for j in range(i):
            work.hessian[i, j] = work.hessian[j, i] = (
                lower[i * side + j] * work.unit[i] * work.unit[j]
            )
        work.hessian[i, i] = 1 + _RIDGE


@helper
def _dot(left: np.ndarray, right: np.ndarray, size: int) -> float:
    lanes, whole = spread(0.0), size & -LANES
    for j in range(0, whole, LANES):
        lanes += load(left, j) * load(right, j)
    rest = 0.0
    for j in range(whole, size):
        rest += left[np.uint64(j)] * right[np.uint64(j)]
    return total(lanes) + rest


@helper
def _solve_free(work: Programme, size: int) -> None:
    """The heights at which the free variables have no gradient, by Cholesky's factors."""
    count, factor, solved = 0, work.factor, work.solved
    for j in range(size):
        work.chosen[count], work.height[j] = j, 0.0
        count += work.free[j]
    for j in range(count):  # by columns, whose entries do not wait for each other
        pivot, row = factor[j], work.hessian[work.chosen[j]]
        pivot[j] = 1 / math.sqrt(max(1 + _RIDGE - _dot(pivot, pivot, j), _RIDGE))  # kept inverted
        solved[j] = (-work.at_bound[work.chosen[j]] - _dot(pivot, solved, j)) * pivot[j]
        for i in range(j + 1, count):
            factor[i, j] = (row[work.chosen[i]] - _dot(factor[i], pivot, j)) * pivot[j]
    for i in range(count - 1, -1, -1):
        work.height[work.chosen[i]] = height = solved[i] * factor[i, i]
        for j in range(i):
            solved[j] -= height * factor[i, j]


@helper
def _flip_wrong(work: Programme, size: int, only_one: bool) -> bool:
    flipped = False
    for j in range(size):
        if work.free[j]:
            wrong = work.height[j] < 0
        else:
            wrong = work.at_bound[j] + _dot(work.hessian[j], work.height, size) < -1e-9
        if wrong and not (flipped and only_one):
            work.free[j], flipped = 1 - work.free[j], True
    return flipped


@helper
def best_step(
    work: Programme, size: int, gradient: np.ndarray, slack: np.ndarray, step: np.ndarray
) -> float:
    """Fill in the step ≥ -slack that minimises the model. Returns the model's fall, or NaN."""
    for j in range(size):
        step[j], work.free[j] = slack[j] / work.unit[j], slack[j] > 0 or gradient[j] < 0
    for j in range(size):
        work.at_bound[j] = gradient[j] * work.unit[j] - _dot(work.hessian[j], step, size)
    for pivot in range(_BLOCK_PIVOTS + 10 * size):
        _solve_free(work, size)
        if not _flip_wrong(work, size, pivot >= _BLOCK_PIVOTS):
            break
    else:
        return math.nan
    fall = 0.0
    for j in range(size):
        work.solved[j] = work.height[j] - step[j]
    for j in range(size):
        slope = gradient[j] * work.unit[j] + _dot(work.hessian[j], work.solved, size) / 2
        fall -= slope * work.solved[j]
        step[j] = work.height[j] * work.unit[j] - slack[j]
    return fall
