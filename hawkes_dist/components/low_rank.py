"""A low-rank α, alone or beside the edges.

An entry of U is like an edge to one target from a blend of sources, and an entry of V like an edge
from one source to a blend of targets. So each has a count, and an h as in `curvature`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hawkes_dist.components import curvature, penalties
from hawkes_dist.components.component import ROOT_CURVATURE, Excitation, Inverse, Point
from hawkes_dist.components.edge_weights import OnEdges
from hawkes_dist.components.factorisation import Factorisation, gradient_in_factors
from hawkes_dist.components.iterate import Arrays, Iterate
from hawkes_dist.model.fields import ModelFields
from hawkes_dist.options.model_options import Penalty
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.factors import Factors


@dataclass(frozen=True, eq=False)
class Factored(Excitation):
    """Its array is the x of a `Factorisation`. A cold start has none until the edges are known."""

    form: Factorisation

    name = "factors"

    def initial(self, x: Iterate, warm: Parameters | None) -> Arrays:
        if warm is None or warm.factors is None:
            return {}
        exposure = x.exposure.reshape(x.slices, -1, 1)
        counts = Factors(warm.factors.targets, warm.factors.sources * exposure)
        return {"factors": self.form.balanced(counts, x.scales.device)}

    def scaled(self, x: Iterate, factor: Array) -> Arrays:
        targets, sources = x["factors"]
        return {"factors": x.scales.xp.stack([targets * factor[:, None], sources])}

    def count_parameters(self, x: Iterate, at: Parameters) -> float:
        return x.slices * self.form.rank * (2 * x.scales.nodes - self.form.rank)

    def fingerprint(self) -> dict[str, Any]:
        return {"rank": self.form.rank}


class LowRankOnEdges(Factored, OnEdges):
    """The product's entries at the iterate's edges, for a mask or a penalty that needs them.

    An iterate that has it has no `EdgeWeights`.
    """

    def counts(self, x: Iterate) -> Array:
        return self.form.counts(x["factors"]).entries(
            x.edges.kernel, x.edges.target, x.edges.source
        )

    def gradient(self, point: Point) -> Array:
        x, device = point.x["factors"], point.x.scales.device
        in_counts = gradient_in_factors(
            self.form.counts(x), point.x.edges, point.grad_counts, device
        )
        return self.form.pull_back(x, in_counts, device).reshape(-1)

    def count_parameters(self, x: Iterate, at: Parameters) -> float:
        return min(int(np.count_nonzero(at.alpha)), super().count_parameters(x, at))


@dataclass(frozen=True, eq=False)
class LowRank(Factored):
    """The product itself, which backends scan in factor space."""

    edge_penalty: Penalty
    beside_edges: bool  # that are chosen

    @property
    def pseudo_count(self) -> float:
        """Beside chosen edges, each node has half an event on each side of the low-rank part, so
        that any node can follow any other, however rare."""
        return 0.5 / self.form.rank if self.beside_edges else 0.0

    @property
    def prefers_em(self) -> bool:
        """While the columns are still finding their nodes, no other method does better."""
        return self.beside_edges

    def apply(self, x: Iterate, at: Parameters) -> Parameters:
        return replace(at, factors=_per_exposure(self.form.counts(x["factors"]), x))

    def penalty(self, x: Iterate, at: Parameters) -> float:
        assert at.factors is not None
        value, xp = 0.0, x.scales.xp
        if self.edge_penalty:
            value += x.scales.events * penalties.of_factors(self.edge_penalty, at.factors, xp)[0]
        if self.pseudo_count:  # -Σ log(entry / its column's mean)
            logs = sum(xp.log(side.mean(1)[:, None] / side).sum() for side in at.factors)
            value += self.pseudo_count * float(logs)
        return value

    def _gain_and_cost(self, point: Point) -> tuple[Array, Array]:
        """In U and V, stacked."""
        assert point.at.factors is not None
        scales, factors, xp = point.x.scales, point.at.factors, point.x.scales.xp
        gain = xp.stack(point.sums.grad_factors)
        cost = xp.stack(scales.groups.factor_costs(factors, point.exposure))
        if self.edge_penalty:
            cost += scales.events * xp.stack(
                penalties.of_factors(self.edge_penalty, factors, xp)[1]
            )
        if self.pseudo_count:
            sides = xp.stack(factors)
            gain += self.pseudo_count / sides
            cost += self.pseudo_count / sides.mean(2)[:, :, None]
        return gain, cost

    def gradient(self, point: Point) -> Array:
        gain, cost = point.once(self._gain_and_cost)
        in_counts = _per_exposure(Factors(*(cost - gain)), point.x)
        return self.form.pull_back(point.x["factors"], in_counts, point.x.scales.device).reshape(-1)

    def preconditioner(self, point: Point) -> Inverse:
        """Each entry gets the curvature of a lone count."""
        x, (gain, cost) = point.x, point.once(self._gain_and_cost)
        counts, sharpness = point.once(self._counts_and_curvature)
        diagonal = curvature.root_curvature(counts, sharpness, 1 - gain / (cost + 1e-300), x.scales)
        diagonal = diagonal * (self.form.count_per_square(x["factors"], x.scales.device) + 1e-9)
        if self.pseudo_count:
            diagonal = diagonal + ROOT_CURVATURE * self.pseudo_count / x["factors"] ** 2
        return lambda vector: vector / diagonal.reshape(-1)

    def em_step(self, point: Point) -> Arrays:
        """Each side's step alone would take a column from the C events that it expects to the T
        that it explains. Both together would overshoot, so each is scaled back by √(C / T)."""
        xp, (gain, cost) = point.x.scales.xp, point.once(self._gain_and_cost)
        explained, expected = (self._by_column(point, each) for each in (gain, cost))
        ratio = gain / (cost + 1e-300) * xp.sqrt(expected / (explained + 1e-300))
        return {"factors": point.x["factors"] * xp.sqrt(ratio)}

    def moved(self, x: Iterate, step: Array) -> Arrays:
        """With a pseudo-count, the loss is infinite at zero. So a step toward it curves away."""
        if not self.pseudo_count:
            return super().moved(x, step)
        factors, xp = x["factors"], x.scales.xp
        return {"factors": factors * xp.exp(xp.asinh(step.reshape(factors.shape) / factors))}

    def target_counts(self, x: Iterate) -> Array:
        return self._counts(x)[0].sum((0, 2))

    def explained(self, point: Point) -> np.ndarray:
        gain, _ = point.once(self._gain_and_cost)
        return point.x.scales.device.fetch(self._by_column(point, gain).sum((1, 2)))

    def resolved(self, point: Point) -> np.ndarray:
        counts, sharpness = (each[0] for each in point.once(self._counts_and_curvature))
        resolved = curvature.resolved_share(counts, sharpness) * counts
        return point.x.scales.device.fetch(resolved.sum((1, 2)))

    def grad_log_size(self, point: Point) -> np.ndarray:
        assert point.at.factors is not None
        gain, cost = point.once(self._gain_and_cost)
        in_logs = point.at.factors.sources * (cost[1] - gain[1])
        return point.x.scales.device.fetch(in_logs.sum((1, 2)))

    def estimated_gain(self, x: Iterate, at: Parameters) -> np.ndarray:
        gains = curvature.estimated_gain(self._counts(x)[0], _curvature(x, at)[0], x.scales)
        return x.scales.device.fetch(gains.sum((1, 2)))

    def normalised(self, x: Iterate, at: Parameters) -> Parameters:
        """Each column of U adds up to 1."""
        assert at.factors is not None
        sums = at.factors.targets.sum(axis=1, keepdims=True) + 1e-300
        return replace(at, factors=Factors(at.factors.targets / sums, at.factors.sources * sums))

    def export(self, point: Point, at: Parameters, fields: ModelFields) -> ModelFields:
        return replace(fields, _beside_edges=self.beside_edges)

    def _counts(self, x: Iterate) -> Array:
        """About how many children each entry stands for. Each side adds up to all of them."""
        return x["factors"] ** 2 * self.form.count_per_square(x["factors"], x.scales.device)

    def _counts_and_curvature(self, point: Point) -> tuple[Array, Array]:
        return self._counts(point.x), _curvature(point.x, point.at)

    def _by_column(self, point: Point, gradient: Array) -> Array:
        """U times a gradient in it, added up over the targets: (kernels, 1, R)."""
        assert point.at.factors is not None
        return (point.at.factors.targets * gradient[0]).sum(1)[:, None]


def _per_exposure(factors: Factors, x: Iterate) -> Factors:
    """From factors of counts to those of α; and from a gradient in those to one in counts.

    The further kernels of a score test have no factors.
    """
    exposure = x.exposure.reshape(-1, x.scales.nodes, 1)[: len(factors.sources)]
    return factors._replace(sources=factors.sources / exposure)


def _curvature(x: Iterate, at: Parameters) -> Array:
    """h for each entry. Independent parts of a blend add their h times their share squared."""
    scales, squares = x.scales, x["factors"] ** 2
    on_target, from_source = (squares / (squares.sum(2)[:, :, None] + 1e-300)) ** 2
    jump, steady = curvature.jumps_and_steady_counts(x, at)
    jump, filling = jump.reshape(-1, scales.nodes, 1), curvature.filling(scales, at)[:, None, None]
    steady, totals = steady[:, None], scales.totals[:, None]
    of_targets = (jump * from_source).sum(1)[:, None] / steady + filling / totals
    of_sources = jump * (on_target / steady).sum(1)[:, None]
    of_sources = of_sources + filling * (on_target / totals).sum(1)[:, None]
    return scales.xp.stack([of_targets, of_sources])
