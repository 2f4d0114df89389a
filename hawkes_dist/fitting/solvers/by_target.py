"""Where one process holds all the events: solve every target outright, and move only the decay.

With the targets at their best for each decay, the loss is a function of log γ alone. Its slope is
the partial one, by the envelope theorem, and two slopes give its curvature.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hawkes_dist.components import penalties
from hawkes_dist.components.component import Point
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import Stop
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.fitting.solvers.solver import Solver
from hawkes_dist.scan import targets
from hawkes_dist.scan.edges import Edges

_MOST_MOVES = 25  # the secant method takes a handful, so by then it has lost its way
_MOST_SWEEPS = 60  # of one solve, which is as far beyond what Newton's method takes
_TIGHTER = 0.01  # of the tolerance, so that the targets' error does not show in the decay's slope


class ByTarget(Solver):
    """A checkpoint keeps none of its state, which two steps build again."""

    method = "newton"  # in a fit's history, since each target takes Newton steps

    @staticmethod
    def cost(objective: Objective, x: Iterate) -> float:
        applies = x.slices == 1 or not objective.kernels.learned
        return (
            1.0
            if applies and objective.splits_by_target(x) and has_rows(objective, x.slices)
            else math.inf
        )

    def init(self, objective: Objective, x: Iterate) -> Point:
        self._edges = objective.allowed.every(x.slices)
        point, self._is_solved = _solved(objective, x, self._edges)
        self._moves, self._radius, self._is_measured = 0, 1.0, False
        if self._is_solved and objective.kernels.learned:
            self._curvature = objective.kernels.curvature(point)[0]
        return point

    def step(self, objective: Objective, point: Point) -> tuple[Point, Stop | None]:
        if self._moves:
            point = self._moved(objective, point)
        self._moves += 1
        if not self._is_solved:
            return point, Stop.STALLED
        if not objective.kernels.learned:
            return point, Stop.CONVERGED
        slope = point.once(objective.kernels.grad_log_decay)
        # An estimated curvature may be far too high, so it must promise far less.
        least = objective.tolerance * (0.1 if self._is_measured else 1e-3)
        is_movable = objective.kernels.movable(point.x, slope)[0]
        if slope[0] ** 2 / (2 * self._curvature) < least or not is_movable:
            return point, Stop.CONVERGED
        return point, Stop.STALLED if self._moves > _MOST_MOVES else None

    def _moved(self, objective: Objective, point: Point) -> Point:
        """The better of the point and a secant step from it."""
        kernels = objective.kernels
        slope = point.once(kernels.grad_log_decay)
        step = np.clip(-slope / self._curvature, -self._radius, self._radius)
        x = point.x.updated(**kernels.moved(point.x, step))
        trial, solved = _solved(objective, x, self._edges)
        moved = math.log(x.gamma[0] / point.x.gamma[0])
        self._is_solved = solved and moved != 0
        if not self._is_solved:
            return point
        secant = (trial.once(kernels.grad_log_decay)[0] - slope[0]) / moved
        self._is_measured = secant > 0
        self._curvature = secant if self._is_measured else self._curvature / 4
        if trial.loss <= point.loss:
            return trial
        self._radius = abs(moved) / 2
        return point


def has_rows(objective: Objective, kernels: int) -> bool:
    """Whether this process has all the events, and the memory for their rows."""
    backend, scales = objective.passes.runner.backend, objective.scales
    if not isinstance(backend, targets.TargetSolver) or len(backend.shard) < scales.events:
        return False
    if scales.groups.count > 1:  # the backend knows only the sequences' windows
        return False
    degrees = np.full(scales.nodes, kernels * scales.nodes)
    if (allowed := objective.allowed.flat(kernels)) is not None:
        degrees = np.bincount(Edges(allowed, scales.nodes).target, minlength=scales.nodes)
    sides = objective.background.width + degrees
    fits = sides.max() <= targets.LONGEST_ROW and sides @ scales.totals <= targets.MOST_ROW_ENTRIES
    return bool(fits) and not objective.background.couples_targets


def _solved(objective: Objective, x: Iterate, edges: Edges) -> tuple[Point, bool]:
    """The best μ and α for the iterate's decays, and whether that was reached."""
    passes, scales, penalty = objective.passes, objective.scales, objective.penalty
    backend, at, alpha = passes.runner.backend, objective.parameters(x), np.zeros(len(edges))
    assert isinstance(backend, targets.TargetSolver)
    alpha[np.searchsorted(edges.flat, x.edges.flat)] = at.alpha
    # A rate at zero may be some event's only cause at this decay.
    at = objective.with_more_background(replace(at, alpha=alpha, edges=edges), 1e-3)
    covered = penalties.weights(penalty, edges, scales)
    costs = targets.Costs(scales.base_exposure, penalty.l1 * covered, penalty.l2 * covered)
    tolerance = _TIGHTER * objective.tolerance / scales.events
    most = int(min(max(passes.limit - passes.count, 1), _MOST_SWEEPS))
    at, converged, sweeps = backend.solve_targets(at, costs, tolerance, most)
    passes.count += sweeps
    point = objective.evaluate_fully(active_set.restricted(objective.iterate_at(at), at.alpha > 0))
    return point, converged and math.isfinite(point.loss)
