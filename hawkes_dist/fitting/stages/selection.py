"""Choosing the graph: keep the edges that pay for themselves, and fit those without shrinkage."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace
from itertools import count

from hawkes_dist.components.curvature import curvature_estimate, edge_worth
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.checkpoints import stored_names
from hawkes_dist.fitting.objective import Problem
from hawkes_dist.fitting.parameterization import Parameterization, Point
from hawkes_dist.fitting.results import Optimum, Step
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.fitting.solvers.schedule import minimise
from hawkes_dist.fitting.stages.journal import SolverState, Stage
from hawkes_dist.scan.carry import Array

_ROUGH = 0.2  # the log-likelihood that a fit along the path may leave ungained
_ROUNDS = 6  # of opening and dropping, at one threshold
_HASTY_ROUNDS = 2
_FURTHEST = 4  # halvings or doublings of the first threshold


class Selection:
    """A path of thresholds on each edge's worth in log L, judged by `criterion`.

    Self-edges are the likeliest to be real and can each be too faint to pass alone, so they stay
    in along the path, and the faint ones are then kept or dropped together.
    """

    def __init__(
        self, parameterization: Parameterization, state: SolverState, kernels: int
    ) -> None:
        self._parameterization, self._problem = parameterization, parameterization.problem
        self._state, self._kernels, self._stages = state, kernels, count()
        self._allowed = self._problem.allowed(kernels)
        self._entries = self._problem.settings.count_allowed(kernels, self._problem.nodes)
        self._parameter_cost = math.log(self._problem.events) / 2
        self._last_full: tuple[Optimum, Point] | None = None

    def criterion(self, fit: Optimum) -> float:
        """Half the extended BIC of Chen and Chen (2008), in units of log L. Lower is better.

        With e edges between different nodes, out of P possible entries, and K kernels, it is

            -log L + (e + K)·log(N) / 2 + log C(P, e) + the number of self-edges.

        The second term is BIC's cost of a parameter. BIC alone takes all graphs to be equally
        likely, so where P is large it lets in the best of many noise edges. The third term instead
        takes all sizes e to be equally likely, and shares that among the C(P, e) graphs of a size.
        Self-edges are not searched for, so each costs only 1, as in AIC. They are counted in P all
        the same, which makes the cost of an edge higher by about 1/M.
        """
        nonzero, diagonal = fit.iterate.sqrt_counts != 0, fit.iterate.edges.diagonal
        edges, entries = int((nonzero & ~diagonal).sum()), self._entries
        graphs = (
            math.lgamma(entries + 1) - math.lgamma(edges + 1) - math.lgamma(entries - edges + 1)
        )
        self_edges = int((nonzero & diagonal).sum())
        return (
            fit.loss
            + (edges + fit.iterate.delay_parameters) * self._parameter_cost
            + graphs
            + self_edges
        )

    def run(self, iterate: Iterate) -> Generator[Step, None, Optimum]:
        # One more edge raises the criterion by log(N) / 2 + log((P - e) / (e + 1)). The first
        # threshold is about that for a graph of one edge a node.
        first = self._parameter_cost + math.log(1 + self._entries / self._problem.nodes)
        best = yield from self._refit(iterate, em_steps=3)
        best = yield from self._settle(best, first)
        walked, threshold = yield from self._walk(best, first, 0.5)
        if walked is best:  # a lower threshold was no better
            walked, threshold = yield from self._walk(best, first, 2.0)
        best = yield from self._judge_faint_self_edges(walked, threshold)
        return (yield from self._refit(best.iterate, tolerance=None))

    def _walk(
        self, best: Optimum, threshold: float, factor: float
    ) -> Generator[Step, None, tuple[Optimum, float]]:
        """Multiply the threshold by `factor` for as long as the criterion improves."""
        for _ in range(0 if self._problem.settings.hasty else _FURTHEST):
            other = yield from self._settle(best, threshold * factor)
            if self.criterion(other) > self.criterion(best) - _ROUGH:
                break
            best, threshold = other, threshold * factor
        return best, threshold

    def _judge_faint_self_edges(
        self, fit: Optimum, threshold: float
    ) -> Generator[Step, None, Optimum]:
        """They stay if together they gain what `criterion` charges, and one parameter's cost more.

        The extra is for the choice itself: by chance they would pass their AIC cost too often.
        """
        faint = (self._worth(fit) < threshold) & fit.iterate.edges.diagonal
        number = int((faint & (fit.iterate.sqrt_counts != 0)).sum())
        if not number:
            return fit
        rest = yield from self._refit(without(self._problem, fit.iterate, faint))
        return rest if rest.loss - fit.loss < number + self._parameter_cost else fit

    def _settle(self, fit: Optimum, threshold: float) -> Generator[Step, None, Optimum]:
        """Open and drop edges until none that is worth `threshold` is left out, or for `_ROUNDS`.

        An edge is opened only once, or one whose estimate overstates it would come and go for ever.
        """
        problem = self._problem
        tried, most = problem.device.arange(0), max(10 * problem.nodes, active_set.FEW_EDGES)
        for _ in range(_HASTY_ROUNDS if problem.settings.hasty else _ROUNDS):
            entering, _ = active_set.candidates(problem, self._evaluated_fully(fit), most)
            entering = entering.where(entering.gain > threshold)
            entering = entering.where(~problem.xp.isin(entering.flat, tried))
            tried = problem.device.union(tried, entering.flat)
            if len(entering.flat):
                opened = active_set.opened(problem, fit.iterate, entering, step_fraction=1.0)
                fit = yield from self._refit(opened, em_steps=4, tolerance=50 * _ROUGH)
            weak = (self._worth(fit) < threshold) & ~fit.iterate.edges.diagonal
            if len(entering.flat) or weak.any():
                fit = yield from self._refit(without(problem, fit.iterate, weak))
            if not len(entering.flat) or problem.out_of_passes:
                break
        return fit

    def _refit(
        self, iterate: Iterate, em_steps: int = 0, tolerance: float | None = _ROUGH
    ) -> Generator[Step, None, Optimum]:
        """On the iterate's own edges, and no others."""
        stage = stored_names.SELECTION_STAGE.format(
            kernels=self._kernels, number=next(self._stages)
        )
        return minimise(
            self._state,
            stage,
            self._parameterization,
            iterate,
            iterate.edges.flat,
            em_steps=em_steps,
            tolerance=tolerance,
            by_target=False,  # so that any number of workers takes the same path, to the same graph
        )

    def _stage(self, stage: Stage) -> Generator[Step, None, Optimum]:
        name = stored_names.SEARCH_STAGE.format(kernels=self._kernels, number=next(self._stages))
        return self._state.run_stage(name, stage)

    def _evaluated_fully(self, fit: Optimum) -> Point:
        if self._last_full is None or self._last_full[0] is not fit:
            self._last_full = fit, self._parameterization.evaluate_fully(fit.iterate, self._allowed)
        return self._last_full[1]

    def _worth(self, fit: Optimum) -> Array:
        at, edges = self._parameterization.parameters(fit.iterate), fit.iterate.edges
        curvature = curvature_estimate(self._problem, at, edges, edges)
        return edge_worth(self._problem, fit.iterate.sqrt_counts**2, curvature)


def without(problem: Problem, iterate: Iterate, dropped: Array) -> Iterate:
    """Give the dropped edges' children to the background, so that every event keeps a cause."""
    counts = iterate.sqrt_counts**2 * dropped
    orphans = problem.device.add_up(iterate.edges.target, counts, problem.nodes)
    base = problem.base.raised(iterate.base, orphans)
    return replace(active_set.restricted(iterate, ~dropped), base=base)
