"""A quadratic in many small blocks of bounded variables, joined only by a few shared ones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkes_dist.optimize import trust_region
from hawkes_dist.optimize.nonnegative_qp import QpStack, solve_among, times

_LARGEST = 1e150  # products of two such entries are still finite
_ROUNDS = 2  # more than one, since a shared step changes which variables are free


class Proposal(NamedTuple):
    bounded: np.ndarray  # d
    shared: np.ndarray  # e
    change: float  # of the model


@dataclass(frozen=True)
class BlockQuadratic:
    """The model  g·d + d·H·d/2 + h·e + e·cross·d + e·corner·e/2,  for steps d ≥ -slack and e.

    H is block diagonal. For a fixed e, each block is a separate programme with the gradient
    g + e·cross. While the same variables stay free, the best d follows e linearly, and what is left
    is a quadratic in e alone whose Hessian is the Schur complement corner - cross·H⁻¹·crossᵀ.
    """

    blocks: list[QpStack]
    cross: np.ndarray  # (shared, bounded)
    corner: np.ndarray  # (shared, shared)

    @property
    def is_finite(self) -> bool:
        """Whether its entries are, and so would their products be."""
        parts = [self.cross, self.corner, *(block.hessian for block in self.blocks)]
        return all(np.abs(part).max(initial=0) < _LARGEST for part in parts)

    def bounded_step(
        self, gradient: np.ndarray, slack: np.ndarray, free: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The best d for e = 0, and the model's change. `free` is as in `QpStack.minimise`."""
        step, change = np.zeros(len(gradient)), 0.0
        for block in self.blocks:
            members = block.members
            own_free = free[members]
            own = block.minimise(gradient[members], slack[members], own_free)
            step[members], free[members] = own, own_free
            scaled = own / block.unit
            change += np.sum(gradient[members] * own + scaled * times(block.hessian, scaled) / 2)
        return np.maximum(step, -slack), change

    def step(
        self,
        gradient: np.ndarray,
        slack: np.ndarray,
        shared_gradient: np.ndarray,
        movable: np.ndarray,
        radius: float,
    ) -> Proposal:
        """A step in d and in the `movable` entries of e, with none of those beyond `radius`."""
        free = (slack > 0) | (gradient < 0)
        bounded, change = self.bounded_step(gradient, slack, free)
        best = Proposal(bounded, np.zeros(len(shared_gradient)), change)
        if not movable.any():
            return best
        for _ in range(_ROUNDS):
            remaining = shared_gradient + self.cross @ best.bounded + self.corner @ best.shared
            complement = self._schur_complement(free)[movable][:, movable]
            direction = np.zeros(len(shared_gradient))
            direction[movable] = trust_region.step_within(complement, remaining[movable], radius)
            for fraction in (1.0, 0.3):
                shared = np.clip(best.shared + fraction * direction, -radius, radius)
                now_free = free.copy()
                bounded, change = self.bounded_step(gradient + shared @ self.cross, slack, now_free)
                change += shared @ shared_gradient + shared @ self.corner @ shared / 2
                if change < best.change:
                    break
            else:
                break
            best = Proposal(bounded, shared, change)
            if (now_free == free).all() or abs(shared).max() > 0.9 * radius:
                break
            free = now_free
        return best

    def _schur_complement(self, free: np.ndarray) -> np.ndarray:
        complement = self.corner.copy()
        for block in self.blocks:
            cross = self.cross.T[block.members] * block.unit[:, :, None]
            solved = solve_among(block.hessian, cross, free[block.members])
            complement -= np.tensordot(cross, solved, ([0, 1], [0, 1]))
        return complement
