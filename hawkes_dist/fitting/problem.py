"""What a solver minimises: minus the log-likelihood, plus N times the penalty."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hawkes_dist.events.statistics import EventStats
from hawkes_dist.likelihood.operations import Request, Want
from hawkes_dist.likelihood.runner import PassRunner
from hawkes_dist.model import penalties
from hawkes_dist.model.baselines.basis import TimeBasis
from hawkes_dist.model.excitation import Edges
from hawkes_dist.options.model_options import Penalty
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array

SLOWEST = 0.01  # γ × the longest window. Any slower kernel is a straight line over the data.
FASTEST = 10.0  # γ × the clock's step. Any faster kernel has died before the next event.


@dataclass(frozen=True)
class Settings:
    """A fit's options, checked, and in plain arrays that can be sent to a worker."""

    kernels: int | None  # None: chosen from the data
    decays: np.ndarray | None
    learn_decays: bool
    solver: str
    penalty: Penalty
    select_edges: bool
    basis: TimeBasis | None
    shared_shape: bool
    pairs: np.ndarray | None  # the allowed target·M + source, rising
    rank: int | None
    start: Parameters | None
    tolerance: float
    max_passes: int
    learning_rate: float
    epochs: int


@dataclass(frozen=True, eq=False)
class Survey:
    """The gradient of Σ log λ at every edge that may enter a fit."""

    allowed: Array | None  # None: all of α
    pull: Array


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The loss at a point. Its gradient in μ and α is price - pull."""

    at: Parameters
    edges: Edges
    loss: float
    log_likelihood: float
    pull_mu: Array  # the gradient of Σ log λ
    pull: Array
    price: Array  # the gradient of the integral and the penalty in α
    exposure: Array  # flat [kernel, source]
    by_log_gamma: np.ndarray  # the loss's gradient
    survey: Survey | None = None


@dataclass
class Problem:
    runner: PassRunner
    stats: EventStats
    settings: Settings
    passes: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        stats, basis = self.stats, self.settings.basis
        self.device = self.runner.backend.device
        self.xp = self.device.xp
        self.nodes, self.events, self.duration = stats.nodes, stats.events, stats.duration
        self.window = stats.typical_window
        # A silent node counts as one event, so that its scales stay finite.
        self.totals = self.device.put(np.maximum(stats.totals, 1.0))
        integrals = np.array([self.duration])
        if basis is not None:
            integrals = basis.integrals(stats.starts, stats.ends)
        self.base_exposure = self.device.put(integrals)
        slowest = SLOWEST / stats.longest
        self.decay_range = slowest, FASTEST / min(stats.resolution, stats.longest)
        # A gain smaller than the kernel's own rounding cannot be told from none.
        self.tolerance = self.events * max(self.settings.tolerance, self.runner.backend.rounding)

    @property
    def spent(self) -> bool:
        """Adam has its epochs, and no limit on passes."""
        return self.passes >= self.settings.max_passes and self.settings.solver != "adam"

    def allowed(self, kernels: int) -> Array | None:
        """The entries of α that the mask leaves, or None for all."""
        if self.settings.pairs is None:
            return None
        firsts = np.arange(kernels)[:, None] * self.nodes**2
        return self.device.put((firsts + self.settings.pairs).ravel())

    def every_edge(self, kernels: int) -> Edges:
        allowed = self.allowed(kernels)
        every = self.device.arange(kernels * self.nodes**2) if allowed is None else allowed
        return Edges(every, self.nodes)

    def scale(self, gamma: np.ndarray) -> tuple[Array, np.ndarray]:
        """Roughly the exposure, known before a pass, and its logarithm's slope in log γ.

        α times this is about an edge's expected count of children, whatever the decay or unit.
        """
        reach = gamma * self.window
        share = reach / (2 + reach)
        return (self.device.put(share)[:, None] * self.totals).reshape(-1), 1 - share

    def stiffness(self, at: Parameters, own: Edges, edges: Edges) -> Array:
        """A model of the loss's curvature in an edge's expected count, near zero.

        A source's event makes the target's rate jump by α·γ, which the data resolves in
        proportion to the jump over the rate that the target has between its own sharp jumps.
        `own` are the edges of the point `at`.
        """
        scale = self.scale(at.gamma)[0]
        jump = self.device.put(np.repeat(at.gamma / 2, self.nodes)) * self.duration / scale
        counts = at.alpha * scale[own.column]
        blurred = counts / (1 + counts * jump[own.column] / self.totals[own.target])
        steady = at.mu @ self.base_exposure + self.device.add_up(own.target, blurred, self.nodes)
        jumps = jump[edges.column] / self.xp.maximum(steady, self.totals / 100)[edges.target]
        # A slow kernel also stands out by filling up from empty at each window's start.
        filling = self.device.put(1 / (3 + 2 * at.gamma * self.window))
        return jumps + filling[edges.kernel] / self.totals[edges.target]

    def evaluate(self, at: Parameters, edges: Edges) -> Evaluation:
        sums = self._sweep(Want.GRADIENT, at)
        return self._assemble(at, edges, sums, sums.alpha)

    def survey(self, at: Parameters, edges: Edges, allowed: Array | None) -> Evaluation:
        """Evaluate, and take the gradient at every `allowed` entry too."""
        places = self._places(edges, allowed)
        alpha = self.device.zeros(
            len(at.gamma) * self.nodes**2 if allowed is None else len(allowed)
        )
        alpha[places] = at.alpha
        sums = self._sweep(Want.GRADIENT, replace(at, alpha=alpha, edges=allowed))
        found = self._assemble(at, edges, sums, sums.alpha[places])
        return replace(found, survey=Survey(allowed, sums.alpha))

    def seen_from(self, found: Evaluation, at: Parameters, edges: Edges) -> Evaluation:
        """A surveyed point's evaluation on another set of edges. No pass."""
        assert found.survey is not None
        pull = found.survey.pull[self._places(edges, found.survey.allowed)]
        price = found.exposure[edges.column] + self._penalty(at, edges)[1]
        return replace(found, at=at, edges=edges, pull=pull, price=price)

    def curvature(self, at: Parameters) -> np.ndarray:
        return self.device.fetch(self._sweep(Want.CURVATURE, at))

    def opening_price(self, exposure: Array, edges: Edges) -> Array:
        """The price of an edge that stands at zero."""
        if not self.settings.penalty.l1:
            return exposure[edges.column]
        return exposure[edges.column] + self.charged(edges) * self.settings.penalty.l1

    def charged(self, edges: Edges) -> Array:
        """N for each edge that the penalty covers, and 0 for the others."""
        weight = self.device.zeros(len(edges)) + self.events
        return weight if self.settings.penalty.diagonal else weight * ~edges.diagonal

    def _places(self, edges: Edges, allowed: Array | None) -> Array:
        return edges.flat if allowed is None else self.xp.searchsorted(allowed, edges.flat)

    def _sweep(self, want: Want, at: Parameters) -> Array:
        self.passes += 1
        return self.runner.lead(Request(want, at))

    def _assemble(self, at: Parameters, edges: Edges, sums: Array, pull: Array) -> Evaluation:
        exposure = sums.exposure.reshape(-1)
        offspring = self.device.add_up(edges.column, at.alpha, len(exposure))
        integral = at.mu.sum(0) @ self.base_exposure + offspring @ exposure
        by_gamma = (offspring.reshape(-1, self.nodes) * sums.exposure_slope).sum(1) - sums.gamma
        price, penalty = exposure[edges.column], 0.0
        if self.settings.penalty:
            penalty, slope = self._penalty(at, edges)
            price = price + slope
        log_likelihood = float(sums.log_sum[0] - integral)
        by_log_gamma = self.device.fetch(by_gamma) * at.gamma
        usable = math.isfinite(log_likelihood) and np.isfinite(by_log_gamma).all()
        loss = penalty - log_likelihood if usable else math.inf
        return Evaluation(
            at, edges, loss, log_likelihood, sums.mu, pull, price, exposure, by_log_gamma
        )

    def _penalty(self, at: Parameters, edges: Edges) -> tuple[float, Array]:
        penalty, weight = self.settings.penalty, self.charged(edges)
        terms, slope = penalties.entrywise(penalty, at.alpha)
        value = float(weight @ terms)
        if penalty.nuclear:
            covered = replace(at, alpha=at.alpha * (weight > 0)).dense_alpha(self.device)
            norm, gradient = penalties.nuclear_norm(covered, self.xp)
            value += self.events * penalty.nuclear * float(norm)
            slope = slope + penalty.nuclear * gradient.reshape(-1)[edges.flat]
        return value, weight * slope
