"""A small dense quadratic programme with lower bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_RIDGE = 1e-9  # of each diagonal entry, so that a matrix with two equal columns still factors
_PIVOTS = 8


@dataclass(frozen=True)
class QpBlock:
    """A positive semi-definite Hessian H, as `hessian` = H·unit·unitᵀ with a diagonal of ones."""

    members: np.ndarray  # where its variables stand in a larger problem
    unit: np.ndarray
    hessian: np.ndarray

    @classmethod
    def of(cls, members: np.ndarray, hessian: np.ndarray) -> QpBlock:
        unit = 1 / np.sqrt(np.maximum(np.diagonal(hessian), 1e-30))
        scaled = hessian * unit * unit[:, None]
        np.fill_diagonal(scaled, 1 + _RIDGE)
        return cls(members, unit, scaled)

    def minimise(self, gradient: np.ndarray, room: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The step d ≥ -room that minimises gradient·d + d·H·d/2.

        In the height z = d + room above the bound, this is: minimise b·z + z·H·z/2 for z ≥ 0,
        where b = gradient - H·room. At the answer each variable is either free, with z ≥ 0 and
        b + H·z = 0, or bound, with z = 0 and b + H·z ≥ 0. Block pivoting solves the equations for a
        guess at which are free, and flips all that break their inequality.

        `free` is that guess. It is updated in place, so that a like problem takes one solve.
        """
        gradient, room = gradient * self.unit, room / self.unit
        at_bound = gradient - self.hessian @ room
        for _ in range(_PIVOTS):
            chosen = np.flatnonzero(free)
            height = np.zeros(len(free))
            height[chosen] = np.linalg.solve(self.hessian[chosen][:, chosen], -at_bound[chosen])
            wrong = np.where(free, height < 0, at_bound + self.hessian @ height < -1e-9)
            if not wrong.any():
                break
            free ^= wrong
        else:  # pivoting can cycle; Lawson and Hanson's method cannot
            height = self._least_squares(at_bound)
            free[:] = height > 0
        return (height - room) * self.unit

    def _least_squares(self, at_bound: np.ndarray) -> np.ndarray:
        """With H = AᵀA, the programme is to minimise ‖A·z + A⁻ᵀ·b‖² for z ≥ 0."""
        from scipy.optimize import nnls  # slow to import, and seldom needed

        values, vectors = np.linalg.eigh(self.hessian)
        roots = np.sqrt(np.maximum(values, _RIDGE))
        return nnls((vectors * roots).T, -(at_bound @ vectors) / roots, maxiter=50 * len(roots))[0]
