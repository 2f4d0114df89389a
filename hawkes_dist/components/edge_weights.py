"""α as a list of edges, each with a weight of its own. A dense α is the list of all edges."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hawkes_dist.components import curvature
from hawkes_dist.components.component import ROOT_CURVATURE, Excitation, Inverse, Point
from hawkes_dist.components.iterate import Arrays, Iterate
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array

_SELF_SHARE = 0.3  # of a node's children at a cold start, since most real events excite their own


class OnEdges(Excitation):
    """An excitation that gives each of the iterate's edges a count."""

    def counts(self, x: Iterate) -> Array:
        return x["weights"] ** 2

    def apply(self, x: Iterate, at: Parameters) -> Parameters:
        return replace(at, alpha=self.counts(x) / x.exposure_of(x.edges))

    def preconditioner(self, point: Point) -> Inverse:
        return lambda vector: vector / ROOT_CURVATURE

    def target_counts(self, x: Iterate) -> Array:
        return x.by_target(self.counts(x))

    def explained(self, point: Point) -> np.ndarray:
        return point.x.by_kernel(point.explained)

    def resolved(self, point: Point) -> np.ndarray:
        counts = self.counts(point.x)
        share = curvature.resolved_share(counts, point.once(curvature.active_curvature))
        return point.x.by_kernel(share * counts)

    def grad_log_size(self, point: Point) -> np.ndarray:
        return point.x.by_kernel(point.at.alpha * (point.cost - point.gain))

    def estimated_gain(self, x: Iterate, at: Parameters) -> np.ndarray:
        return x.by_kernel(self.gain_of_each(x, at))

    def gain_of_each(self, x: Iterate, at: Parameters) -> Array:
        """About what each edge adds to the log-likelihood, with no pass."""
        sharpness = curvature.curvature_estimate(x, at, x.edges)
        return curvature.estimated_gain(self.counts(x), sharpness, x.scales)


@dataclass(frozen=True, eq=False)
class EdgeWeights(OnEdges):
    """Its array has the square root of each active edge's count."""

    are_separate: bool  # unless the penalty ties them together, as the nuclear norm does

    name = "weights"
    couples_targets = False

    def initial(self, x: Iterate, warm: Parameters | None) -> Arrays:
        """From cold, half of each node's events are shared out among all sources by their size,
        with more to itself."""
        scales, edges = x.scales, x.edges
        if warm is not None:
            return {"weights": scales.xp.sqrt(warm.alpha * x.exposure_of(edges))}
        totals = scales.device.put(scales.stats.totals)
        share = (1 - _SELF_SHARE) * totals[edges.source] / scales.events
        share[edges.diagonal] += _SELF_SHARE
        return {"weights": scales.xp.sqrt(totals[edges.target] * share / (2 * max(x.slices, 1)))}

    def gradient(self, point: Point) -> Array:
        return 2 * point.x["weights"] * point.grad_counts

    def em_step(self, point: Point) -> Arrays:
        """The events attributed to an edge are α·gain, and EM sets α·cost equal to that."""
        if not self.are_separate:
            return {}
        ratio = point.gain / (point.cost + 1e-300)
        return {"weights": point.x["weights"] * point.x.scales.xp.sqrt(ratio)}

    def scaled(self, x: Iterate, factor: Array) -> Arrays:
        return {"weights": x["weights"] * factor[x.edges.target]}

    def count_parameters(self, x: Iterate, at: Parameters) -> float:
        return int(np.count_nonzero(at.alpha))
