"""What a fit minimises: the loss, -log L + N·penalty, as a function of an iterate."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise

import numpy as np

from hawkes_dist.components import penalties
from hawkes_dist.components.baseline.background import Background
from hawkes_dist.components.component import Component, FullGradient, Point
from hawkes_dist.components.delays.kernels import Kernels
from hawkes_dist.components.edge_weights import EdgeWeights
from hawkes_dist.components.iterate import Arrays, Iterate
from hawkes_dist.components.scales import Scales
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.allowed_edges import AllowedEdges
from hawkes_dist.fitting.passes import Passes
from hawkes_dist.fitting.setup.settings import Settings
from hawkes_dist.likelihood.log_likelihood import LogLikelihood
from hawkes_dist.likelihood.operations import GradientPass, SearchPass, ValuePass
from hawkes_dist.options.model_options import Penalty
from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.search import CandidateSet, Query
from hawkes_dist.scan.shapes import Shapes

# A search for the edges at which the loss would fall lists so many for a target, and one more for
# each of its events. An unpenalised fit has no more edges than events.
_LISTED_FOR_A_TARGET = 32


@dataclass(frozen=True, eq=False)
class Objective:
    """It lives on the leader. A stage that wants another, such as with fixed decays, makes a copy.

    The components come in the order of their coordinates: the background, the edges' weights, any
    others, and the kernels.
    """

    passes: Passes
    scales: Scales
    components: tuple[Component, ...]
    allowed: AllowedEdges
    penalty: Penalty
    shrinkage: float  # in events; 0 for none
    tolerance: float  # the gain in log L under which a solver stops
    negligible: float  # the whole fit's tolerance, where a stage has a looser one
    calibrated: Arrays = field(default_factory=dict)  # that every start takes, so losses compare
    subsample: Objective | None = None  # whose Hessian can stand for that of all the events

    @classmethod
    def of(cls, settings: Settings, stats: EventStats, passes: Passes) -> Objective:
        # A gain smaller than the backend's own rounding cannot be told from none.
        tolerance = stats.events * max(settings.tolerance, passes.runner.backend.rounding)
        return cls(
            passes,
            Scales(
                stats,
                passes.device,
                settings.basis,
                settings.cells,
                _observed_sources(stats, passes),
            ),
            settings.components,
            AllowedEdges(stats.nodes, passes.device, settings.mask, settings.wide),
            settings.penalty,
            settings.shrinkage,
            tolerance,
            negligible=tolerance,
        )

    # Its components.

    @property
    def background(self) -> Background:
        assert isinstance(self.components[0], Background)
        return self.components[0]

    @property
    def weights(self) -> EdgeWeights:
        assert isinstance(self.components[1], EdgeWeights)
        return self.components[1]

    @property
    def kernels(self) -> Kernels:
        assert isinstance(self.components[-1], Kernels)
        return self.components[-1]

    def components_of(self, x: Iterate) -> list[Component]:
        """An iterate need not have them all. Each array goes to the first component that has it."""
        found, left = [], set(x.arrays)
        for component in self.components:
            if component.name in left:
                found.append(component)
                left -= {component.name, *component.other_arrays}
        return found

    def has_active_set(self, x: Iterate) -> bool:
        """Whether one edge can enter or leave apart from the rest."""
        return "weights" in x and self.weights.are_separate

    def splits_by_target(self, x: Iterate) -> bool:
        """Whether fixed decays leave a convex problem for each target. Shrinkage is not convex."""
        coupled = any(each.couples_targets for each in self.components_of(x))
        return self.has_active_set(x) and not (coupled or self.shrinkage)

    # Its variations.

    def with_decays_fixed(self) -> Objective:
        fixed = (
            replace(c, learned=False) if isinstance(c, Kernels) else c for c in self.components
        )
        return replace(self, components=tuple(fixed))

    def on_edges(self, edges: Edges) -> Objective:
        """With no other edge allowed."""
        return replace(self, allowed=replace(self.allowed, fixed=edges))

    def roughly(self, tolerance: float) -> Objective:
        return replace(self, tolerance=max(tolerance, self.tolerance))

    # Iterates.

    def cold_start(self, gamma: np.ndarray, edges: Edges) -> Iterate:
        return self._initial(gamma, edges, None)

    def warm_start(self, at: Parameters) -> Iterate:
        """From another fit's answer. Rates are lifted off zero, as these events may need them."""
        for component in self.components:
            at = component.imported(at, self.scales)
        at = at.transferred(self.scales.device.put)
        return self.iterate_at(self.with_more_background(at, 1e-3))

    def iterate_at(self, at: Parameters) -> Iterate:
        return self._initial(at.gamma, at.edges, at)

    def _initial(self, gamma: np.ndarray, edges: Edges, warm: Parameters | None) -> Iterate:
        x = Iterate(self.scales, edges, {"gamma": gamma})
        for component in reversed(self.components):
            x = x.updated(**component.initial(x, warm))
        return x.updated(**self.calibrated)

    def with_more_background(self, at: Parameters, events: float) -> Parameters:
        return replace(at, mu=at.mu + self.background.constant_rates(events, self.scales))

    def parameters(self, x: Iterate) -> Parameters:
        """The iterate as a backend takes it."""
        shapes = Shapes.ones(cells.layout, x.scales.nodes) if (cells := x.scales.cells) else None
        at = Parameters(None, None, x.gamma, x.edges, shapes=shapes)
        for component in reversed(self.components_of(x)):
            at = component.apply(x, at)
        return at

    # Vectors, which have each component's coordinates in turn, on the solver's device.

    def vector(self, x: Iterate) -> Array:
        return self.joined(x, (each.coordinates(x) for each in self.components_of(x)))

    def gradient(self, point: Point) -> Array:
        return self.joined(point.x, (point.once(c.gradient) for c in self.components_of(point.x)))

    def moved(self, x: Iterate, step: Array) -> Iterate:
        arrays: dict[str, Array] = {}
        for component, own in zip(self.components_of(x), self.split(x, step), strict=True):
            arrays |= component.moved(x, own)
        return x.updated(**arrays)

    def joined(self, x: Iterate, parts: Iterable[Array]) -> Array:
        put, pairs = self.scales.device.put, zip(self.components_of(x), parts, strict=True)
        return self.scales.xp.concatenate([put(part) if c.on_host else part for c, part in pairs])

    def split(self, x: Iterate, vector: Array) -> list[Array]:
        components, fetch = self.components_of(x), self.scales.device.fetch
        cuts = pairwise(accumulate((len(c.coordinates(x)) for c in components), initial=0))
        pairs = zip(components, cuts, strict=True)
        return [fetch(vector[a:b]) if c.on_host else vector[a:b] for c, (a, b) in pairs]

    # Passes.

    def evaluate(self, x: Iterate, at: Parameters | None = None) -> Point:
        """One pass, over the iterate's edges. It is made at `at`, if that is given."""
        at = at or self.parameters(x)
        return self._point(x, at, self.passes.run(GradientPass(at)), None)

    def evaluate_fully(self, x: Iterate, at: Parameters | None = None) -> Point:
        """One pass, which takes the gradient at every allowed edge too.

        In a wide network, a search first finds the edges at which the loss would fall.
        """
        at, allowed = at or self.parameters(x), self.allowed.flat(x.slices)
        if allowed is None and self.allowed.are_searched:
            found = self.search(at, most_edges=_LISTED_FOR_A_TARGET, more_an_event=1)
            self.passes.may_have_missed_edges = found.cut_off
            # A search knows of no edge that the penalty spares, as it may the self-edges.
            union, own = self.scales.device.union, self.allowed.self_edges(x.slices)
            allowed = union(x.edges.flat, union(found.edges, own.flat))
        sums = self.passes.full_gradient(at, allowed)
        return self._point(x, at, sums, FullGradient(allowed, sums.grad_alpha))

    def with_full_gradient(self, point: Point) -> Point:
        """One pass, unless the point has it already."""
        return self.evaluate_fully(point.x) if point.full_gradient is None else point

    def relisted(self, point: Point, x: Iterate) -> Point:
        """A point that has a full gradient, with other edges at zero listed. No pass."""
        return self._point(x, self.parameters(x), point.sums, point.full_gradient)

    def search(self, at: Parameters, **limits: float) -> CandidateSet:
        """One pass. `limits` are fields of `Query`."""
        scales = self.scales
        query = Query(scales.duration / scales.events, scales.window, self.penalty.l1, **limits)
        return self.passes.run(SearchPass(at, query))

    def _point(self, x: Iterate, at: Parameters, sums: Sums, full: FullGradient | None) -> Point:
        scales, device, components = self.scales, self.scales.device, self.components_of(x)
        offspring = scales.groups.offspring(at)
        exposure = sums.exposure.reshape(-1)
        if at.shares is not None:
            exposure, offspring = at.shares @ sums.exposure, at.shares[:, None] * offspring
        likelihood = LogLikelihood(sums, at.mu, scales.base_exposure, offspring)
        gain = (
            sums.grad_alpha if full is None else full.gain[x.edges.places_in(full.allowed, device)]
        )
        penalty = device.zeros(1)
        if scales.groups.count > 1:
            # Only a tail across a gap tells of such a pair, and any α would fit that. So it costs
            # as if the target had been observed through one of the source's events.
            exposure = (exposure.reshape(at.slices, -1) + scales.never_together).reshape(-1)
            penalty = penalty + (offspring @ scales.never_together).sum()
        cost = exposure[scales.groups.columns(x.edges)]
        if self.penalty or self.shrinkage:
            value, slope = penalties.of_edges(self.penalty, self.shrinkage, at, scales)
            cost, penalty = cost + slope, penalty + value
        # In one array, so that the host waits for a device only once.
        numbers = [likelihood.total(), penalty, likelihood.grad_gamma()]
        fetched = device.fetch(scales.xp.concatenate(numbers))
        (log_likelihood, penalty), partial_log_decay = fetched[:2].tolist(), -fetched[2:] * at.gamma
        loss = penalty - log_likelihood + sum(each.penalty(x, at) for each in components)
        is_usable = math.isfinite(log_likelihood) and np.isfinite(partial_log_decay).all()
        return Point(
            x=x,
            components=components,
            at=at,
            loss=loss if is_usable else math.inf,
            log_likelihood=log_likelihood,
            likelihood=likelihood,
            gain=gain,
            cost=cost,
            exposure=exposure,
            partial_log_decay=partial_log_decay,
            full_gradient=full,
        )


def _observed_sources(stats: EventStats, passes: Passes) -> np.ndarray | None:
    """For `Scales`. It is the exposure of a kernel whose children are all born at once."""
    if passes.runner.backend.shard.observation is None:
        return None
    instant = np.array([1e12 / stats.longest])
    at = Parameters(np.ones((stats.nodes, 1)), np.zeros(0), instant, Edges.none(stats.nodes))
    sums = passes.runner.run(ValuePass(at.transferred(passes.device.put)), passes.device)
    return passes.device.fetch(sums.exposure).reshape(-1, stats.nodes)
