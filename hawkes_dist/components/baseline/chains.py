"""`smoothing` for a trend, at a cost linear in its steps.

A trend's prior is a random walk, so its posterior is a Kalman filter's. Let bin i have the
precision d_i from the data, and h_i = s_i + d_i·θ_i. Integrating out the bins in turn leaves

    q_i = d_i + q_{i-1} / (1 + σ²·q_{i-1}),    m_i = h_i + m_{i-1} / (1 + σ²·q_{i-1}).

Each bin but the last then adds σ²·m² / 2(1 + σ²·q) - log(1 + σ²·q) / 2 to the marginal
log-likelihood, and the last, which has no prior, m² / 2q - log(q) / 2. A constant has σ = 0.
"""

from __future__ import annotations

import numpy as np

from hawkes_dist.components.baseline.smoothing import SPREADS
from hawkes_dist.components.component import Smoothing


class Chain:
    """As `Modes`."""

    def __init__(self, shares: np.ndarray) -> None:
        self._shares = shares

    def solved(self, vectors: np.ndarray, information: np.ndarray, spread: float) -> np.ndarray:
        """The nodes' tridiagonal systems are laid end to end."""
        from scipy.linalg import solveh_banded

        stiffness, neighbours = spread**-2 + 1e-3, np.r_[1, np.full(len(self._shares) - 2, 2), 1]
        diagonal = np.outer(information + 1e-3, self._shares) + stiffness * neighbours * (1 + 1e-12)
        above = np.full(diagonal.shape, -stiffness)
        above[:, 0] = 0
        bands = np.array([above.ravel(), diagonal.ravel()])
        return solveh_banded(bands, vectors.ravel(), check_finite=False).reshape(vectors.shape)

    def best(
        self, coefficients: np.ndarray, slopes: np.ndarray, information: np.ndarray
    ) -> Smoothing:
        precision = np.outer(information + 1e-100, self._shares)
        centred = coefficients - coefficients @ self._shares[:, None]
        pulls, variance = slopes + precision * centred, np.r_[0, SPREADS**2][:, None]
        # `rise` is dq / d log σ², from which come the effective parameters, d(2·cost) / d log σ².
        q, m, rise, fit, cost, parameters = np.zeros((6, len(variance), len(information)))
        for own, pull in zip(precision.T, pulls.T, strict=True):
            kept = 1 / (1 + variance * q)
            fit += variance * m * m * kept
            cost -= np.log(kept)
            parameters += variance * (q + rise) * kept
            rise = (rise - variance * q * q) * kept * kept
            q, m = own + q * kept, pull + m * kept
        fit, cost = (fit + m * m / q).sum(axis=1) / 2, (cost + np.log(q)).sum(axis=1) / 2
        gain, cost = (fit - cost)[1:] - (fit - cost)[0], cost[1:] - cost[0]
        best, parameters = int(gain.argmax()), (parameters + rise / q).sum(axis=1)[1:]
        return Smoothing(*(float(each[best]) for each in (SPREADS, gain, parameters, cost)))
