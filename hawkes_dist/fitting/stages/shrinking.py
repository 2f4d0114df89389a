"""Choosing the graph by shrinkage, which keeps faint edges at a reduced size.

With a events taken off each count (see `penalties.logarithmic`), a plain edge stands if it has more
than a children. A faint one, whose best count is c and whose curvature is h, stands where
h·x·(c - x) = a has a root: that is, if it gains more than 2a.
"""

from __future__ import annotations

from collections.abc import Iterator

from hawkes_dist.components.component import Point
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.results import Optimum, Steps
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.fitting.solvers.active_set import Candidates
from hawkes_dist.fitting.solvers.em import EM_STEPS, em_step
from hawkes_dist.fitting.stages.selection import Effort, Selection
from hawkes_dist.fitting.stages.wide_selection import NODES_A_UNIT, searched
from hawkes_dist.scan.carry import Array

_FEW_ADDED = 0.05  # of the edges: a round that adds no more is the last
_FEW_DROPPED = 0.01  # and so is an EM step that drops no more


class Shrinking(Selection):
    THOROUGH = QUICK = Effort(rounds=6)

    def select(self, x: Iterate) -> Steps[Optimum]:
        best = yield from self.follow(self._thinned(x))
        best = yield from self.rounds(best, tried=best.x.edges.flat)
        best = yield from self._refit_roughly(best)
        best = yield from self.judge_faint_self_edges(best, self.parameter_cost)
        return (yield from self.follow(self._thinned(best.x)))

    def propose(self, fit: Optimum, tried: Array) -> Candidates:
        least_gain = 2 * self.objective.shrinkage
        if self.objective.allowed.are_searched:
            return searched(self.objective, fit.x, least_gain, tried)
        return self.best_candidates(fit, least_gain, tried, more=len(tried))

    def refit_and_prune(self, fit: Optimum, entering: Candidates) -> Steps[tuple[Optimum, bool]]:
        if not len(entering.flat) or self.objective.passes.are_used_up:
            return fit, True
        fit = yield from self.follow(self._thinned(active_set.entered(fit.x, entering)))
        if not self.objective.allowed.are_searched:  # edges may be faint, and EM is slow on those
            fit = yield from self._refit_roughly(fit)
        edges = fit.x.edges.flat
        return fit, self.xp.isin(edges, entering.flat).sum() <= _FEW_ADDED * len(edges)

    def _refit_roughly(self, fit: Optimum) -> Steps[Optimum]:
        return self.refit(fit.x, tolerance=max(1.0, self.nodes / NODES_A_UNIT))

    def _thinned(self, x: Iterate) -> Iterator[Point]:
        """EM steps, each of which drops the edges that shrinkage would leave with no children."""
        objective, point = self.objective, self.objective.evaluate(x)
        for step in range(EM_STEPS):
            weak = (point.explained <= objective.shrinkage) & ~point.x.edges.diagonal
            point = objective.evaluate(
                active_set.without(objective, em_step(objective, point), weak)
            )
            if step > 1 and weak.sum() <= _FEW_DROPPED * len(weak):
                break
        yield point
