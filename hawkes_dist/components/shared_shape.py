"""One distribution of delays for all edges, in the solver: a mixture of the backend's kernels."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hawkes_dist.components.delay_grid import LOG_STEP, densities, lags
from hawkes_dist.components.iterate import Iterate, Part
from hawkes_dist.fitting.objective import Evaluation, Problem
from hawkes_dist.scan.backend import Parameters

_FLOORS = 12  # groups of edges, by how far they stand above the rest of their target's intensity


@dataclass(frozen=True)
class SharedDelays(Part):
    """The mixture follows from x and the iterate's decays, which need not be the backend's."""

    problem: Problem

    field = "shares"

    @abstractmethod
    def mixture(self, iterate: Iterate) -> tuple[np.ndarray, np.ndarray]:
        """The backend's decays and shares."""

    @abstractmethod
    def jacobians(self, iterate: Iterate) -> tuple[np.ndarray, np.ndarray]:
        """Of those decays' logarithms and of the shares, in x and then in the iterate's log γ."""

    @abstractmethod
    def by_decay(self, found: Evaluation) -> np.ndarray:
        """The share of the children that each of the iterate's decays is responsible for."""

    def applied(self, iterate: Iterate, at: Parameters) -> Parameters:
        gamma, shares = self.mixture(iterate)
        return replace(at, gamma=gamma, shares=shares)

    def gradient(self, iterate: Iterate, found: Evaluation) -> np.ndarray:
        return self._slopes(iterate, found)[: -len(iterate.gamma)]

    def grad_log_decay(self, iterate: Iterate, found: Evaluation) -> np.ndarray:
        return self._slopes(iterate, found)[-len(iterate.gamma) :]

    def preconditioner(
        self, iterate: Iterate, found: Evaluation
    ) -> Callable[[np.ndarray], np.ndarray]:
        both = self.with_decays(iterate, found, np.zeros(len(iterate.gamma), bool))
        return lambda vector: both(np.r_[vector, 0 * iterate.gamma])[: len(vector)]

    def with_decays(
        self, iterate: Iterate, found: Evaluation, movable: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The preconditioner of x and log γ together, since neighbouring kernels overlap so much.

        An edge with c children and the delay density g, over a steady intensity of b·α, has the
        Hessian c·∫ ∇g·∇gᵀ / (g + b) dt. Kernels span many scales, so it is taken in log t.
        """
        (gamma, shares), (in_logs, in_shares) = self.mixture(iterate), self.jacobians(iterate)
        lag = lags(gamma)
        each, (children, floors) = densities(gamma, lag), self._floors(found)
        weight = children @ (LOG_STEP * lag / (shares @ each + floors[:, None]))
        slopes = in_shares @ each + in_logs * shares @ (each * (1 - np.outer(gamma, lag)))
        slopes[-len(movable) :] *= movable[:, None]
        hessian = (slopes * weight) @ slopes.T
        least = self._least_curvature(iterate, found, np.diagonal(hessian))
        inverse = np.linalg.inv(hessian + np.diag(0.01 * np.diagonal(hessian) + least + 1e-3))
        return lambda vector: inverse @ vector

    def _least_curvature(
        self, iterate: Iterate, found: Evaluation, diagonal: np.ndarray
    ) -> np.ndarray:
        """By default, enough that no step is longer than 1."""
        return np.abs(self._slopes(iterate, found))

    def _slopes(self, iterate: Iterate, found: Evaluation) -> np.ndarray:
        assert found.in_shares is not None
        (gain, cost), (in_logs, in_shares) = found.in_shares, self.jacobians(iterate)
        return in_shares @ (cost - gain) + in_logs @ found.partial_log_decay

    def _floors(self, found: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        """The children of each group of edges, and its b."""
        problem, alpha = self.problem, found.at.alpha
        assert found.in_shares is not None
        children = alpha * found.grad_log_intensity
        rates = problem.totals[found.edges.target] / problem.duration
        kept = children > 0
        by_group, cuts = np.histogram(
            np.log(rates[kept] / alpha[kept]), _FLOORS, weights=children[kept]
        )
        in_factors = max(found.at.shares @ found.in_shares[0] - children.sum(), 0)
        floors = np.r_[np.exp((cuts[:-1] + cuts[1:]) / 2), problem.events / problem.duration]
        return np.r_[by_group, in_factors], floors
