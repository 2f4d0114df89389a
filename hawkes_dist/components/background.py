"""The free parameters of base rates: coordinates in which no rate can turn negative.

The squares of a node's coordinates add up to about its number of background events. A Poisson
count's square root has the same variance whatever its mean, so the loss is nearly round in them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from hawkes_dist.events.statistics import EventStats
from hawkes_dist.model.baselines.basis import TimeBasis
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import Device


class BaseCoordinates(ABC):
    """A flat vector x: `width` coordinates for each node, then any that all nodes share.

    `grad_log_intensity` below is the gradient of Σ log λ in the rates. The loss's gradient in
    them is `exposure` less that. The defaults leave a shape to L-BFGS or Adam alone.
    """

    def __init__(self, stats: EventStats, exposure: Array, device: Device, width: int) -> None:
        self.exposure = exposure  # each basis function's integral over the windows
        self.width = width
        self.owned = self.size = stats.nodes * width
        self._device, self._xp, self._duration = device, device.xp, stats.duration

    @abstractmethod
    def rates(self, x: Array) -> Array:
        """mu as a backend takes it: (nodes, basis functions)."""

    @abstractmethod
    def pull_back(self, x: Array, grad_rates: Array) -> Array:
        """A gradient in the rates as a gradient in x."""

    @abstractmethod
    def from_counts(self, counts: Array) -> Array:
        """The coordinates of constant rates with these numbers of background events."""

    def from_rates(self, mu: Array) -> Array:
        """Coordinates near these rates. By default they have the same means, but are constant."""
        return self.from_counts(mu @ self.exposure)

    def constant_rates(self, count: float) -> Array:
        """The rates that give every node `count` background events."""
        return self.rates(self.from_counts(count * self._device.ones(self.owned // self.width)))

    def by_node(self, x: Array) -> Array:
        """Each node's own coordinates, as a row."""
        return x[: self.owned].reshape(-1, self.width)

    def scaled(self, x: Array, factor: Array) -> Array:
        """Each node's own coordinates times its factor."""
        owned = self.by_node(x) * factor[:, None]
        return self._xp.concatenate([owned.reshape(-1), x[self.owned :]])

    def raised(self, x: Array, counts: Array) -> Array:
        """About `counts` more background events on each node."""
        owned = self._xp.hypot(x, self.from_counts(counts))[: self.owned]
        return self._xp.concatenate([owned, x[self.owned :]])

    def at_least(self, mu: Array, floor: Array) -> Array:
        """Rates that are nowhere below the constant ones in `floor`."""
        return mu + floor

    def log_step(self, x: Array) -> Array:
        """How far each coordinate moves when its rate's logarithm moves by one, for Adam.

        A coordinate with a sign may start at zero, so it moves at least by a constant.
        """
        return self._xp.abs(x / 2) + 0.5

    def em_step(self, x: Array, grad_log_intensity: Array) -> Array:
        """The coordinates after a step of EM. By default it moves only each node's level."""
        mu = self.rates(x)
        ratio = (mu * grad_log_intensity).sum(1) / (mu @ self.exposure + 1e-300)
        return self.scaled(x, self._xp.sqrt(self._xp.clip(ratio, 0, None)))

    def fading(self, x: Array, grad_log_intensity: Array, step_fraction: float) -> Array:
        """Which coordinates the active set may put at exactly zero."""
        return self._xp.zeros_like(x, dtype=self._xp.bool)

    def woken(self, x: Array, grad_log_intensity: Array, step_fraction: float) -> Array:
        """The coordinates with those that are wrongly at zero lifted off it."""
        return x

    def slope_curvature(self, grad_log_intensity: Array) -> tuple[Array, Array]:
        """What the loss's slope adds to its curvature: along each node's level, and in each
        of its coordinates. By default that is unknown, and a small constant stands in."""
        return 1e-3, 0.0

    def rate_per_count(self) -> Array | None:
        """If each x² is the count of one rate: that rate for a count of 1, by basis function.

        The loss is then convex in x², which Newton steps and the optimality bound need.
        """
        return None


class RootCounts(BaseCoordinates):
    """For basis functions that are never negative: x² = mu·exposure, the events that each has."""

    def __init__(
        self, stats: EventStats, basis: TimeBasis, exposure: Array, device: Device
    ) -> None:
        super().__init__(stats, exposure, device, basis.size)
        shares = basis.flat_shape() * np.abs(device.fetch(exposure)) / stats.duration
        self._flat = device.put(np.sqrt(shares))

    def rates(self, x: Array) -> Array:
        return x.reshape(-1, self.width) ** 2 / self.exposure

    def pull_back(self, x: Array, grad_rates: Array) -> Array:
        return (2 * x.reshape(-1, self.width) * grad_rates / self.exposure).reshape(-1)

    def from_counts(self, counts: Array) -> Array:
        return (self._xp.sqrt(counts)[:, None] * self._flat).reshape(-1)

    def from_rates(self, mu: Array) -> Array:
        return self._xp.sqrt(mu * self.exposure).reshape(-1)

    def at_least(self, mu: Array, floor: Array) -> Array:
        return self._xp.maximum(mu, floor)

    def log_step(self, x: Array) -> Array:
        return x / 2

    def em_step(self, x: Array, grad_log_intensity: Array) -> Array:
        """A count becomes mu·grad_log_intensity: the events that are attributed to it."""
        return x * self._xp.sqrt(grad_log_intensity / self.exposure).reshape(-1)

    def fading(self, x: Array, grad_log_intensity: Array, step_fraction: float) -> Array:
        """Small counts that the loss pushes down: the steeper the slope, the larger they may be.

        The limit is half an event, since a rate that explains a whole one may be its only cause.
        """
        slope = (1 - grad_log_intensity / self.exposure).reshape(-1)
        return (slope > 0) & (x**2 <= self._xp.clip(step_fraction * 100 * slope, 0, 0.5))

    def woken(self, x: Array, grad_log_intensity: Array, step_fraction: float) -> Array:
        """At x = 0 the gradient in x vanishes, however steep it is in the count. A count that is
        a thousandth of what that slope asks for restarts at a part of one event."""
        descent = self._xp.clip(grad_log_intensity / self.exposure - 1, 0, 1).reshape(-1)
        return self._xp.where(x**2 < 1e-3 * descent, self._xp.sqrt(step_fraction * descent), x)

    def slope_curvature(self, grad_log_intensity: Array) -> tuple[Array, Array]:
        """With c = x², the second derivative in x holds the term 2·dL/dc."""
        grad_rates = self.exposure - grad_log_intensity
        along_level = 2 * self._xp.abs(grad_rates.sum(1)) / self._duration
        return along_level, 2 * self._xp.abs(grad_rates / self.exposure)

    def rate_per_count(self) -> Array:
        return 1 / self.exposure


class QuadraticForm(BaseCoordinates):
    """For basis functions with both signs: mu[b] = xᵀ·Q[b]·x / duration, with the basis's own Q."""

    def __init__(
        self, stats: EventStats, form: np.ndarray, exposure: Array, device: Device
    ) -> None:
        super().__init__(stats, exposure, device, form.shape[1])
        self._form = device.put(form / stats.duration)
        self._flat = device.put(np.eye(self.width)[0])

    def rates(self, x: Array) -> Array:
        x = x.reshape(-1, self.width)
        return self._xp.einsum("bij,pi,pj->pb", self._form, x, x)

    def pull_back(self, x: Array, grad_rates: Array) -> Array:
        x = x.reshape(-1, self.width)
        return 2 * self._xp.einsum("bij,pj,pb->pi", self._form, x, grad_rates).reshape(-1)

    def from_counts(self, counts: Array) -> Array:
        return (self._xp.sqrt(counts)[:, None] * self._flat).reshape(-1)

    def raised(self, x: Array, counts: Array) -> Array:
        xp, extra = self._xp, self.from_counts(counts)
        return xp.where(extra > 0, xp.copysign(xp.hypot(x, extra), x), x)


class SharedShape(BaseCoordinates):
    """A level for each node, then one shape: mu[p] = level[p]²·shape / N.

    The shape has the coordinates of a single node with N events, which keeps its scale like theirs.
    """

    def __init__(self, stats: EventStats, shape: BaseCoordinates, device: Device) -> None:
        super().__init__(stats, shape.exposure, device, width=1)
        self._shape, self._events = shape, stats.events
        self.size = self.owned + shape.width

    def rates(self, x: Array) -> Array:
        level, shape = x[: self.owned], x[self.owned :]
        return level[:, None] ** 2 * self._shape.rates(shape) / self._events

    def pull_back(self, x: Array, grad_rates: Array) -> Array:
        level, shape = x[: self.owned], x[self.owned :]
        grad_level = 2 * level * (grad_rates @ self._shape.rates(shape)[0])
        grad_shape = self._shape.pull_back(shape, (level**2 @ grad_rates)[None])
        return self._xp.concatenate([grad_level, grad_shape]) / self._events

    def from_counts(self, counts: Array) -> Array:
        flat = self._shape.from_counts(self._device.ones(1)) * self._events**0.5
        return self._xp.concatenate([self._xp.sqrt(counts), flat])


def coordinates_for(
    basis: TimeBasis, shared: bool, stats: EventStats, device: Device
) -> BaseCoordinates:
    exposure = device.put(basis.integrals(stats.starts, stats.ends))
    form = basis.quadratic_form()
    own: BaseCoordinates
    if form is None:
        own = RootCounts(stats, basis, exposure, device)
    else:
        own = QuadraticForm(stats, form, exposure, device)
    return SharedShape(stats, own, device) if shared else own


def count_free_rates(mu: np.ndarray, shared: bool) -> int:
    """The free parameters in fitted rates that are off their bound."""
    if shared:
        return int(np.count_nonzero(mu.any(axis=1))) + mu.shape[1] - 1
    return int(np.count_nonzero(mu))


class NoRates(BaseCoordinates):
    """Base rates that are held at zero. Each node has a coordinate, which stays at zero too."""

    def rates(self, x: Array) -> Array:
        return 0 * x[:, None]

    def pull_back(self, x: Array, grad_rates: Array) -> Array:
        return 0 * x

    def from_counts(self, counts: Array) -> Array:
        return 0 * counts
