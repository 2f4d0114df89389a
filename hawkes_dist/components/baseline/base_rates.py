"""The coordinates of each kind of `Background`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hawkes_dist.components.baseline.background import Background
from hawkes_dist.components.component import Point
from hawkes_dist.components.iterate import Arrays, Iterate
from hawkes_dist.components.scales import Scales
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array


class RateCounts(Background):
    """For basis functions that are never negative: x² = mu·exposure, the events that each has."""

    couples_targets = False

    @property
    def width(self) -> int:
        return self.basis.size

    def rates(self, base: Array, scales: Scales) -> Array:
        return base.reshape(-1, self.width) ** 2 / scales.base_exposure

    def pull_back(self, base: Array, grad_rates: Array, scales: Scales) -> Array:
        return (2 * base.reshape(-1, self.width) * grad_rates / scales.base_exposure).reshape(-1)

    def from_counts(self, counts: Array, scales: Scales) -> Array:
        xp, flat = scales.xp, scales.device.put(self.basis.flat_shape())
        shares = flat * xp.abs(scales.base_exposure) / scales.durations[:, None]
        return (xp.sqrt(counts)[:, None] * xp.sqrt(shares)).reshape(-1)

    def from_rates(self, mu: Array, scales: Scales) -> Array:
        return scales.xp.sqrt(mu * scales.base_exposure).reshape(-1)

    def em_step(self, point: Point) -> Arrays:
        """A count becomes the events that are attributed to it."""
        return {"base": point.x["base"] * point.x.scales.xp.sqrt(self.gain_per_cost(point))}

    def log_step(self, x: Iterate) -> Array:
        return x["base"] / 2

    def gain_per_cost(self, point: Point) -> Array:
        """The loss's gradient in each count is 1 less this."""
        return (point.sums.grad_mu / point.x.scales.base_exposure).reshape(-1)

    def leaving(self, point: Point, step_fraction: float) -> Array:
        """Small counts that the loss pushes down: the steeper the slope, the larger they may be.

        The limit is half an event, since a rate that explains a whole one may be its only cause.
        """
        slope = 1 - self.gain_per_cost(point)
        largest = point.x.scales.xp.clip(step_fraction * 100 * slope, 0, 0.5)
        return (slope > 0) & (point.x["base"] ** 2 <= largest)

    def revised(self, point: Point, step_fraction: float) -> Array:
        """At x = 0 the gradient in x vanishes, however steep it is in the count. A count that is
        a thousandth of what that slope asks for re-enters at a part of one event."""
        xp, base = point.x.scales.xp, point.x["base"] * ~self.leaving(point, step_fraction)
        descent = xp.clip(self.gain_per_cost(point) - 1, 0, 1)
        return xp.where(base**2 < 1e-3 * descent, xp.sqrt(step_fraction * descent), base)

    def slope_curvature(self, point: Point) -> tuple[Array, Array]:
        """With c = x², the second derivative in x holds the term 2·dL/dc."""
        scales = point.x.scales
        grad_rates = scales.base_exposure - point.sums.grad_mu
        along_level = 2 * scales.xp.abs(grad_rates.sum(1)) / scales.durations
        return along_level, 2 * scales.xp.abs(grad_rates / scales.base_exposure)

    def _at_least(self, mu: Array, floor: Array, scales: Scales) -> Array:
        return scales.xp.maximum(mu, floor)


class QuadraticRates(Background):
    """For basis functions with both signs: mu[b] = xᵀ·Q[b]·x / duration, with the basis's own Q."""

    @cached_property
    def _form(self) -> np.ndarray:
        return np.asarray(self.basis.quadratic_form())

    @property
    def width(self) -> int:
        return self._form.shape[1]

    def rates(self, base: Array, scales: Scales) -> Array:
        base, form = base.reshape(-1, self.width), scales.device.put(self._form / scales.duration)
        return scales.xp.einsum("bij,pi,pj->pb", form, base, base)

    def pull_back(self, base: Array, grad_rates: Array, scales: Scales) -> Array:
        base, form = base.reshape(-1, self.width), scales.device.put(self._form / scales.duration)
        return 2 * scales.xp.einsum("bij,pj,pb->pi", form, base, grad_rates).reshape(-1)

    def from_counts(self, counts: Array, scales: Scales) -> Array:
        flat = scales.device.put(np.eye(self.width)[0])
        return (scales.xp.sqrt(counts)[:, None] * flat).reshape(-1)


@dataclass(frozen=True, eq=False)
class SharedRates(Background):
    """A level for each node, then one shape: mu[p] = level[p]²·shape / N.

    The shape has the coordinates of a single node with N events, which keeps its scale like theirs.
    """

    shape: Background

    def rates(self, base: Array, scales: Scales) -> Array:
        level, shape = self.split(base, scales)
        return level**2 * self.shape.rates(shape, scales.pooled) / scales.events

    def pull_back(self, base: Array, grad_rates: Array, scales: Scales) -> Array:
        level, shape = base[: scales.nodes], base[scales.nodes :]
        grad_level = 2 * level * (grad_rates @ self.shape.rates(shape, scales.pooled)[0])
        grad_shape = self.shape.pull_back(shape, (level**2 @ grad_rates)[None], scales.pooled)
        return scales.xp.concatenate([grad_level, grad_shape]) / scales.events

    def from_counts(self, counts: Array, scales: Scales) -> Array:
        flat = self.shape.from_counts(scales.device.ones(1), scales.pooled) * scales.events**0.5
        return scales.xp.concatenate([scales.xp.sqrt(counts), flat])

    def count_parameters(self, x: Iterate, at: Parameters) -> float:
        return int(np.count_nonzero(at.mu.any(axis=1))) + at.mu.shape[1] - 1


class NoRates(Background):
    """Base rates that are fixed at zero. Each node has a coordinate, which stays at zero too."""

    def rates(self, base: Array, scales: Scales) -> Array:
        return 0 * base[:, None]

    def pull_back(self, base: Array, grad_rates: Array, scales: Scales) -> Array:
        return 0 * base

    def from_counts(self, counts: Array, scales: Scales) -> Array:
        return 0 * counts

    def fingerprint(self) -> dict[str, Any]:
        return super().fingerprint() | {"no background": True}
