"""Coordinates for base rates, in which they cannot turn negative and the loss is nearly round."""

from __future__ import annotations

import numpy as np

from hawkes_dist.fitting.problem import Problem
from hawkes_dist.model.baselines.basis import Waves
from hawkes_dist.scan.carry import Array


def _modulus_form(harmonics: int) -> np.ndarray:
    """Q such that Q(c, c) is the Fourier series of |Σ_h (c[h] + i·c[H + 1 + h])·exp(i·h·θ)|².

    By the Fejér-Riesz theorem these are exactly the series that are nowhere negative.
    """
    angles = np.linspace(0, 2 * np.pi, 2 * harmonics + 1, endpoint=False)[:, None]
    waves = np.exp(1j * angles * np.arange(harmonics + 1))
    parts = np.hstack([waves, 1j * waves])
    samples = (parts[:, :, None] * parts[:, None, :].conj()).real
    design = np.hstack([waves.real, waves.imag[:, 1:]])
    return np.tensordot(np.linalg.inv(design), samples, 1)


class BaseChart:
    """Each node owns `width` coordinates, whose squares add up to its background count.

    With a shared shape a node owns one, and the shape's coordinates follow the last node's.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, basis = problem, problem.settings.basis
        self._form: Array | None = None
        flat = np.sqrt(np.abs(problem.device.fetch(problem.base_exposure)) / problem.duration)
        if isinstance(basis, Waves):
            self._form = problem.device.put(_modulus_form(basis.count) / problem.duration)
            flat = np.eye(2 * basis.count + 2)[0]
        self._flat = problem.device.put(flat)
        self._shared = problem.settings.shared_shape
        self.width = 1 if self._shared else len(flat)
        self.owned = problem.nodes * self.width
        self.size = self.owned + len(flat) * self._shared
        self.linear = self._form is None and not self._shared  # a rate for each coordinate

    def locate(self, mu: Array) -> Array:
        """Coordinates for these rates: exactly if `linear`, else with the same means, but flat."""
        problem, xp = self._problem, self._problem.xp
        if self.linear:
            return xp.sqrt(mu * problem.base_exposure).reshape(-1)
        return self.level(mu @ problem.base_exposure)

    def level(self, counts: Array) -> Array:
        """Coordinates for constant rates with these background counts."""
        xp = self._problem.xp
        if self._shared:
            return xp.concatenate([xp.sqrt(counts), self._flat * self._problem.events**0.5])
        return (xp.sqrt(counts)[:, None] * self._flat).reshape(-1)

    def scaled(self, x: Array, factor: Array) -> Array:
        """Each node's own coordinates times its factor."""
        owned = x[: self.owned].reshape(len(factor), -1) * factor[:, None]
        return self._problem.xp.concatenate([owned.reshape(-1), x[self.owned :]])

    def raised(self, x: Array, counts: Array) -> Array:
        """About `counts` more background events on each node."""
        xp, extra = self._problem.xp, self.level(counts)
        if self._form is not None and not self._shared:
            return xp.where(extra > 0, xp.copysign(xp.hypot(x, extra), x), x)
        return xp.concatenate([xp.hypot(x, extra)[: self.owned], x[self.owned :]])

    def at_least(self, mu: Array, floor: Array) -> Array:
        """Rates that are nowhere below a constant one."""
        return self._problem.xp.maximum(mu, floor) if self.linear else mu + floor

    def rates(self, x: Array) -> Array:
        if not self._shared:
            return self._shapes(x.reshape(-1, self.width))
        return (
            x[: self.owned, None] ** 2 * self._shapes(x[None, self.owned :]) / self._problem.events
        )

    def pull_back(self, x: Array, by_rate: Array) -> Array:
        if not self._shared:
            return self._pull_back_shapes(x.reshape(-1, self.width), by_rate).reshape(-1)
        level, shape = x[: self.owned], x[None, self.owned :]
        by_level = 2 * level * (by_rate @ self._shapes(shape)[0])
        by_shape = self._pull_back_shapes(shape, (level**2 @ by_rate)[None])[0]
        return self._problem.xp.concatenate([by_level, by_shape]) / self._problem.events

    def _shapes(self, x: Array) -> Array:
        if self._form is None:
            return x**2 / self._problem.base_exposure
        return self._problem.xp.einsum("bij,pi,pj->pb", self._form, x, x)

    def _pull_back_shapes(self, x: Array, by_rate: Array) -> Array:
        if self._form is None:
            return 2 * x * by_rate / self._problem.base_exposure
        return 2 * self._problem.xp.einsum("bij,pj,pb->pi", self._form, x, by_rate)
