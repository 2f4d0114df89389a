"""Choosing the graph: keep the edges that pay for themselves, and fit those without shrinkage."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace
from itertools import count

from hawkes_dist.fitting import active_set
from hawkes_dist.fitting.local_solver import climb
from hawkes_dist.fitting.parameterization import Iterate, Parameterization
from hawkes_dist.fitting.problem import Evaluation
from hawkes_dist.fitting.results import Optimum, Step
from hawkes_dist.fitting.state import SolverState
from hawkes_dist.scan.carry import Array

_ROUGH = 0.2  # the log-likelihood that a fit along the path may leave ungained
_ROUNDS = 6
_FURTHEST = 4  # halvings or doublings of the first threshold


class Selection:
    """A path of thresholds on each edge's worth, judged by the extended BIC.

    Self-edges are the likeliest to be real and can each be too faint to pass alone, so they stay
    in along the path, and the faint ones are then kept or dropped together.
    """

    def __init__(self, chart: Parameterization, journal: SolverState, kernels: int) -> None:
        self._chart, self._problem, self._journal = chart, chart.problem, journal
        self._allowed = self._problem.allowed(kernels)
        self._entries = kernels * self._problem.nodes**2
        if self._allowed is not None:
            self._entries = len(self._allowed)
        self._names = (f"select {kernels}.{number}" for number in count())
        self._half_log = math.log(self._problem.events) / 2
        self._surveyed: tuple[Optimum, Evaluation] | None = None

    def criterion(self, fit: Optimum) -> float:
        """Half the extended BIC of Chen and Chen (2008), with self-edges priced as in AIC."""
        standing, diagonal = fit.guess.links != 0, fit.guess.edges.diagonal
        edges, entries = int((standing & ~diagonal).sum()), self._entries
        ways = math.lgamma(entries + 1) - math.lgamma(edges + 1) - math.lgamma(entries - edges + 1)
        parameters = edges + len(fit.guess.gamma)
        return fit.loss + parameters * self._half_log + ways + int((standing & diagonal).sum())

    def run(self, guess: Iterate) -> Generator[Step, None, Optimum]:
        first = self._half_log + math.log(1 + self._entries / self._problem.nodes)
        best = yield from self._refit(guess, em_steps=3)
        best, threshold = (yield from self._settle(best, first)), first
        for factor in (0.5, 2.0):
            for _ in range(_FURTHEST):
                other = yield from self._settle(best, threshold * factor)
                if self.criterion(other) > self.criterion(best) - _ROUGH:
                    break
                best, threshold = other, threshold * factor
            if threshold != first:
                break
        faint = (self._worth(best) < threshold) & best.guess.edges.diagonal
        price = int((faint & (best.guess.links != 0)).sum())
        if price:
            without = yield from self._refit(self._without(best, faint))
            if without.loss - best.loss < price + self._half_log:
                best = without
        return (yield from self._refit(best.guess, tolerance=0.0))

    def _refit(
        self, guess: Iterate, em_steps: int = 0, tolerance: float = _ROUGH
    ) -> Generator[Step, None, Optimum]:
        name, edges = next(self._names), guess.edges.flat
        return (
            yield from climb(self._chart, self._journal, name, guess, edges, em_steps, tolerance)
        )

    def _survey(self, fit: Optimum) -> Evaluation:
        if self._surveyed is None or self._surveyed[0] is not fit:
            self._surveyed = fit, self._chart.survey(fit.guess, self._allowed)
        return self._surveyed[1]

    def _worth(self, fit: Optimum) -> Array:
        edges = fit.guess.edges
        stiffness = self._problem.stiffness(self._chart.point(fit.guess), edges, edges)
        return active_set.gain_of(fit.guess.links**2, stiffness, self._problem)

    def _without(self, fit: Optimum, dropped: Array) -> Iterate:
        """Give the dropped edges' children to the background, so that every event keeps a cause."""
        chart, guess = self._chart, fit.guess
        orphans = self._problem.device.add_up(
            guess.edges.target, guess.links**2 * dropped, self._problem.nodes
        )
        return replace(
            active_set.restricted(guess, ~dropped), base=chart.base.raised(guess.base, orphans)
        )

    def _settle(self, fit: Optimum, threshold: float) -> Generator[Step, None, Optimum]:
        """Open and drop edges until those that stand are the ones worth `threshold`."""
        problem, tried = self._problem, fit.guess.edges.flat[:0]
        for _ in range(_ROUNDS):
            found = self._survey(fit)
            entering, _ = active_set.candidates(problem, found, max(10 * problem.nodes, 2000))
            entering = entering.where(entering.gain > threshold)
            entering = entering.where(~problem.xp.isin(entering.flat, tried))
            tried = problem.device.union(tried, entering.flat)
            if len(entering.flat):
                opened = active_set.opened(self._chart, fit.guess, entering, 1.0)
                fit = yield from self._refit(opened, em_steps=4, tolerance=50 * _ROUGH)
            weak = (self._worth(fit) < threshold) & ~fit.guess.edges.diagonal
            if len(entering.flat) or weak.any():
                fit = yield from self._refit(self._without(fit, weak))
            if not len(entering.flat) or problem.spent:
                break
        return fit
