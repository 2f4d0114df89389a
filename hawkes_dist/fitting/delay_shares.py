"""One distribution of delays for all edges: a mixture of the kernels, with the shares x² / Σx²."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hawkes_dist.fitting.iterate import Iterate, Part
from hawkes_dist.fitting.problem import Evaluation, Problem
from hawkes_dist.scan.backend import Parameters

_GRID_RATIO = 4.0
_MOST_ON_GRID = 16
_LOG_STEP = 0.5  # of an integral over delays
_MERGING_STEPS = 300
_FLOORS = 12  # groups of edges, by how far they stand above the rest of their target's intensity


@dataclass(frozen=True)
class DelayShares(Part):
    problem: Problem

    field = "shares"

    def applied(self, iterate: Iterate, at: Parameters) -> Parameters:
        return replace(at, shares=self.of(iterate) ** 2 / np.sum(self.of(iterate) ** 2))

    def gradient(self, iterate: Iterate, found: Evaluation) -> np.ndarray:
        x = self.of(iterate)
        return 2 * x * self._slopes(found) / (x @ x)

    def em_step(self, iterate: Iterate, found: Evaluation) -> np.ndarray:
        assert found.in_shares is not None
        gain, cost = found.in_shares
        x = self.of(iterate) * np.sqrt((gain + 1e-100) / (cost + 1e-100))
        return x / np.linalg.norm(x)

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
        x, shares, gamma = self.of(iterate), found.at.shares, found.at.gamma
        assert shares is not None
        lag = _lags(gamma)
        reach, densities = np.outer(gamma, lag), _densities(gamma, lag)
        mixture, (children, floors) = shares @ densities, self._floors(found)
        weight = children @ (_LOG_STEP * lag / (mixture + floors[:, None]))
        in_shares = (densities - mixture) * (2 * x / (x @ x))[:, None]
        slopes = np.vstack([in_shares, (shares * movable)[:, None] * densities * (1 - reach)])
        hessian = (slopes * weight) @ slopes.T
        # The length of x means nothing, and a share near zero has only its slope to go by.
        typical = np.diagonal(hessian)[: len(x)].mean()
        least = np.r_[
            2 * np.abs(self._slopes(found)) / (x @ x) + 0.01 * typical,
            np.abs(found.partial_log_decay),
        ]
        inverse = np.linalg.inv(hessian + np.diag(0.01 * np.diagonal(hessian) + least + 1e-3))
        return lambda vector: inverse @ vector

    def log_step(self, iterate: Iterate) -> np.ndarray:
        return self.of(iterate) / 2

    def _slopes(self, found: Evaluation) -> np.ndarray:
        """The loss's gradient in each share, where all the others give way."""
        assert found.in_shares is not None
        gain, cost = found.in_shares
        return cost - gain - found.at.shares @ (cost - gain)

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


def decay_grid(slowest: float, fastest: float, through: float | None = None) -> np.ndarray:
    """Decays, fastest first, close enough for a mixture of them to stand for any between."""
    through = through or slowest
    fastest = max(fastest, through, slowest * _GRID_RATIO)
    ratio = max(_GRID_RATIO, (fastest / slowest) ** (1 / (_MOST_ON_GRID - 2)))
    lowest, highest = np.rint(np.log(np.array([slowest, fastest]) / through) / np.log(ratio))
    return np.maximum(through * ratio ** np.arange(highest, lowest - 1, -1), slowest)


def merged(
    gamma: np.ndarray, shares: np.ndarray, kernels: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """The mixture of so many kernels that is nearest to another, by EM on its delays.

    Returns its decays, its shares, and the log L that each child loses by it.
    """
    lag = _lags(gamma)
    density = shares @ _densities(gamma, lag)
    mass = density * lag / (density @ lag)
    # Half by the children's quantiles and half evenly, so that a small far kernel can be found.
    order = np.cumsum(mass + (mass > 1e-3) / np.sum(mass > 1e-3)) / 2
    decays = 1 / np.interp((np.arange(kernels) + 0.5) / kernels, order, lag)
    parts = np.full(kernels, 1 / kernels)
    for _ in range(_MERGING_STEPS):
        chances = parts[:, None] * _densities(decays, lag) + 1e-300
        children = chances / chances.sum(axis=0) * mass
        parts = children.sum(axis=1)
        decays = parts / (children @ lag)
    lost = mass @ np.log((density + 1e-300) / (parts @ _densities(decays, lag) + 1e-300))
    return decays, parts / parts.sum(), float(lost)


def _lags(gamma: np.ndarray) -> np.ndarray:
    """Delays that cover all the kernels, evenly in log t."""
    return np.exp(np.arange(np.log(1e-3 / gamma.max()), np.log(15 / gamma.min()), _LOG_STEP))


def _densities(gamma: np.ndarray, lag: np.ndarray) -> np.ndarray:
    return gamma[:, None] * np.exp(-np.outer(gamma, lag))
