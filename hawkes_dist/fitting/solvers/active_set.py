"""The edges that a solver iterates on, and the rules by which they come and go.

Most of α is zero at the optimum, and a pass costs less on fewer edges. The optimality conditions
for a count c with gradient g are g = 0 where c > 0, and g ≥ 0 where c = 0. A solver in √c can
reach neither side of that boundary by itself: it only approaches zero, and once there it sees no
gradient. So now and then a full gradient is taken, fading edges are put at exactly zero and left
out, and edges at zero with g < 0 are opened.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from hawkes_dist.components.curvature import BURSTINESS, curvature_estimate, edge_worth
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting import factor_steps
from hawkes_dist.fitting.objective import Problem
from hawkes_dist.fitting.parameterization import Parameterization, Point
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.edges import Edges

FEW_EDGES = 2000  # so many may always be opened at once, since they cost next to nothing


class Candidates(NamedTuple):
    """Edges that stand at zero although the loss would fall if they rose."""

    flat: Array
    children: Array  # about the count that each would get
    gain: Array  # and about what that would add to log L

    def where(self, kept: Array) -> Candidates:
        return Candidates(*(column[kept] for column in self))

    def none(self) -> Candidates:
        return self.where(slice(0))


def candidates(
    problem: Problem, point: Point, most: int, despite_shrinkage: bool = False
) -> tuple[Candidates, float]:
    """The `most` best candidates in a full gradient, and the gain of all of them together.

    An edge with g < 0 and the curvature h would get the count -g / h: see `edge_worth`.
    Shrinkage makes zero a local minimum of every edge, so that it takes a jump to leave it.
    """
    assert point.full_gradient is not None
    device, nodes = problem.device, problem.nodes
    allowed, gradient = point.full_gradient.allowed, point.full_gradient.grad_log_intensity
    nonzero = point.edges.flat[point.at.alpha > 0]
    if allowed is None:
        rising = gradient.reshape(-1, nodes, nodes) > point.exposure.reshape(-1, 1, nodes)
        rising = rising.reshape(-1)
        rising[nonzero] = False
    else:
        rising = gradient > point.exposure[Edges(allowed, nodes).column]
        rising[problem.xp.searchsorted(allowed, nonzero)] = False
    if problem.settings.shrinkage and not despite_shrinkage:
        rising[:] = False
    places = device.positions(rising)
    edges = Edges(places if allowed is None else allowed[places], nodes)
    descent = gradient[places] - problem.grad_compensator_at_zero(point.exposure, edges)
    curvature = curvature_estimate(problem, point.at, point.edges, edges)
    exposure = problem.exposure_estimate(point.at)[edges.column]
    children = problem.xp.clip(descent, 0, None) / (exposure * curvature)
    every = Candidates(edges.flat, children, edge_worth(problem, children, curvature))
    kept = children > 0
    if len(edges) > most:
        kept &= every.gain > device.nth_largest(every.gain, most + 1)
    return every.where(kept), float(every.gain.sum())


def fading(
    parameterization: Parameterization, point: Point, step_fraction: float
) -> tuple[Array, Array]:
    """Which base coordinates, and which edges, are on their way to zero.

    A Newton step in an edge's own count is -g / (BURSTINESS·h). The edge fades if `step_fraction`
    of that step would already reach zero. It must also explain under half an event, or it might be
    some event's only cause, and the loss would be infinite without it.
    """
    problem, iterate = parameterization.problem, point.iterate
    counts = iterate.sqrt_counts**2
    curvature = BURSTINESS * curvature_estimate(problem, point.at, iterate.edges, iterate.edges)
    overshoots = counts * curvature <= step_fraction * parameterization.grad_counts(point)
    explained = point.at.alpha * point.grad_log_intensity
    edges = (overshoots & (explained < 0.5)) | (counts == 0)
    return problem.base.fading(iterate.base, point.grad_log_intensity_mu, step_fraction), edges


def revised(
    parameterization: Parameterization, point: Point, entering: Candidates, step_fraction: float
) -> Iterate:
    """Drop what is fading, wake the base rates that were wrongly at zero, and open `entering`.

    Each target is then scaled back to the total count that it had, since the data fix that sharply.
    """
    problem, iterate = parameterization.problem, point.iterate
    fading_base, fading_edges = fading(parameterization, point, step_fraction)
    base = problem.base.woken(
        iterate.base * ~fading_base, point.grad_log_intensity_mu, step_fraction
    )
    kept = restricted(replace(iterate, base=base), ~fading_edges)
    wide = opened(problem, kept, entering, step_fraction)
    ratio = _target_counts(parameterization, iterate) / (
        _target_counts(parameterization, wide) + 1e-300
    )
    factor = problem.xp.sqrt(ratio)
    if iterate.factors is not None:
        on_targets = wide.factors[0] * factor[:, None]
        wide = replace(wide, factors=problem.xp.stack([on_targets, wide.factors[1]]))
    return replace(
        wide,
        base=problem.base.scaled(wide.base, factor),
        sqrt_counts=wide.sqrt_counts * factor[wide.edges.target],
    )


def opened(
    problem: Problem, iterate: Iterate, entering: Candidates, step_fraction: float
) -> Iterate:
    """The iterate with each candidate at `step_fraction` of a Newton step, -g / (BURSTINESS·h).

    Each count was estimated as if no other edge opened. Where a target's candidates together claim
    the share s of its events, they are divided by 1 + s, so that they never claim more than all.
    """
    wide, _, new = joined(problem, iterate, entering.flat)
    target, counts = wide.edges.target[new], entering.children / BURSTINESS
    claimed = problem.device.add_up(target, counts, problem.nodes) / problem.totals
    wide.sqrt_counts[new] = problem.xp.sqrt(step_fraction * counts / (1 + claimed)[target])
    return wide


def joined(problem: Problem, iterate: Iterate, flat: Array) -> tuple[Iterate, Array, Array]:
    """The iterate with `flat` added at zero, and where its old edges and `flat` now stand."""
    xp = problem.xp
    union = problem.device.union(iterate.edges.flat, flat)
    old, new = xp.searchsorted(union, iterate.edges.flat), xp.searchsorted(union, flat)
    sqrt_counts = problem.device.zeros(len(union))
    sqrt_counts[old] = iterate.sqrt_counts
    return replace(iterate, sqrt_counts=sqrt_counts, edges=Edges(union, problem.nodes)), old, new


def restricted(iterate: Iterate, kept: Array) -> Iterate:
    edges = Edges(iterate.edges.flat[kept], iterate.edges.nodes)
    return replace(iterate, sqrt_counts=iterate.sqrt_counts[kept], edges=edges)


def _target_counts(parameterization: Parameterization, iterate: Iterate) -> Array:
    """About how many events each target is expected to have."""
    problem = parameterization.problem
    counts = problem.device.add_up(iterate.edges.target, iterate.sqrt_counts**2, problem.nodes)
    if iterate.factors is not None:
        counts = counts + factor_steps.counts(parameterization, iterate)[0].sum((0, 2))
    return counts + (problem.base.by_node(iterate.base) ** 2).sum(1)
