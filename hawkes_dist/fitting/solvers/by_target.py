"""Where one process holds all the events: solve every target outright, and move only the decay.

With the targets at their best for each decay, the loss is a function of log γ alone. Its slope is
the partial one, by the envelope theorem, and two slopes give its curvature.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.parameterization import Point, Subproblem
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.fitting.solvers.preconditioner import resolved_children
from hawkes_dist.fitting.stages import starts as start
from hawkes_dist.scan.edges import Edges

_MOST_MOVES = 25
_TIGHTER = 0.01  # of the tolerance, so that the targets' error does not show in the decay's slope


def applies(subproblem: Subproblem, iterate: Iterate) -> bool:
    parameterization = subproblem.parameterization
    return (
        parameterization.edges_are_separate
        and iterate.factors is None
        and not (parameterization.parts_of(iterate) or parameterization.problem.settings.shrinkage)
        and (iterate.kernels == 1 or not parameterization.learns_decays)
        and parameterization.problem.can_solve_targets(subproblem.allowed, iterate.kernels)
    )


def steps(subproblem: Subproblem, iterate: Iterate) -> Iterator[tuple[Point, bool]]:
    """The best point after each step, and whether it is an optimum."""
    parameterization, problem = subproblem.parameterization, subproblem.parameterization.problem
    allowed = subproblem.allowed
    edges = (
        problem.every_edge(iterate.kernels) if allowed is None else Edges(allowed, problem.nodes)
    )
    best, solved = _solved(subproblem, iterate, edges)
    if not parameterization.learns_decays or not solved:
        yield best, solved
        return
    slope = parameterization.grad_log_decay(best)
    curvature, measured, radius = (
        resolved_children(parameterization, best)[0] / 2 + 1e-3,
        False,
        1.0,
    )
    for _ in range(_MOST_MOVES):
        promised = slope[0] ** 2 / (2 * curvature)
        negligible = promised < subproblem.tolerance * (0.1 if measured else 1e-3)
        yield best, negligible or not parameterization.movable_decays(best.at.gamma, slope)[0]
        if problem.out_of_passes:
            return
        gamma = parameterization.moved_decays(
            best.at.gamma, np.clip(-slope / curvature, -radius, radius)
        )
        trial, solved = _solved(subproblem, replace(best.iterate, gamma=gamma), edges)
        moved = math.log(gamma[0] / best.at.gamma[0])
        if not solved or not moved:
            return
        trial_slope = parameterization.grad_log_decay(trial)
        secant = (trial_slope[0] - slope[0]) / moved
        measured = secant > 0
        curvature = secant if measured else curvature / 4
        if trial.loss <= best.loss:
            best, slope = trial, trial_slope
        else:
            radius = abs(moved) / 2


def _solved(subproblem: Subproblem, iterate: Iterate, edges: Edges) -> tuple[Point, bool]:
    """On its edges above zero, and with the gradient at all of them."""
    parameterization, problem = subproblem.parameterization, subproblem.parameterization.problem
    at, alpha = parameterization.parameters(iterate), np.zeros(len(edges))
    alpha[np.searchsorted(edges.flat, iterate.edges.flat)] = at.alpha
    # A rate at zero may be some event's only cause at this decay.
    at = replace(at, mu=at.mu + problem.base.constant_rates(1e-3), alpha=alpha, edges=edges)
    at, converged, _ = problem.solve_targets(at, edges, _TIGHTER * subproblem.tolerance)
    found = active_set.restricted(start.at_point(problem, at), at.alpha > 0)
    point = parameterization.evaluate_fully(found, subproblem.allowed)
    return point, converged and math.isfinite(point.loss)
