"""Solving for every target at once, where one process holds all the events.

For fixed decays each target is a small convex problem of its own: with a row φ_i for each of its
events (its basis functions, and each edge's γ·decayed), minimise

    -Σ_i log(φ_i·x) + cost·x + ridge·x² / 2    over x ≥ 0.

The rows do not depend on x, so they are made once, and each iteration only reads them.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from hawkes_dist.scan.backend import Parameters

MOST_ROW_ENTRIES = 2**24  # of all the events together
LONGEST_ROW = 128  # parameters of a target, whose Hessian costs the square of this for each event


class Costs(NamedTuple):
    base: np.ndarray  # each basis function's integral
    l1: np.ndarray  # by edge, besides its exposure
    ridge: np.ndarray


class Solved(NamedTuple):
    at: Parameters
    converged: bool
    sweeps: int  # over the rows, for an average event


@runtime_checkable
class TargetSolver(Protocol):
    def solve_targets(self, at: Parameters, costs: Costs, tolerance: float, sweeps: int) -> Solved:
        """From `at`, on its edges, until `tolerance` an event is left to gain, or for `sweeps`."""
