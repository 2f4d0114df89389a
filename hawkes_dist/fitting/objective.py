"""What a fit minimises, as a function of μ, α and γ: the loss, -log L + N·penalty."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hawkes_dist.components import penalties
from hawkes_dist.components.background import NoRates, coordinates_for
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.setup.settings import Settings
from hawkes_dist.likelihood.log_likelihood import LogLikelihood
from hawkes_dist.likelihood.operations import (
    CurvaturePass,
    EvidencePass,
    GradientPass,
    SearchPass,
    ShardOperation,
)
from hawkes_dist.likelihood.runner import PassRunner
from hawkes_dist.scan import targets
from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.factors import Factors
from hawkes_dist.scan.search import Query, Shortlist
from hawkes_dist.scan.shapes import Shapes

SLOWEST = 0.01  # γ × the longest window. Any slower kernel is a straight line over the data.
FASTEST = 10.0  # γ × the shortest gap. Any faster kernel has died before the next event.
RESOLVED = 4.0  # half-lives in a typical window, at least, for a kernel that auto=True may pick
_MOST_KEPT = 100_000  # entries of a full gradient, in case the same is asked for again
_MOST_SWEEPS = 60  # of one `solve_targets`


class Delays(Protocol):
    """`Parameters`, or an iterate."""

    @property
    def gamma(self) -> np.ndarray: ...

    @property
    def shares(self) -> np.ndarray | None: ...


@dataclass(frozen=True, eq=False)
class FullGradient:
    """The gradient of Σ log λ at every edge that may enter a fit, and not only the active ones."""

    allowed: Array | None  # flat positions in α; None for all of it
    grad_log_intensity: Array


@dataclass(frozen=True, eq=False)
class FactorGradients:
    """As for an `Evaluation`'s edges, but in its factors."""

    grad_log_intensity: Factors
    grad_compensator: Factors


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The loss at `at`. Its gradient in α is grad_compensator - grad_log_intensity."""

    at: Parameters
    edges: Edges
    loss: float
    log_likelihood: float
    grad_log_intensity_mu: Array  # of Σ log λ, in μ
    grad_log_intensity: Array  # of Σ log λ, in each edge's α
    grad_compensator: Array  # of the compensator and the penalty, in each edge's α
    exposure: Array  # flat [kernel, source]
    partial_log_decay: np.ndarray  # the loss's gradient in log γ, with α held
    full_gradient: FullGradient | None
    in_factors: FactorGradients | None
    in_shares: tuple[np.ndarray, np.ndarray] | None  # of Σ log λ, and of the compensator
    in_marks: tuple[np.ndarray, np.ndarray] | None  # of log L; and each kernel's children
    background: Shapes | None  # as in `Sums`


class Problem:
    """The loss on one set of events. It lives on the leader, and counts the passes it makes."""

    def __init__(self, runner: PassRunner, stats: EventStats, settings: Settings) -> None:
        self.runner, self.stats, self.settings = runner, stats, settings
        self.passes = 0
        self._every = Edges.none(stats.nodes)  # kept for its layouts
        self._last_full: Evaluation | None = None
        self._estimate: tuple[bytes | None, Array] = None, None
        self.device = runner.backend.device if settings.solves_on_device else HOST
        self.xp = self.device.xp
        self.nodes, self.events, self.duration = stats.nodes, stats.events, stats.duration
        self.window = stats.typical_window
        # A silent node counts as one event, so that its scales stay finite.
        self.totals = self.device.put(np.maximum(stats.totals, 1.0))
        self.sources = self.device.put(np.maximum(stats.sources, 1.0))
        self.base = coordinates_for(settings.basis, settings.shared_shape, stats, self.device)
        self._free_base = self.base
        if settings.no_background:
            self.base = NoRates(stats, self.base.exposure, self.device, 1)
        self.mark_law, self.horizon = settings.mark_law(stats), stats.horizon
        slowest = (
            RESOLVED * math.log(2) / self.window if settings.guarded else SLOWEST / stats.longest
        )
        self.decay_range = slowest, max(FASTEST / min(stats.shortest_gap, stats.longest), slowest)
        # The shapes and spreads that every start takes, so that all their losses compare.
        self.first_shapes = settings.warm_shapes or (settings.product and settings.product.flat())
        self.searches = settings.wide
        # Selection keeps its own lists. Other fits learn this from each search.
        self.may_have_missed_edges = self.searches and settings.select_edges
        self.rounding = runner.backend.rounding
        # A gain smaller than the backend's own rounding cannot be told from none.
        self.tolerance = self.events * max(settings.tolerance, self.rounding)

    @property
    def out_of_passes(self) -> bool:
        return self.settings.out_of_passes(self.passes)

    @contextmanager
    def loosened(self, tolerance: float) -> Iterator[None]:
        """For a while, stop at this tolerance an event."""
        usual, self.tolerance = self.tolerance, max(self.tolerance, tolerance * self.events)
        try:
            yield
        finally:
            self.tolerance = usual

    @contextmanager
    def with_background(self) -> Iterator[None]:
        """For a probe from constant rates, even where the fit holds them at zero."""
        held, self.base = self.base, self._free_base
        try:
            yield
        finally:
            self.base = held

    def allowed(self, kernels: int) -> Array | None:
        """The entries of α that the mask leaves, or None for all."""
        mask = self.settings.mask
        return None if mask is None else self.device.put(mask.flat(kernels))

    def every_edge(self, kernels: int) -> Edges:
        allowed = self.allowed(kernels)
        every = self.device.arange(kernels * self.nodes**2) if allowed is None else allowed
        return Edges(every, self.nodes)

    def in_every_kernel(self, pairs: np.ndarray, kernels: int) -> Edges:
        """The edges of some rising target·M + source."""
        return Edges(pairs, self.nodes).repeated(kernels).moved(self.device.put)

    def exposure_estimate(self, delays: Delays) -> Array:
        """Roughly the flat exposure, known before a pass. α times this is an edge's count.

        For events spread evenly over a window W, the share of their children that are born inside
        it is 1 - (1 - exp(-γW)) / γW. This is γW / (2 + γW), which has the same two limits.
        Kernels that share one α are taken to have all their children inside.
        """
        inside = self._share_inside(delays.gamma) if delays.shares is None else np.ones(1)
        if self._estimate[0] != inside.tobytes():  # a step asks a dozen times
            estimate = (self.device.put(inside)[:, None] * self.sources).reshape(-1)
            self._estimate = inside.tobytes(), estimate
        return self._estimate[1]

    def exposure_elasticity(self, gamma: np.ndarray) -> np.ndarray:
        """d log `exposure_estimate` / d log γ, for each kernel."""
        return 1 - self._share_inside(gamma)

    def evaluate(self, at: Parameters, edges: Edges) -> Evaluation:
        """One pass, over `edges` alone."""
        sums = self._run(GradientPass(at))
        return self._assemble(at, edges, sums, sums.grad_alpha, None)

    def evaluate_fully(self, at: Parameters, edges: Edges, allowed: Array | None) -> Evaluation:
        """One pass, which takes the gradient at every `allowed` entry too. A repeat takes none.

        In a wide network, a search first finds the entries at which the loss would fall.
        """
        if self._last_full is not None and _is_at(self._last_full, at, allowed):
            return replace(self._last_full, at=at, edges=edges)
        if allowed is None and self.searches:
            allowed = self.device.union(edges.flat, self._rising_edges(at))
        places = self._places(edges, allowed)
        entries = at.kernels * self.nodes**2 if allowed is None else len(allowed)
        alpha = self.device.zeros(entries)
        alpha[places] = at.alpha
        if allowed is None and len(self._every) != entries:
            self._every = Edges.every(at.kernels, self.nodes)
        wide = self._every if allowed is None else Edges(allowed, self.nodes)
        sums = self._run(GradientPass(replace(at, alpha=alpha, edges=wide)))
        full = FullGradient(allowed, sums.grad_alpha)
        found = self._assemble(at, edges, sums, sums.grad_alpha[places], full)
        self._last_full = found if entries <= _MOST_KEPT and self.device is HOST else None
        return found

    def search(self, at: Parameters, **limits: float) -> Shortlist:
        """One pass. `limits` are fields of `Query`."""
        query = Query(self.duration / self.events, self.window, self.settings.penalty.l1, **limits)
        return self._run(SearchPass(at, query))

    def measured_worth(self, at: Parameters, edges: Edges) -> Array:
        """One pass, for what log L would lose without each edge.

        All else is held, except that every node gets one more background event: some event may
        have no other cause.
        """
        lifted = replace(at, mu=at.mu + self.base.constant_rates(1.0))
        _, support = self._run(EvidencePass(lifted, floor=0.0, by_pair=False))
        return support - at.alpha * self.exposure_estimate(at)[edges.column]

    def can_solve_targets(self, allowed: Array | None, kernels: int) -> bool:
        """Whether this process has all the events, and room for their rows."""
        backend, base = self.runner.backend, self.base
        if not isinstance(backend, targets.TargetSolver) or len(backend.shard) < self.events:
            return False
        degrees = np.full(self.nodes, kernels * self.nodes)
        if allowed is not None:
            degrees = np.bincount(Edges(allowed, self.nodes).target, minlength=self.nodes)
        sides = base.width + degrees
        fits = (
            sides.max() <= targets.LONGEST_ROW and sides @ self.totals <= targets.MOST_ROW_ENTRIES
        )
        return bool(fits) and base.rate_per_count() is not None

    def solve_targets(self, at: Parameters, edges: Edges, tolerance: float) -> targets.Solved:
        """The best μ and α for these decays. Each sweep over the rows counts as a pass."""
        backend, penalty = self.runner.backend, self.settings.penalty
        assert isinstance(backend, targets.TargetSolver)
        weights = self.penalty_weights(edges)
        costs = targets.Costs(self.base.exposure, penalty.l1 * weights, penalty.l2 * weights)
        sweeps = min(max(self.settings.max_passes - self.passes, 1), _MOST_SWEEPS)
        solved = backend.solve_targets(at, costs, tolerance / self.events, sweeps)
        self.passes += solved.sweeps
        return solved

    def self_edges(self, kernels: int) -> Edges:
        """Those that any mask allows."""
        if self.settings.mask is None:
            return self.in_every_kernel(np.arange(self.nodes) * (self.nodes + 1), kernels)
        every = self.every_edge(kernels)
        return Edges(every.flat[every.diagonal], self.nodes)

    def _rising_edges(self, at: Parameters) -> Array:
        """With every self-edge, since a search knows of no edge that a penalty spares."""
        found = self.search(at, most_edges=32, more_an_event=1)
        self.may_have_missed_edges = found.cut_off
        return self.device.union(found.edges, self.self_edges(at.kernels).flat)

    def on_other_edges(self, found: Evaluation, at: Parameters, edges: Edges) -> Evaluation:
        """A full evaluation, for the same point with other edges at zero listed. No pass."""
        full = found.full_gradient
        assert full is not None
        return replace(
            found,
            at=at,
            edges=edges,
            grad_log_intensity=full.grad_log_intensity[self._places(edges, full.allowed)],
            grad_compensator=found.exposure[edges.column] + self._penalty(at, edges)[1],
        )

    def hessian_blocks(self, at: Parameters) -> np.ndarray:
        """One pass, for each target's block of the Hessian."""
        return self.device.fetch(self._run(CurvaturePass(at)))

    def grad_compensator_at_zero(self, exposure: Array, edges: Edges) -> Array:
        """`Evaluation.grad_compensator` for edges that stand at zero, but for shrinkage."""
        if not self.settings.penalty.l1:
            return exposure[edges.column]
        return exposure[edges.column] + self.penalty_weights(edges) * self.settings.penalty.l1

    def penalty_weights(self, edges: Edges) -> Array:
        """N for each edge that the penalty covers, and 0 for the others."""
        weights = self.events * self.device.ones(len(edges))
        return weights if self.settings.penalty.diagonal else weights * ~edges.diagonal

    def _share_inside(self, gamma: np.ndarray) -> np.ndarray:
        lifetimes = gamma * self.window
        return lifetimes / (2 + lifetimes)

    def _places(self, edges: Edges, allowed: Array | None) -> Array:
        return edges.flat if allowed is None else self.xp.searchsorted(allowed, edges.flat)

    def _run(self, operation: ShardOperation) -> Array:
        self.passes += 1
        return self.runner.run(operation, self.device)

    def _assemble(
        self,
        at: Parameters,
        edges: Edges,
        sums: Sums,
        grad_log_intensity: Array,
        full_gradient: FullGradient | None,
    ) -> Evaluation:
        offspring = edges.offspring(at.alpha, at.factors, at.kernels, self.device)
        exposure, in_shares = sums.exposure.reshape(-1), None
        if at.shares is not None:
            exposure, in_shares = (
                at.shares @ sums.exposure,
                (sums.grad_shares, sums.exposure @ offspring[0]),
            )
            offspring = at.shares[:, None] * offspring
        found = LogLikelihood(sums, at.mu, self.base.exposure, offspring)
        penalty, grad_compensator = 0.0, exposure[edges.column]
        if self.settings.penalty or self.settings.shrinkage:
            penalty, grad_penalty = self._penalty(at, edges)
            grad_compensator = grad_compensator + grad_penalty
        in_factors = None
        if at.factors is not None:
            of_factors, in_factors = self._in_factors(at.factors, sums, exposure)
            penalty += of_factors
        # In one array, so that the host waits for a device only once.
        numbers = found.total(), penalty + self.device.zeros(1), found.grad_gamma()
        fetched = self.device.fetch(self.xp.concatenate(numbers))
        (log_likelihood, penalty), partial_log_decay = fetched[:2].tolist(), -fetched[2:] * at.gamma
        usable = math.isfinite(log_likelihood) and np.isfinite(partial_log_decay).all()
        return Evaluation(
            at=at,
            edges=edges,
            loss=penalty - log_likelihood if usable else math.inf,
            log_likelihood=log_likelihood,
            grad_log_intensity_mu=sums.grad_mu,
            grad_log_intensity=grad_log_intensity,
            grad_compensator=grad_compensator,
            exposure=exposure,
            partial_log_decay=partial_log_decay,
            full_gradient=full_gradient,
            in_factors=in_factors,
            in_shares=in_shares,
            in_marks=(found.grad_marks(), (offspring * sums.exposure).sum(1)) if at.marks else None,
            background=sums.background,
        )

    def _in_factors(
        self, factors: Factors, sums: Sums, exposure: Array
    ) -> tuple[float, FactorGradients]:
        """With their N·penalty. The compensator has Σ_r (Σ_p U[p, r])·(Σ_q V[q, r]·exposure[q])."""
        assert sums.grad_factors is not None
        targets, sources = factors
        exposure = exposure.reshape(-1, self.nodes, 1)[: len(sources)]
        by_target = self.xp.broadcast_to((sources * exposure).sum(1)[:, None], targets.shape)
        penalty, by_source = 0.0, exposure * targets.sum(1)[:, None]
        if self.settings.penalty:
            penalty, slope = penalties.of_factors(self.settings.penalty, factors, self.xp)
            by_target = by_target + self.events * slope.targets
            by_source = by_source + self.events * slope.sources
        penalty, gains, costs = (
            self.events * penalty,
            sums.grad_factors,
            Factors(by_target, by_source),
        )
        if credit := self.settings.factor_credit:
            prior, more_gains, more_costs = penalties.evenness(factors, credit, self.xp)
            penalty, gains, costs = penalty + prior, gains.plus(more_gains), costs.plus(more_costs)
        return penalty, FactorGradients(gains, costs)

    def _penalty(self, at: Parameters, edges: Edges) -> tuple[Array, Array]:
        """N·penalty, and its gradient in each edge's α."""
        penalty, weights = self.settings.penalty, self.penalty_weights(edges)
        terms, slope = penalties.entrywise(penalty, at.alpha, self.xp)
        value = weights @ terms
        if penalty.nuclear:
            covered = edges.dense(at.alpha * (weights > 0), at.kernels, self.device)
            norm, gradient = penalties.nuclear_norm(covered, self.xp)
            value = value + self.events * penalty.nuclear * norm
            slope = slope + penalty.nuclear * gradient.reshape(-1)[edges.flat]
        slope = weights * slope
        if shrinkage := self.settings.shrinkage:
            events = self.sources[edges.source] * ~edges.diagonal
            terms, in_counts = penalties.logarithmic(shrinkage, at.alpha * events, self.xp)
            value, slope = value + terms.sum(), slope + in_counts * events
        return value, slope


def _is_at(found: Evaluation, at: Parameters, allowed: Array | None) -> bool:
    assert found.full_gradient is not None
    known = (
        found.at.gamma,
        found.at.mu,
        found.at.alpha,
        found.at.edges.flat,
        found.full_gradient.allowed,
    )
    same = map(np.array_equal, known, (at.gamma, at.mu, at.alpha, at.edges.flat, allowed))
    plain = all(
        each is None for p in (at, found.at) for each in (p.factors, p.shares, p.shapes, p.marks)
    )
    return plain and all(same)
