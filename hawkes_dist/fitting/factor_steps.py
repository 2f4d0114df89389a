"""A low-rank part in the solver: its EM step, its curvature, and what it is worth.

An entry of U is like an edge to one target from a blend of sources, and an entry of V like an edge
from one source to a blend of targets. So each has a count, and an h as in `curvature_model`.
"""

from __future__ import annotations

import numpy as np

from hawkes_dist.components import curvature as curvature_model
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.parameterization import Parameterization, Point
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array


def counts(parameterization: Parameterization, iterate: Iterate) -> Array:
    """About how many children each entry stands for. Each side adds up to all of them."""
    device = parameterization.problem.device
    return iterate.factors**2 * parameterization.low_rank.count_per_square(iterate.factors, device)


def explained(point: Point) -> Array:
    """The events that are attributed to each component: (kernels, 1, R)."""
    assert point.at.factors is not None and point.in_factors is not None
    return (point.at.factors.targets * point.in_factors.grad_log_intensity.targets).sum(1)[:, None]


def em_step(parameterization: Parameterization, point: Point) -> Array:
    """Each side's step alone would take a component from the C events that it expects to the T
    that it explains. Both together would overshoot, so each is scaled back by √(C / T)."""
    assert point.at.factors is not None and point.in_factors is not None
    xp, found = parameterization.problem.xp, point.in_factors
    ratio = xp.stack(found.grad_log_intensity) / (xp.stack(found.grad_compensator) + 1e-300)
    expected = (point.at.factors.targets * found.grad_compensator.targets).sum(1)[:, None]
    return point.iterate.factors * xp.sqrt(ratio * xp.sqrt(expected / (explained(point) + 1e-300)))


def curvature_estimate(
    parameterization: Parameterization, iterate: Iterate, at: Parameters
) -> Array:
    """h for each entry. Independent parts of a blend add their h times their share squared."""
    problem, kernels = parameterization.problem, iterate.factors.shape[1]
    squares = iterate.factors**2
    on_target, from_source = (squares / (squares.sum(2)[:, :, None] + 1e-300)) ** 2
    jump, steady = curvature_model.jumps_and_steady_counts(problem, at, iterate.edges)
    jump = jump.reshape(-1, problem.nodes, 1)[:kernels]
    filling = curvature_model.filling(problem, at)[:kernels, None, None]
    steady, totals = steady[:, None], problem.totals[:, None]
    of_targets = (jump * from_source).sum(1)[:, None] / steady + filling / totals
    of_sources = jump * (on_target / steady).sum(1)[:, None]
    of_sources = of_sources + filling * (on_target / totals).sum(1)[:, None]
    return problem.xp.stack([of_targets, of_sources])


def worth_by_kernel(
    parameterization: Parameterization, iterate: Iterate, at: Parameters
) -> np.ndarray:
    """About what the part adds to log L."""
    curvature = curvature_estimate(parameterization, iterate, at)[0]
    problem, on_targets = parameterization.problem, counts(parameterization, iterate)[0]
    return problem.device.fetch(
        curvature_model.edge_worth(problem, on_targets, curvature).sum((1, 2))
    )
