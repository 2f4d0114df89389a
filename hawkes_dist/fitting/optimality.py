"""Whether a point meets the optimality conditions. Steps that stop gaining do not prove that."""

from __future__ import annotations

from hawkes_dist.fitting.parameterization import Point, Subproblem
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.fitting.solvers.preconditioner import preconditioner_at

_OVERSTATED = 10.0  # the model of the Hessian can promise this much more than there is to gain


def is_stationary(subproblem: Subproblem, point: Point) -> bool:
    """Whether the gradient is too small to be worth the tolerance. No pass.

    The conditions are a zero gradient in whatever is free to move, and none that points inward
    from a bound. Each is measured in log L, so that no unit or count matters: with the inverse
    Hessian P, a gradient g is worth g·P·g / 2, and an edge at zero is worth its `edge_worth`.
    """
    parameterization = subproblem.parameterization
    gradient = parameterization.gradient(point)
    gain = float(gradient @ preconditioner_at(parameterization, point)(gradient)) / 2
    if point.full_gradient is not None and parameterization.edges_are_separate:
        gain += active_set.candidates(parameterization.problem, point, most=1)[1]
    return gain < _OVERSTATED * subproblem.tolerance
