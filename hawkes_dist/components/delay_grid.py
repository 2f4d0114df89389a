"""Mixtures' delay densities on a grid in log t."""

from __future__ import annotations

import numpy as np

from hawkes_dist.model.power_law import PowerLaw

LOG_STEP = 0.5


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
