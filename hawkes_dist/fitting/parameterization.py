"""The coordinates that the solvers work in.

Base rates and edges are the square roots of their counts: the numbers of events that they are
expected to cause. Decays are logarithms. So nothing can turn negative, nothing depends on the unit
of time, and a change of decay leaves the expected number of events about the same.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from hawkes_dist.components import penalties
from hawkes_dist.components.edge_weights import EdgeList, Structure
from hawkes_dist.components.iterate import Iterate, Part
from hawkes_dist.components.low_rank import LowRank
from hawkes_dist.components.marks import MarkPart
from hawkes_dist.components.mixture import DelayShares
from hawkes_dist.components.power_law import PowerLawPart
from hawkes_dist.components.product import ProductPart
from hawkes_dist.components.shared_shape import SharedDelays
from hawkes_dist.fitting.objective import Evaluation, Problem
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.factors import Factors


@dataclass(frozen=True, eq=False)
class Point(Evaluation):
    """An iterate, with the loss and gradient there."""

    iterate: Iterate

    @classmethod
    def of(cls, iterate: Iterate, found: Evaluation) -> Point:
        return cls(iterate=iterate, **{f.name: getattr(found, f.name) for f in fields(Evaluation)})


@dataclass(frozen=True)
class Parameterization:
    """Maps an iterate to μ, α and γ, and pulls gradients back.

    A vector is (base, edges, any factors, any parts, log γ).
    """

    problem: Problem
    structure: Structure
    learns_decays: bool
    parts: list[Part]  # that an iterate may have

    @classmethod
    def of(cls, problem: Problem) -> Parameterization:
        settings = problem.settings
        parts: list[Part] = [ProductPart(settings.product)] if settings.product else []
        parts += [MarkPart(problem.mark_law)] if problem.mark_law else []
        parts.append(PowerLawPart(problem) if settings.power_law else DelayShares(problem))
        return cls(problem, settings.structure, settings.learn_decays, parts)

    def with_decays_held(self) -> Parameterization:
        return replace(self, learns_decays=False)

    def as_edge_list(self) -> Parameterization:
        return replace(self, structure=EdgeList())

    @property
    def edges_are_separate(self) -> bool:
        """Whether one edge can be opened, dropped or given an EM step apart from the rest."""
        return self.structure.separable and penalties.is_entrywise(self.problem.settings.penalty)

    @property
    def low_rank(self) -> LowRank:
        """For an iterate that has factors."""
        assert self.problem.settings.low_rank is not None
        return self.problem.settings.low_rank

    @property
    def product(self) -> ProductPart:
        """For a fit that has one."""
        return next(part for part in self.parts if isinstance(part, ProductPart))

    @property
    def delays(self) -> SharedDelays:
        """For an iterate that has shares."""
        assert isinstance(self.parts[-1], SharedDelays)
        return self.parts[-1]

    def parts_of(self, iterate: Iterate) -> list[Part]:
        return [part for part in self.parts if part.of(iterate) is not None]

    def vector(self, iterate: Iterate) -> Array:
        on_host = [*(part.of(iterate) for part in self.parts_of(iterate)), np.log(iterate.gamma)]
        factors = [] if iterate.factors is None else [iterate.factors.reshape(-1)]
        last = self.problem.device.put(np.concatenate(on_host))
        return self.problem.xp.concatenate([iterate.base, iterate.sqrt_counts, *factors, last])

    def split(self, vector: Array, iterate: Iterate) -> list[Array]:
        """Views of a vector: base rates, edges, factors, each of the parts, and decays."""
        factors = 0 if iterate.factors is None else len(iterate.factors.reshape(-1))
        parts = [len(part.of(iterate)) for part in self.parts_of(iterate)]
        sizes = [len(iterate.base), len(iterate.sqrt_counts), factors, *parts, len(iterate.gamma)]
        return [vector[a:b] for a, b in pairwise(accumulate(sizes, initial=0))]

    def moved(self, iterate: Iterate, step: Array) -> Iterate:
        base, edges, in_factors, *in_parts, log_decays = self.split(step, iterate)
        fetch, factors = self.problem.device.fetch, iterate.factors
        parts: dict[str, Any] = {
            part.field: part.of(iterate) + fetch(change)
            for part, change in zip(self.parts_of(iterate), in_parts, strict=True)
        }
        return replace(
            iterate,
            base=iterate.base + base,
            sqrt_counts=iterate.sqrt_counts + edges,
            gamma=self.moved_decays(iterate.gamma, fetch(log_decays)),
            factors=None if factors is None else self._moved_factors(factors, in_factors),
            **parts,
        )

    def _moved_factors(self, factors: Array, step: Array) -> Array:
        """With a credit, the loss is infinite at zero. So a step toward it curves away."""
        step, xp = step.reshape(factors.shape), self.problem.xp
        if not self.problem.settings.factor_credit:
            return factors + step
        return factors * xp.exp(xp.asinh(step / factors))

    def moved_decays(self, gamma: np.ndarray, log_step: np.ndarray) -> np.ndarray:
        if not self.learns_decays:
            return gamma
        return np.clip(gamma * np.exp(log_step), *self.problem.decay_range)

    def movable_decays(self, gamma: np.ndarray, grad_log_decay: np.ndarray) -> np.ndarray:
        """Which decays are learned, and not pressed against an end of their range."""
        slowest, fastest = self.problem.decay_range
        too_slow = (gamma <= slowest) & (grad_log_decay > 0)
        too_fast = (gamma >= fastest) & (grad_log_decay < 0)
        return ~(too_slow | too_fast) & self.learns_decays

    def counts(self, iterate: Iterate) -> Array:
        """About how many children each edge has."""
        device = self.problem.device
        return self.structure.counts(iterate.sqrt_counts, iterate.edges, iterate.kernels, device)

    def parameters(self, iterate: Iterate) -> Parameters:
        """The iterate as a backend takes it."""
        problem = self.problem
        alpha = self.counts(iterate) / problem.exposure_estimate(iterate)[iterate.edges.column]
        mu, basis = problem.base.rates(iterate.base), problem.settings.basis
        factors = None
        if iterate.factors is not None:
            factors = self._per_exposure(self.low_rank.counts(iterate.factors), iterate)
        at = Parameters(mu, alpha, iterate.gamma, iterate.edges, basis.for_backend, factors)
        for part in reversed(self.parts_of(iterate)):  # the delays say how many kernels there are
            at = part.applied(iterate, at)
        return at

    def evaluate(self, iterate: Iterate) -> Point:
        """One pass, over the iterate's edges."""
        found = self.problem.evaluate(self.parameters(iterate), iterate.edges)
        return self._with_priors(iterate, found)

    def evaluate_fully(self, iterate: Iterate, allowed: Array | None) -> Point:
        """One pass, which also gives the point a `full_gradient`."""
        found = self.problem.evaluate_fully(self.parameters(iterate), iterate.edges, allowed)
        return self._with_priors(iterate, found)

    def _with_priors(self, iterate: Iterate, found: Evaluation) -> Point:
        point = Point.of(iterate, found)
        prior = sum(part.prior(iterate) for part in self.parts_of(iterate))
        return replace(point, loss=point.loss + prior) if prior else point

    def with_full_gradient(self, point: Point, allowed: Array | None) -> Point:
        """One pass, unless the point has it already."""
        if point.full_gradient is not None:
            return point
        return self.evaluate_fully(point.iterate, allowed)

    def grad_counts(self, point: Point) -> Array:
        """The loss's gradient in each edge's count."""
        exposure = self.problem.exposure_estimate(point.at)[point.edges.column]
        return (point.grad_compensator - point.grad_log_intensity) / exposure

    def grad_log_decay(self, point: Point) -> np.ndarray:
        """The loss's gradient in log γ with the counts held, under which α = count / exposure."""
        if point.at.shares is not None:  # whose exposure is estimated without the decays
            return self.delays.grad_log_decay(point.iterate, point)
        grad_log_alpha = point.at.alpha * (point.grad_compensator - point.grad_log_intensity)
        elasticity = self.problem.exposure_elasticity(point.at.gamma)
        by_kernel = self.sum_by_kernel(point, grad_log_alpha)
        if point.at.factors is not None:
            in_logs = point.at.factors.sources * self.grad_factors(point).sources
            by_kernel[: len(in_logs)] += self.problem.device.fetch(in_logs.sum((1, 2)))
        return point.partial_log_decay - elasticity * by_kernel

    def grad_factors(self, point: Point) -> Factors:
        """The loss's gradient in the factors of α."""
        assert point.in_factors is not None
        parts = zip(
            point.in_factors.grad_compensator, point.in_factors.grad_log_intensity, strict=True
        )
        return Factors(*(cost - gain for cost, gain in parts))

    def grad_factor_roots(self, point: Point) -> Array:
        """The loss's gradient in `Iterate.factors`."""
        in_counts = self._per_exposure(self.grad_factors(point), point.iterate)
        return self.low_rank.pull_back(point.iterate.factors, in_counts, self.problem.device)

    def _per_exposure(self, factors: Factors, iterate: Iterate) -> Factors:
        """From factors of counts to those of α; and from a gradient in those to one in counts."""
        exposure = self.problem.exposure_estimate(iterate)[
            : len(factors.sources) * self.problem.nodes
        ]
        return factors._replace(
            sources=factors.sources / exposure.reshape(len(factors.sources), -1, 1)
        )

    def gradient(self, point: Point) -> Array:
        """The loss's gradient as a vector. It is zero in any decay that cannot move."""
        problem, iterate = self.problem, point.iterate
        grad_rates = problem.base.exposure - point.grad_log_intensity_mu
        base = problem.base.pull_back(iterate.base, grad_rates)
        edges = self.structure.pull_back(
            iterate.sqrt_counts,
            iterate.edges,
            iterate.kernels,
            self.grad_counts(point),
            problem.device,
        )
        decays = self.grad_log_decay(point)
        decays = problem.device.put(decays * self.movable_decays(iterate.gamma, decays))
        factors = [] if iterate.factors is None else [self.grad_factor_roots(point).reshape(-1)]
        parts = [problem.device.put(p.gradient(iterate, point)) for p in self.parts_of(iterate)]
        return problem.xp.concatenate([base, edges, *factors, *parts, decays])

    def sum_by_kernel(self, point: Point, values: Array) -> np.ndarray:
        """A value for each edge, added up on the host."""
        device = self.problem.device
        return device.fetch(device.add_up(point.edges.kernel, values, point.iterate.kernels))

    def by_decay(self, point: Point, children: np.ndarray) -> np.ndarray:
        """From children in each slice of α to those of each decay."""
        return children if point.at.shares is None else children * self.delays.by_decay(point)


@dataclass(frozen=True)
class Subproblem:
    """What one run of the local solver is to minimise, and how closely."""

    parameterization: Parameterization
    allowed: Array | None  # the entries of α that it may open; None for all
    tolerance: float  # when to stop. `Problem.tolerance` still says what change is negligible.
    head: Parameterization | None = None  # of some events whose Hessian can stand for that of all
