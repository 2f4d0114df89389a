"""Choosing the graph by shrinkage, which keeps faint edges at a reduced size.

With a events taken off each count (see `penalties.logarithmic`), a plain edge stands if it has more
than a children. A faint one, whose best count is c and whose curvature is h, stands where
h·x·(c - x) = a has a root: that is, if it is worth more than 2a.
"""

from __future__ import annotations

import math
from collections.abc import Generator

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.parameterization import Point
from hawkes_dist.fitting.results import Optimum, Step
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.fitting.solvers.em import em_step
from hawkes_dist.fitting.stages.selection import Selection, without
from hawkes_dist.fitting.stages.wide_selection import EmStage, searched
from hawkes_dist.scan.carry import Array

_MOST_ROUNDS = 6
_FEW = 0.05  # of the edges: a round that adds no more is the last
_MOST_STEPS = 8  # of EM in a round


class Shrinking(Selection):
    def run(self, iterate: Iterate) -> Generator[Step, None, Optimum]:
        problem, rough = self._problem, max(1.0, self._problem.nodes / 500)
        best = yield from self._stage(_Thinning(self._parameterization, iterate))
        tried = best.iterate.edges.flat
        for _ in range(_MOST_ROUNDS):
            entering = self._candidates(best, tried)
            tried = problem.device.union(tried, entering.flat)
            if not len(entering.flat) or problem.out_of_passes:
                break
            opened = active_set.opened(problem, best.iterate, entering, step_fraction=1.0)
            best = yield from self._stage(_Thinning(self._parameterization, opened))
            if not problem.searches:  # then edges may be faint, and EM is slow to judge those
                best = yield from self._refit(best.iterate, tolerance=rough)
            edges = best.iterate.edges.flat
            if problem.xp.isin(edges, entering.flat).sum() <= _FEW * len(edges):
                break
        best = yield from self._refit(best.iterate, tolerance=rough)
        best = yield from self._judge_faint_self_edges(best, math.log(problem.events) / 2)
        best = yield from self._stage(_Thinning(self._parameterization, best.iterate))
        return (yield from self._refit(best.iterate, tolerance=None))

    def _candidates(self, fit: Optimum, tried: Array) -> active_set.Candidates:
        problem, least_gain = self._problem, 2 * self._problem.settings.shrinkage
        if problem.searches:
            return searched(self._parameterization, fit.iterate, least_gain, tried)
        most = len(tried) + max(10 * problem.nodes, active_set.FEW_EDGES)
        found, _ = active_set.candidates(problem, self._evaluated_fully(fit), most, True)
        return found.where((found.gain > least_gain) & ~problem.xp.isin(found.flat, tried))


class _Thinning(EmStage):
    """EM steps, each of which drops the edges that shrinkage would leave with no children."""

    def _steps(self) -> Generator[Step, None, Point]:
        parameterization, problem = self._parameterization, self._problem
        point = parameterization.evaluate(self._start)
        for step in range(_MOST_STEPS):
            explained = point.at.alpha * point.grad_log_intensity
            weak = (explained <= problem.settings.shrinkage) & ~point.edges.diagonal
            point = parameterization.evaluate(
                without(problem, em_step(parameterization, point), weak)
            )
            if step > 1 and weak.sum() <= _FEW / 5 * len(weak):
                break
        yield Step.at(problem.passes, point, "em")
        return point
