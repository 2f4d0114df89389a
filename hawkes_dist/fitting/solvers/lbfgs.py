"""L-BFGS on an active set, in rounds: a revision of the set, then a few steps on it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from hawkes_dist.fitting.objective import Problem
from hawkes_dist.fitting.parameterization import Point, Subproblem
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.fitting.solvers.preconditioner import preconditioner_at
from hawkes_dist.optimize import lbfgs
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.edges import Edges

_QUIET_STEPS = 3  # in a row, which together gain less than the tolerance
_ROUND = 6  # steps; half as many while revisions gain more than half of what steps do
_LARGEST_FRACTION = 0.5
_REVISION_TRIALS = 4
_UNSEEN = 1e-3  # of the tolerance: a change in the loss that counts as none


@dataclass
class LbfgsPhase:
    steps: int = 0
    quiet_steps: int = 0
    round_ends: int = 0  # at this many steps
    round_start_loss: float = -1e300  # not -inf, which a checkpoint's JSON could not hold
    last_round_gain: float = 0.0  # of its steps, without its revision
    edges_settled: bool = True
    step_fraction: float = _LARGEST_FRACTION  # of the next revision: see `active_set.fading`
    history: lbfgs.History = field(default_factory=lbfgs.History)

    @property
    def stalled(self) -> bool:
        return self.quiet_steps >= _QUIET_STEPS

    @property
    def round_is_over(self) -> bool:
        return self.steps >= self.round_ends

    def is_crawling(self, point: Point) -> bool:
        """Whether this round gained over a twentieth of what the last did: slow convergence."""
        return self.round_start_loss - point.loss > self.last_round_gain / 20

    def step(self, subproblem: Subproblem, point: Point) -> Point:
        parameterization = subproblem.parameterization
        revises = parameterization.edges_are_separate
        if revises and self.round_is_over:
            point = self._start_round(subproblem, point)
        self.steps += 1
        # A round's last step takes the full gradient, which the next revision needs.
        loss = _Loss(subproblem, len(point.iterate.gamma), fully=revises and self.round_is_over)
        lower = lbfgs.step(loss, self.history, point, _UNSEEN * parameterization.problem.tolerance)
        if lower is None:
            # The history may have misled. With none, there is nothing else to try.
            self.quiet_steps += 1 if self.history.pairs else _QUIET_STEPS
            self.history = lbfgs.History()
            return point
        quiet = point.loss - lower.loss < subproblem.tolerance / _QUIET_STEPS
        self.quiet_steps = self.quiet_steps + 1 if quiet else 0
        return lower

    def revise(self, subproblem: Subproblem, point: Point, final: bool) -> Point:
        """Drop and open edges. If that gains, the phase is no longer `stalled`.

        The set may double, or grow by an edge for every eight events. Dropping alone is worth its
        pass only if a fifth of the edges go, or if this is the `final` word on which are zero.
        """
        parameterization, problem = subproblem.parameterization, subproblem.parameterization.problem
        if not parameterization.edges_are_separate:
            return point
        point = parameterization.with_full_gradient(point, subproblem.allowed)
        most = max(len(point.edges), problem.events // 8, active_set.FEW_EDGES)
        entering, promised = active_set.candidates(problem, point, most)
        if promised < subproblem.tolerance:
            entering = entering.none()
        base, edges = active_set.fading(parameterization, point, self.step_fraction)
        leaving = int(edges.sum()) + int((base & (point.iterate.base != 0)).sum())
        if not len(entering.flat) and leaving <= (0 if final else len(edges) // 5):
            return point
        step_fraction = self.step_fraction
        for _ in range(_REVISION_TRIALS):
            revised = active_set.revised(parameterization, point, entering, step_fraction)
            trial = parameterization.evaluate(revised)
            if trial.loss <= point.loss + _UNSEEN * subproblem.tolerance:
                self.history = _carried(self.history, problem, point.edges, trial)
                self.step_fraction = min(2 * step_fraction, _LARGEST_FRACTION)
                if point.loss - trial.loss > subproblem.tolerance / _QUIET_STEPS:
                    self.quiet_steps = 0
                return trial
            step_fraction /= 6
        return point

    def _start_round(self, subproblem: Subproblem, point: Point) -> Point:
        self.last_round_gain = max(self.round_start_loss - point.loss, 0)
        revised = self.revise(subproblem, point, final=False)
        self.edges_settled = point.loss - revised.loss <= self.last_round_gain / 2
        self.round_start_loss = revised.loss
        self.round_ends = self.steps + (_ROUND if self.edges_settled else _ROUND // 2)
        return revised


class _Loss:
    """The subproblem as an `lbfgs.Objective`."""

    def __init__(self, subproblem: Subproblem, kernels: int, fully: bool) -> None:
        self._parameterization, self._allowed = subproblem.parameterization, subproblem.allowed
        self._kernels, self._fully = kernels, fully

    def position(self, point: Point) -> Array:
        return self._parameterization.vector(point.iterate)

    def gradient(self, point: Point) -> Array:
        return self._parameterization.gradient(point)

    def preconditioner(self, point: Point) -> Callable[[Array], Array]:
        return preconditioner_at(self._parameterization, point)

    def moved(self, point: Point, step: Array) -> Point:
        iterate = self._parameterization.moved(point.iterate, step)
        if self._fully:
            return self._parameterization.evaluate_fully(iterate, self._allowed)
        return self._parameterization.evaluate(iterate)

    def first_length(self, direction: Array) -> float:
        """No decay changes by more than a factor e."""
        return 1 / max(1.0, float(abs(direction[-self._kernels :]).max()))


def _carried(history: lbfgs.History, problem: Problem, old: Edges, point: Point) -> lbfgs.History:
    """A history on the edges `old`, moved to the point's. It has zeros for the new edges."""
    if not history.pairs:
        return history
    if not len(old):
        return lbfgs.History() if len(point.edges) else history
    xp, device, size = problem.xp, problem.device, problem.base.size
    new, rest = point.edges, len(history.pairs[0].step) - size - len(old)
    place = xp.clip(xp.searchsorted(old.flat, new.flat), 0, len(old) - 1)
    later = size + len(old) + device.arange(rest)
    taken_from = xp.concatenate([device.arange(size), size + place, later])
    known = device.ones(len(taken_from))
    known[size:-rest] = old.flat[place] == new.flat
    return history.mapped(lambda vector: vector[taken_from] * known)
