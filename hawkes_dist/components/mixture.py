"""A shared distribution of delays that is any mixture of the kernels, with the shares x² / Σx²."""

from __future__ import annotations

import numpy as np

from hawkes_dist.components.delay_grid import densities, lags
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.components.shared_shape import SharedDelays
from hawkes_dist.fitting.objective import Evaluation

_GRID_RATIO = 4.0
_MOST_ON_GRID = 16
_MERGING_STEPS = 300


class DelayShares(SharedDelays):
    def mixture(self, iterate: Iterate) -> tuple[np.ndarray, np.ndarray]:
        return iterate.gamma, self.of(iterate) ** 2 / np.sum(self.of(iterate) ** 2)

    def jacobians(self, iterate: Iterate) -> tuple[np.ndarray, np.ndarray]:
        x, identity = self.of(iterate), np.eye(len(iterate.gamma))
        in_shares = (identity - self.mixture(iterate)[1]) * (2 * x / (x @ x))[:, None]
        return np.r_[0 * identity, identity], np.r_[in_shares, 0 * identity]

    def by_decay(self, found: Evaluation) -> np.ndarray:
        assert found.at.shares is not None
        return found.at.shares

    def em_step(self, iterate: Iterate, found: Evaluation) -> np.ndarray:
        assert found.in_shares is not None
        gain, cost = found.in_shares
        x = self.of(iterate) * np.sqrt((gain + 1e-100) / (cost + 1e-100))
        return x / np.linalg.norm(x)

    def log_step(self, iterate: Iterate) -> np.ndarray:
        return self.of(iterate) / 2

    def _least_curvature(
        self, iterate: Iterate, found: Evaluation, diagonal: np.ndarray
    ) -> np.ndarray:
        """The length of x means nothing, and a share near zero has only its slope to go by."""
        assert found.in_shares is not None
        x, (gain, cost) = self.of(iterate), found.in_shares
        slopes = cost - gain - self.by_decay(found) @ (cost - gain)
        of_shares = 2 * np.abs(slopes) / (x @ x) + 0.01 * diagonal[: len(x)].mean()
        return np.r_[of_shares, np.abs(found.partial_log_decay)]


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
    lag = lags(gamma)
    density = shares @ densities(gamma, lag)
    mass = density * lag / (density @ lag)
    # Half by the children's quantiles and half evenly, so that a small far kernel can be found.
    order = np.cumsum(mass + (mass > 1e-3) / np.sum(mass > 1e-3)) / 2
    decays = 1 / np.interp((np.arange(kernels) + 0.5) / kernels, order, lag)
    parts = np.full(kernels, 1 / kernels)
    for _ in range(_MERGING_STEPS):
        chances = parts[:, None] * densities(decays, lag) + 1e-300
        children = chances / chances.sum(axis=0) * mass
        parts = children.sum(axis=1)
        decays = parts / (children @ lag)
    lost = mass @ np.log((density + 1e-300) / (parts @ densities(decays, lag) + 1e-300))
    return decays, parts / parts.sum(), float(lost)
