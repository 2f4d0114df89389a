"""Base rates, in coordinates in which no rate can turn negative.

The squares of a node's coordinates add up to about its number of background events. A Poisson
count's square root has the same variance whatever its mean, so the loss is nearly round in them.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.components.component import ROOT_CURVATURE, Inverse, Point, Term
from hawkes_dist.components.iterate import Arrays, Iterate
from hawkes_dist.components.scales import Scales
from hawkes_dist.model.baselines.basis import TimeBasis
from hawkes_dist.model.baselines.observed import with_unobserved
from hawkes_dist.model.baselines.product import Cells
from hawkes_dist.model.fields import ModelFields
from hawkes_dist.options.model_options import Baseline
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array


class Attribution(NamedTuple):
    """The events that a pass attributes to a product baseline. Each has a chance ρ of being so."""

    by_entry: list[np.ndarray]  # of each table
    by_node: np.ndarray
    information: np.ndarray  # by node: Σρ², which is less where attribution is in doubt
    cells: Cells  # given any table by sequence

    @classmethod
    def of(cls, point: Point) -> Attribution:
        found, shapes, cells = point.sums.background, point.at.shapes, point.x.scales.cells
        assert found is not None and shapes is not None and cells is not None
        by_node = (point.at.mu * point.sums.grad_mu)[:, 0]
        return cls(found.tables, by_node, found.scale, cells.given(shapes.tables))

    @property
    def certainty(self) -> float:
        """The information in an attributed event, as a share of that in a known one."""
        return self.information.sum() / (self.by_node.sum() + 1e-100)


def by_sequence(point: Point) -> tuple[np.ndarray, np.ndarray]:
    """Each sequence's background events: as a pass attributes them, and as the model expects.

    Their difference is the gradient of log L in the logarithm of a factor on that sequence's rates.
    """
    found, cells, shapes = point.once(Attribution.of), point.x.scales.cells, point.at.shapes
    assert cells is not None and shapes is not None
    rates = found.by_node * shapes.scale / point.x.scales.stats.observation.durations.clip(1e-300)
    return found.by_entry[-1][0], cells.expected(shapes.tables, rates)[1][-1][0]


@dataclass(frozen=True, eq=False)
class Background(Term):
    """Its array has `width` coordinates for each node, and then any that all nodes share.

    A product baseline multiplies constant rates, and is divided by its mean over the windows. So
    these stay mean rates, and the compensator does not depend on the product's factors.
    """

    basis: TimeBasis  # of the `observed` functions alone
    baseline: Baseline | None  # pinned to the events' clock
    observed: np.ndarray  # which of the baseline's functions some window reaches
    least_events: float  # that a fitted node's background may expect

    name = "base"

    @property
    def width(self) -> int:
        return 1

    @abstractmethod
    def rates(self, base: Array, scales: Scales) -> Array:
        """μ as a backend takes it: (nodes, basis functions)."""

    @abstractmethod
    def pull_back(self, base: Array, grad_rates: Array, scales: Scales) -> Array:
        """A gradient in the rates as a gradient in the coordinates."""

    @abstractmethod
    def from_counts(self, counts: Array, scales: Scales) -> Array:
        """The coordinates of constant rates with these numbers of background events."""

    def from_rates(self, mu: Array, scales: Scales) -> Array:
        """Coordinates near these rates. By default they have the same means, but are constant."""
        return self.from_counts((mu * scales.base_exposure).sum(1), scales)

    def constant_rates(self, count: float, scales: Scales) -> Array:
        """The rates that would give a node `count` background events, were it always observed."""
        pooled = scales.pooled
        return self.rates(
            self.from_counts(count * scales.device.ones(scales.nodes), pooled), pooled
        )

    def split(self, base: Array, scales: Scales) -> tuple[Array, Array]:
        """Each node's own coordinates as a row, and those that they share."""
        owned = scales.nodes * self.width
        return base[:owned].reshape(-1, self.width), base[owned:]

    def initial(self, x: Iterate, warm: Parameters | None) -> Arrays:
        """From cold, it has the events that the edges do not."""
        if warm is not None:
            return {"base": self.from_rates(warm.mu, x.scales)}
        counts = x.scales.device.put(x.scales.stats.totals) - x.by_target(x["weights"] ** 2)
        return {"base": self.from_counts(counts, x.scales)}

    def apply(self, x: Iterate, at: Parameters) -> Parameters:
        at = replace(at, mu=self.rates(x["base"], x.scales), basis=self.basis.for_backend)
        return _with_mean_of_one(at, x.scales)

    def gradient(self, point: Point) -> Array:
        scales = point.x.scales
        return self.pull_back(point.x["base"], scales.base_exposure - point.sums.grad_mu, scales)

    def preconditioner(self, point: Point) -> Inverse:
        return lambda vector: vector / ROOT_CURVATURE

    def em_step(self, point: Point) -> Arrays:
        """By default it moves only each node's level, and leaves the shape to L-BFGS."""
        xp, mu = point.x.scales.xp, point.at.mu
        ratio = (mu * point.sums.grad_mu).sum(1) / (
            (mu * point.x.scales.base_exposure).sum(1) + 1e-300
        )
        return self.scaled(point.x, xp.sqrt(xp.clip(ratio, 0, None)))

    def log_step(self, x: Iterate) -> Array:
        """A coordinate with a sign may start at zero, so it moves at least by a constant."""
        return x.scales.xp.abs(x["base"] / 2) + 0.5

    def target_counts(self, x: Iterate) -> Array:
        return (self.split(x["base"], x.scales)[0] ** 2).sum(1)

    def scaled(self, x: Iterate, factor: Array) -> Arrays:
        own, shared = self.split(x["base"], x.scales)
        return {"base": x.scales.xp.concatenate([(own * factor[:, None]).reshape(-1), shared])}

    def raised(self, x: Iterate, counts: Array) -> Array:
        """The coordinates with about `counts` more background events on each node."""
        xp, (own, shared) = x.scales.xp, self.split(x["base"], x.scales)
        more, _ = self.split(self.from_counts(counts, x.scales), x.scales)
        larger = xp.where(more > 0, xp.copysign(xp.hypot(own, more), own), own)
        return xp.concatenate([larger.reshape(-1), shared])

    def leaving(self, point: Point, step_fraction: float) -> Array:
        """Which coordinates the active set may put at exactly zero."""
        xp = point.x.scales.xp
        return xp.zeros_like(point.x["base"], dtype=xp.bool)

    def revised(self, point: Point, step_fraction: float) -> Array:
        """The coordinates without those that are `leaving`, and with any that re-enter."""
        return point.x["base"]

    def slope_curvature(self, point: Point) -> tuple[Array, Array]:
        """What the loss's slope adds to its curvature: along each node's level, and in each
        of its coordinates. By default that is unknown, and a small constant stands in."""
        return 1e-3, 0.0

    def floored(self, x: Iterate, at: Parameters) -> Parameters:
        mu = self._at_least(at.mu, self.constant_rates(self.least_events, x.scales), x.scales)
        return _with_mean_of_one(replace(at, mu=mu), x.scales)

    def _at_least(self, mu: Array, floor: Array, scales: Scales) -> Array:
        return mu + floor

    def export(self, point: Point, at: Parameters, fields: ModelFields) -> ModelFields:
        exposure = point.x.scales.device.fetch(point.x.scales.pooled.base_exposure)
        mu, shape = np.maximum(at.mu @ exposure, 0) / point.x.scales.duration, None
        if shapes := _with_mean_of_one(at, point.x.scales).shapes:
            return replace(fields, mu=mu * shapes.scale)
        if self.baseline is not None:
            shape = np.divide(at.mu, mu[:, None], out=np.zeros(at.mu.shape), where=mu[:, None] > 0)
            shape = with_unobserved(shape, self.observed)
        return replace(fields, mu=mu, baseline=self.baseline, shape=shape)

    def count_parameters(self, x: Iterate, at: Parameters) -> float:
        return int(np.count_nonzero(at.mu))

    def fingerprint(self) -> dict[str, Any]:
        return {
            "basis": self.basis.fingerprint(),
            "shared_shape": self.baseline is not None and self.baseline.shared,
            "baseline kind": self.baseline and self.baseline.kind,
        }


def _with_mean_of_one(at: Parameters, scales: Scales) -> Parameters:
    if at.shapes is None or scales.cells is None:
        return at
    durations = scales.stats.observation.durations.clip(1e-300)
    scale = durations / scales.cells.integrals(at.shapes.tables)
    return replace(at, shapes=at.shapes._replace(scale=scale))
