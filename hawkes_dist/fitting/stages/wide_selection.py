"""Choosing the graph of a wide network, where edges are searched for.

An edge there rests on a few events, so its worth can be measured with all else held, and no path of
thresholds is needed: it stays if it is worth what it adds to the criterion.
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.checkpoints.records import Record, record_of_iterate
from hawkes_dist.fitting.parameterization import Parameterization, Point
from hawkes_dist.fitting.results import Optimum, Step, Stop
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.fitting.solvers.em import em_step
from hawkes_dist.fitting.stages.selection import Selection, without
from hawkes_dist.scan.carry import Array

_MOST_ROUNDS, _HASTY_ROUNDS = 8, 3
_SETTLED = 0.01  # of all that the rounds have gained
_REACH = 3.0  # of a search, in units of 1/γ, which holds 95% of the children
_KEPT = 0.85  # of the threshold, in the rounds
_OPENED = 0.7  # of that: the gain of an edge at zero is only an estimate
_LISTED = 0.7  # of that: a search's gains are rougher still, and a shard sees only part of each
_LONGEST_WALK = 1000  # events, for a mixture: its slowest kernel may reach all of them
_EM_STEPS = 3  # after opening edges
_MOST_PRUNINGS = 12
_FEW = 0.01  # of the edges: so few weak ones go all at once


class WideSelection(Selection):
    def run(self, iterate: Iterate) -> Generator[Step, None, Optimum]:
        """The rounds are rough, and differ a little with the number of workers. So they keep the
        edges near the threshold, which are judged once the fit has converged."""
        problem, rough = self._problem, self._problem.nodes / 500
        best = first = yield from self._stage(EmStage(self._parameterization, iterate))
        for _ in range(_HASTY_ROUNDS if problem.settings.hasty else _MOST_ROUNDS):
            threshold = _KEPT * self._threshold(best.iterate)
            other = yield from self._stage(_Search(self._parameterization, best.iterate, threshold))
            if problem.base.rate_per_count() is None:  # EM leaves such a baseline's shape alone
                other = yield from self._refit(other.iterate, tolerance=rough)
            gain = self.criterion(best) - self.criterion(other)
            best = other if gain > 0 else best
            gained = self.criterion(first) - self.criterion(best)
            if gain <= _SETTLED * gained or problem.out_of_passes:
                break
        threshold = self._threshold(best.iterate)
        best = yield from self._refit(best.iterate, tolerance=rough)
        best = yield from self._judge_faint_self_edges(best, threshold)
        best = yield from self._stage(_Pruning(self._parameterization, best.iterate, threshold))
        return (yield from self._refit(best.iterate, tolerance=None))

    def _threshold(self, iterate: Iterate) -> float:
        """What one more edge adds to the criterion, in a graph of at least one edge a node."""
        edges = max(int((~iterate.edges.diagonal).sum()), self._problem.nodes)
        return self._parameter_cost + math.log(1 + self._entries / edges)

    def _worth(self, fit: Optimum) -> Array:
        at = self._parameterization.parameters(fit.iterate)
        return self._problem.measured_worth(at, fit.iterate.edges)


class EmStage:
    """A `Stage` of a few EM steps. It keeps no state, so if it is cut off it begins again."""

    def __init__(
        self, parameterization: Parameterization, iterate: Iterate, threshold: float = 0.0
    ) -> None:
        self._parameterization, self._problem = parameterization, parameterization.problem
        self._start, self._threshold = iterate, threshold

    def run(self) -> Generator[Step, None, Optimum]:
        point = yield from self._steps()
        return Optimum.at(point, Stop.CONVERGED if math.isfinite(point.loss) else Stop.NOT_FINITE)

    def record(self) -> Record:
        return record_of_iterate(self._start) | {"stage.restarts": True}

    def restore(self, record: Record) -> None:
        """There is nothing to take up."""

    def _steps(self) -> Generator[Step, None, Point]:
        # Among very many self-edges, chance alone would carry the decays off.
        self._parameterization = self._parameterization.with_decays_held()
        return self._em(self._start, _EM_STEPS)

    def _em(self, iterate: Iterate, steps: int) -> Generator[Step, None, Point]:
        point = self._parameterization.evaluate(iterate)
        for _ in range(steps):
            trial = self._parameterization.evaluate(em_step(self._parameterization, point))
            point = trial if trial.loss < point.loss else point
        yield Step.at(self._problem.passes, point, "em")
        return point


class _Pruning(EmStage):
    """Drop edges until each is worth the threshold."""

    def _steps(self) -> Generator[Step, None, Point]:
        return self._pruned(self._parameterization.evaluate(self._start))

    def _pruned(self, point: Point) -> Generator[Step, None, Point]:
        """Edges that tell the same story each look weak, until some have gone. So a target loses
        only the weaker half of its weak edges at a time."""
        for _ in range(_MOST_PRUNINGS):
            edges = point.edges
            worth = self._problem.measured_worth(point.at, edges)
            weak = np.flatnonzero((worth < self._threshold) & ~edges.diagonal)
            if not len(weak) or self._problem.out_of_passes:
                break
            last = len(weak) < _FEW * len(edges)
            weak = weak[np.lexsort((worth[weak], edges.target[weak]))]
            target = edges.target[weak]
            place = np.arange(len(weak)) - np.searchsorted(target, target)
            dropped = np.zeros(len(edges), bool)
            dropped[weak[last | (place < np.bincount(target)[target] / 2)]] = True
            point = yield from self._em(without(self._problem, point.iterate, dropped), 1)
            if last:
                break
        return point


class _Search(_Pruning):
    """A round: search, open what was found, and prune."""

    def _steps(self) -> Generator[Step, None, Point]:
        entering = searched(self._parameterization, self._start, _OPENED * self._threshold)
        opened = active_set.opened(self._problem, self._start, entering, step_fraction=1.0)
        point = yield from self._em(opened, _EM_STEPS)
        return (yield from self._pruned(point))


def searched(
    parameterization: Parameterization,
    iterate: Iterate,
    least_gain: float,
    passed_over: Array | None = None,
) -> active_set.Candidates:
    """Two passes: a search, and the exact gradient at what it finds outside `passed_over`."""
    problem = parameterization.problem
    known = iterate if passed_over is None else active_set.joined(problem, iterate, passed_over)[0]
    found = problem.search(
        parameterization.parameters(known),
        least_gain=_LISTED * least_gain / problem.events,
        most_edges=16,
        more_an_event=1 / 16,
        reach=_REACH,
        most_steps=math.inf if iterate.shares is None else _LONGEST_WALK,
    )
    listed = problem.device.union(found.edges, iterate.edges.flat)
    point = parameterization.evaluate_fully(iterate, listed)
    entering, _ = active_set.candidates(problem, point, len(listed), despite_shrinkage=True)
    return entering.where(entering.gain > least_gain)
