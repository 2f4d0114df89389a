"""How smooth a factor of the baseline is, by empirical Bayes.

The prior on its coefficients θ is a random walk: -log p = θᵀ·R·θ / 2σ², where σ is the *spread*.
Near a fit, log L is about quadratic in θ, with the curvature a·G: a events' worth of information,
which G shares out among the bins. In coordinates where Vᵀ·G·V = diag(g) and Vᵀ·R·V = diag(1 - g),
each coordinate c has the precision d = a·g from the data and q = (1 - g) / σ² from the prior. With
s the slope of log L in it, integrating it out gives, against a factor that is constant,

    (s + d·c)² / 2(d + q) - log(1 + d / q) / 2.

The spread is the one at which that is largest, summed over coordinates and over nodes.
"""

from __future__ import annotations

import numpy as np

from hawkes_dist.components.baseline.product_design import Factor
from hawkes_dist.components.component import Smoothing

SPREADS = np.geomspace(1e-4, 5, 60)  # from flat to free, in steps of a fifth


class Modes:
    """The coordinates above, for bins that have these shares of the events."""

    def __init__(self, factor: Factor, shares: np.ndarray) -> None:
        from scipy.linalg import eigh

        design = factor.design
        if factor.baseline.kind == "fourier":  # other designs hold a constant, which takes the mean
            design = design - shares @ design
        metric = (design.T * shares) @ design
        self._whole = metric + factor.roughness
        from_data, self._vectors = eigh(metric, self._whole)
        self._from_data = np.clip(from_data, 0, 1)

    def solved(self, vectors: np.ndarray, information: np.ndarray, spread: float) -> np.ndarray:
        """Each node's row, times the inverse of its a·G + R / σ²."""
        curvature = np.outer(information, self._from_data) + (1 - self._from_data) / spread**2
        return (vectors @ self._vectors / (curvature + 1e-3)) @ self._vectors.T

    def best(
        self, coefficients: np.ndarray, slopes: np.ndarray, information: np.ndarray
    ) -> Smoothing:
        """Each argument has a row for each node, or one for them all."""
        varying = self._from_data < 1 - 1e-9  # a constant is the node's level, and has no prior
        vectors, from_data = self._vectors[:, varying], self._from_data[varying]
        precision = np.outer(information, from_data)
        squares = (slopes @ vectors + precision * (coefficients @ self._whole @ vectors)) ** 2

        def at(spread: float) -> Smoothing:
            prior = (1 - from_data) / spread**2
            cost = float(np.log1p(precision / prior).sum() / 2)
            gain = float(np.sum(squares / (precision + prior)) / 2) - cost
            return Smoothing(spread, gain, float(np.sum(precision / (precision + prior))), cost)

        return max(map(at, SPREADS.tolist()), key=lambda found: found.gain)


def best_with_bends(
    factor: Factor,
    shares: np.ndarray,
    coefficients: np.ndarray,
    slopes: np.ndarray,
    information: np.ndarray,
) -> Smoothing:
    """Of a trend whose slope is the random walk. Growth and slow waves are far likelier under that,
    and the wandering rate of slow excitation is not."""
    size = len(shares)
    rises, bends = (np.diff(np.eye(size), order, axis=0) for order in (1, 2))
    smoother = factor._replace(
        design=np.eye(size), roughness=bends.T @ bends + rises.T @ rises / size**2
    )
    return Modes(smoother, shares).best(coefficients, slopes, information)
