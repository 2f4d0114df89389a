"""A quadratic model of the loss: a small block for each target, joined only by the decays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_RIDGE = 1e-9  # of each diagonal entry, so that two edges that say the same still factor


@dataclass(frozen=True)
class Block:
    """One target's Hessian, scaled to a unit diagonal, and the entries that it covers."""

    members: np.ndarray
    unit: np.ndarray
    hessian: np.ndarray

    @classmethod
    def of(cls, members: np.ndarray, hessian: np.ndarray) -> Block:
        unit = 1 / np.sqrt(np.maximum(np.diagonal(hessian), 1e-30))
        scaled = hessian * unit * unit[:, None]
        np.fill_diagonal(scaled, 1 + _RIDGE)
        return cls(members, unit, scaled)

    def minimise(self, slope: np.ndarray, room: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The step d ≥ -room that minimises slope·d + d·H·d/2. `free` is a guess, and is
        updated."""
        slope, room = slope * self.unit, room / self.unit
        at_floor = slope - self.hessian @ room
        for _ in range(8):  # block pivoting, which from a good guess takes one solve
            chosen = np.flatnonzero(free)
            height = np.zeros(len(free))
            height[chosen] = np.linalg.solve(self.hessian[chosen][:, chosen], -at_floor[chosen])
            wrong = np.where(free, height < 0, at_floor + self.hessian @ height < -1e-9)
            if not wrong.any():
                break
            free ^= wrong
        else:  # pivoting can cycle; Lawson and Hanson's method cannot
            height = self._least_squares(at_floor)
            free[:] = height > 0
        return (height - room) * self.unit

    def _least_squares(self, at_floor: np.ndarray) -> np.ndarray:
        from scipy.optimize import nnls  # slow to import, and seldom needed

        values, vectors = np.linalg.eigh(self.hessian)
        roots = np.sqrt(np.maximum(values, _RIDGE))
        return nnls((vectors * roots).T, -(at_floor @ vectors) / roots, maxiter=50 * len(roots))[0]


class Quadratic:
    """slope·d + d·H·d/2 + e·(cross·d + tilt) + e·bend·e/2, for steps d in counts and e in log γ."""

    def __init__(self, blocks: list[Block], cross: np.ndarray, bend: np.ndarray) -> None:
        self.blocks, self.cross, self.bend = blocks, cross, bend

    def count_step(
        self, slope: np.ndarray, room: np.ndarray, free: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The best d for fixed decays, and the model's change."""
        step, change = np.zeros(len(slope)), 0.0
        for block in self.blocks:
            members, guess = block.members, free[block.members]
            step[members] = own = block.minimise(slope[members], room[members], guess)
            free[members], scaled = guess, own / block.unit
            change += slope[members] @ own + scaled @ block.hessian @ scaled / 2
        return np.maximum(step, -room), change

    def step(
        self,
        slope: np.ndarray,
        room: np.ndarray,
        tilt: np.ndarray,
        movable: np.ndarray,
        reach: float,
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """(d, e, the model's change), with no entry of e beyond `reach`."""
        free = (room > 0) | (slope < 0)
        shift = np.zeros(len(tilt))
        step, change = self.count_step(slope, room, free)
        for _ in range(2 * bool(movable.any())):  # again, since a shift changes what is free
            remaining = tilt + self.cross @ step + self.bend @ shift
            proposal = np.zeros(len(tilt))
            proposal[movable] = _within_reach(
                self._profile(free)[movable][:, movable], remaining[movable], reach
            )
            for fraction in (1.0, 0.3):
                trial = np.clip(shift + fraction * proposal, -reach, reach)
                trial_free = free.copy()
                found, lower = self.count_step(slope + trial @ self.cross, room, trial_free)
                lower += trial @ tilt + trial @ self.bend @ trial / 2
                if lower < change:
                    break
            else:
                break
            settled = (trial_free == free).all() or abs(trial).max() > 0.9 * reach
            step, shift, change, free = found, trial, lower, trial_free
            if settled:
                break
        return step, shift, change

    def _profile(self, free: np.ndarray) -> np.ndarray:
        """The Hessian in the decays once the free counts have followed them."""
        profile = self.bend.copy()
        for block in self.blocks:
            chosen = np.flatnonzero(free[block.members])
            cross = self.cross[:, block.members[chosen]] * block.unit[chosen]
            profile -= cross @ np.linalg.solve(block.hessian[chosen][:, chosen], cross.T)
        return profile


def _within_reach(hessian: np.ndarray, gradient: np.ndarray, reach: float) -> np.ndarray:
    """A Newton step along each axis of the Hessian, or all of `reach` where it is flat or
    curves down."""
    values, axes = np.linalg.eigh(hessian)
    slopes = gradient @ axes
    return axes @ (-slopes / np.maximum(values, np.abs(slopes) / reach + 1e-300))
