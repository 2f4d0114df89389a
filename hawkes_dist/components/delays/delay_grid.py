"""Mixtures of kernels, compared by their delay densities on a grid in log t."""

from __future__ import annotations

import numpy as np

from hawkes_dist.model.power_law import PowerLaw

LOG_STEP = 0.5  # an exponential's density is about 2.4 wide in log t
_GRID_RATIO = 4.0  # a kernel halfway between two of these is 94% correlated with each
_MOST_ON_GRID = 16  # the most kernels that the quickest sweeps take as one mixture
_MERGING_STEPS = 300  # of EM, which is slow here, but takes no pass


def lags(gamma: np.ndarray) -> np.ndarray:
    """Delays that cover all the kernels, evenly in log t."""
    return np.exp(np.arange(np.log(1e-3 / gamma.max()), np.log(15 / gamma.min()), LOG_STEP))


def densities(gamma: np.ndarray, lag: np.ndarray) -> np.ndarray:
    return gamma[:, None] * np.exp(-np.outer(gamma, lag))


def nearest_law(gamma: np.ndarray, shares: np.ndarray, horizon: float) -> tuple[PowerLaw, float]:
    """To a mixture's delays, on a coarse grid; and the log L that each child loses by it."""
    lag = lags(gamma)
    lag = lag[lag < max(horizon, lag[1])]
    density = shares @ densities(gamma, lag) + 1e-300
    density /= density @ lag
    c, p = np.meshgrid(
        np.geomspace(0.01 / gamma.max(), 10 / gamma.min(), 80), np.geomspace(0.3, 4, 40)
    )
    tried = (1 + lag / c.reshape(-1, 1)) ** -p.reshape(-1, 1)
    lost = np.log(density * (tried @ lag)[:, None] / tried) @ (density * lag)
    best = lost.argmin()
    return PowerLaw(float(c.flat[best]), float(p.flat[best]), horizon), float(lost[best])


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
