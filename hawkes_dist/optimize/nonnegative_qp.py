"""Many small dense quadratic programmes with lower bounds, solved together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_RIDGE = 1e-9  # of each diagonal entry, so that a matrix with two equal columns still factors
_PIVOTS = 8  # from a good guess one or two suffice, so more suggest a cycle


@dataclass(frozen=True)
class QpStack:
    """Programmes of one size, along the first axis of every array.

    Each has a positive semi-definite Hessian H, and `hessian` = H·unit·unitᵀ has a unit diagonal.
    """

    members: np.ndarray  # where their variables stand in a larger problem
    unit: np.ndarray
    hessian: np.ndarray

    @classmethod
    def of(cls, members: np.ndarray, hessian: np.ndarray) -> QpStack:
        unit = 1 / np.sqrt(np.maximum(np.einsum("bii->bi", hessian), 1e-30))
        scaled = hessian * unit[:, None] * unit[:, :, None]
        np.einsum("bii->bi", scaled)[:] = 1 + _RIDGE
        return cls(members, unit, scaled)

    def minimise(self, gradient: np.ndarray, slack: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The steps d ≥ -slack that minimise gradient·d + d·H·d/2.

        In the height z = d + slack above the bound, this is: minimise b·z + z·H·z/2 for z ≥ 0,
        where b = gradient - H·slack. At the answer each variable is either free, with z ≥ 0 and
        b + H·z = 0, or bound, with z = 0 and b + H·z ≥ 0. Block pivoting solves the equations for a
        guess at which are free, and flips all that break their inequality.

        `free` is that guess. It is updated in place, so that a like problem takes one solve.
        """
        gradient, slack = gradient * self.unit, slack / self.unit
        at_bound = gradient - times(self.hessian, slack)
        height, unsolved = np.zeros(slack.shape), np.arange(len(slack))
        for _ in range(_PIVOTS):
            hessian, linear, guess = self.hessian[unsolved], at_bound[unsolved], free[unsolved]
            height[unsolved] = found = solve_among(hessian, -linear[:, :, None], guess)[:, :, 0]
            wrong = np.where(guess, found < 0, linear + times(hessian, found) < -1e-9)
            free[unsolved] ^= wrong
            if not len(unsolved := unsolved[wrong.any(axis=1)]):
                break
        for one in unsolved:  # pivoting can cycle; Lawson and Hanson's method cannot
            height[one] = _least_squares(self.hessian[one], at_bound[one])
            free[one] = height[one] > 0
        return (height - slack) * self.unit


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def solve_among(matrices: np.ndarray, columns: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Each system in its `free` variables alone. The others are 0."""
    among = np.where(free[:, None] & free[:, :, None], matrices, np.eye(free.shape[1]))
    return np.linalg.solve(among, np.where(free[:, :, None], columns, 0))


def _least_squares(hessian: np.ndarray, at_bound: np.ndarray) -> np.ndarray:
    """With H = AᵀA, the programme is to minimise ‖A·z + A⁻ᵀ·b‖² for z ≥ 0."""
    from scipy.optimize import nnls  # slow to import, and seldom needed

    values, vectors = np.linalg.eigh(hessian)
    roots = np.sqrt(np.maximum(values, _RIDGE))
    return nnls((vectors * roots).T, -(at_bound @ vectors) / roots, maxiter=50 * len(roots))[0]
