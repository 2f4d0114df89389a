"""Intervals for each pair's α over all its kernels, and for the spectral radius.

The delta method fails for the radius. An absent edge can only err upward, and if it closes a loop
it raises the radius by a root of its size. And where several nodes excite themselves alike, the
radius takes the largest of their errors. So its bias and spread come from a parametric bootstrap on
the normal approximation to the fit, made twice: as if the faint edges were real, and as if they
were noise. An absent edge is fitted at exactly 0 half the time, so about as many of the faint ones
are noise as there are zeros. The square of that share weighs the two, since a faint edge that is
real is sometimes fitted at 0 as well.
"""

from __future__ import annotations

from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hawkes_dist.model import graph
from hawkes_dist.model.pairs import Pairs

_FAINT = 2.0  # standard errors
_DRAWS, _FEWER_DRAWS, _MANY_NODES = 200, 40, 40  # an eigenvalue of many nodes is slow to find
_WIDER = 1.1  # than the radius's own spread, since the bias that is taken off is an estimate too


class TargetErrors(NamedTuple):
    """Of one target's pairs. With the shared parameters fixed, targets are independent."""

    pairs: np.ndarray  # their numbers
    own: np.ndarray  # their covariance then
    leverage: np.ndarray  # how they move with the shared parameters

    @classmethod
    def of(cls, pair: np.ndarray, covariance: np.ndarray, leverage: np.ndarray) -> TargetErrors:
        """From its edges', given the number of each one's pair."""
        pairs = np.unique(pair)
        summing = 1.0 * (pairs[:, None] == pair)
        return cls(pairs, summing @ covariance @ summing.T, summing @ leverage)


class PairErrors(NamedTuple):
    size: int
    targets: list[TargetErrors]  # those whose errors are known
    shared: np.ndarray  # the shared parameters' covariance

    def covariances(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for pairs, own, leverage in self.targets:
            yield pairs, own + leverage @ self.shared @ leverage.T

    def variances(self) -> np.ndarray:
        found = np.full(self.size, np.nan)
        for pairs, covariance in self.covariances():
            found[pairs] = np.diagonal(covariance)
        return found

    def draws(self, count: int) -> np.ndarray:
        """[draw, pair]. The seed is fixed, so the draws are given their exact mean and spread."""
        normal = np.random.default_rng(0).normal(size=(count // 2, self.size + len(self.shared)))
        left, _, right = np.linalg.svd(normal, full_matrices=False)
        normal = left @ right * max(normal.shape) ** 0.5
        found, common = (
            np.zeros((len(normal), self.size)),
            normal[:, self.size :] @ _root(self.shared),
        )
        for pairs, own, leverage in self.targets:
            found[:, pairs] = normal[:, pairs] @ _root(own) + common @ leverage.T
        return np.r_[found, -found]


def _root(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


def radius_interval(pairs: Pairs, errors: PairErrors, level: float) -> list[float]:
    """The estimate, its standard error, and the interval's ends."""
    radius, variances = graph.spectral_radius(pairs), errors.variances()
    if np.isnan(variances).all():
        return [radius, np.nan, np.nan, np.nan]

    def bias_and_spread(truth: np.ndarray, noise: np.ndarray) -> tuple[float, float]:
        weights = np.maximum([truth, *(truth + noise)], 0)
        radii = np.array([graph.spectral_radius(pairs._replace(weight=each)) for each in weights])
        return radii[1:].mean() - radii[0], radii[1:].std()

    noise = errors.draws(_DRAWS if pairs.nodes <= _MANY_NODES else _FEWER_DRAWS)
    if_real = if_noise = bias_and_spread(pairs.weight, noise)
    faint = pairs.weight**2 < _FAINT**2 * variances
    if faint.any():
        # A faint edge's error is then above zero, and the target's other edges make way for it.
        truth, upward = pairs.weight.copy(), noise.copy()
        for own, covariance in errors.covariances():
            some = faint[own]
            follow = np.linalg.lstsq(covariance[some][:, some], covariance[some])[0]
            truth[own] -= pairs.weight[own[some]] @ follow
            upward[:, own] += 2 * np.maximum(-noise[:, own[some]], 0) @ follow
        if_noise = bias_and_spread(truth, upward)
    share = min((pairs.nodes**2 - errors.size + 1) / max(faint.sum(), 1), 1)
    centre = radius - if_real[0] - share**2 * (if_noise[0] - if_real[0])
    error = max(if_real[1], if_noise[1])
    reach = NormalDist().inv_cdf((1 + level) / 2) * _WIDER * error
    return [radius, error, max(min(centre - reach, radius), 0), max(centre + reach, radius)]
