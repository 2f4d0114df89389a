"""The inverse of a model of the loss's Hessian in the solver's coordinates, for L-BFGS."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hawkes_dist.components.curvature import BURSTINESS, curvature_estimate
from hawkes_dist.fitting import factor_steps
from hawkes_dist.fitting.parameterization import Parameterization, Point
from hawkes_dist.scan.carry import Array

_ROOT_CURVATURE = 4.0  # of a Poisson log-likelihood in the square root of its mean
_SHARED_CURVATURE = 2.0  # of a shape that all nodes share: half the events are background


def preconditioner_at(parameterization: Parameterization, point: Point) -> Callable[[Array], Array]:
    """A function that multiplies a vector by the inverse of the model.

    Base rates and edges: see `_TargetBlocks`. Factors of α get the curvature of a lone count.

    Decays: an exponential delay has a Fisher information of 1 in its log rate, so a kernel's
    curvature is about its number of resolved children. We take half, as their parents are not
    known, and add 1e-3 so that a kernel with no children has a finite step.
    """
    problem, iterate = parameterization.problem, point.iterate
    counts = parameterization.counts(iterate)
    curvature = curvature_estimate(problem, point.at, iterate.edges, iterate.edges)
    resolved = _resolved(counts, curvature)
    children = parameterization.sum_by_kernel(point, resolved * counts)
    for_factors = problem.device.zeros(0)
    if iterate.factors is not None:
        for_factors, more_children = _of_factors(parameterization, point)
        children += problem.device.fetch(more_children)
    for_decays = problem.device.put(1 / (children / 2 + 1e-3))
    for_parts = _of_parts(parameterization, point, for_decays)
    blocks = None
    if parameterization.structure.separable:
        blocks = _TargetBlocks(parameterization, point, curvature, resolved)

    def apply(vector: Array) -> Array:
        base, edges, factors, *in_parts, decays = parameterization.split(vector, iterate)
        if blocks is None:
            parts = [base / _ROOT_CURVATURE, edges / _ROOT_CURVATURE]
        else:
            owned, edges = blocks.solve(problem.base.by_node(base), edges)
            parts = [owned.reshape(-1), base[problem.base.owned :] / _SHARED_CURVATURE, edges]
        return problem.xp.concatenate([*parts, factors / for_factors, *for_parts(in_parts, decays)])

    return apply


def _of_parts(
    parameterization: Parameterization, point: Point, for_decays: Array
) -> Callable[[list[Array], Array], list[Array]]:
    """The preconditioner of each part, and of the decays. Shares come last, and take those in."""
    iterate, device = point.iterate, parameterization.problem.device
    parts, together = parameterization.parts_of(iterate), None
    if iterate.shares is not None:
        movable = parameterization.movable_decays(
            iterate.gamma, parameterization.grad_log_decay(point)
        )
        parts, together = parts[:-1], parameterization.delays.with_decays(iterate, point, movable)
    solvers = [part.preconditioner(iterate, point) for part in parts]

    def apply(vectors: list[Array], decays: Array) -> list[Array]:
        solved = [
            device.put(solve(device.fetch(v))) for solve, v in zip(solvers, vectors, strict=False)
        ]
        if together is None:
            return [*solved, decays * for_decays]
        return [
            *solved,
            device.put(together(np.r_[device.fetch(vectors[-1]), device.fetch(decays)])),
        ]

    return apply


def resolved_children(parameterization: Parameterization, point: Point) -> np.ndarray:
    """Of each kernel's edges: those that the data tell from the background."""
    counts, edges = parameterization.counts(point.iterate), point.edges
    curvature = curvature_estimate(parameterization.problem, point.at, edges, edges)
    return parameterization.sum_by_kernel(point, counts * _resolved(counts, curvature))


def _resolved(counts: Array, curvature: Array) -> Array:
    """The r of `_TargetBlocks`."""
    excess = BURSTINESS * curvature * counts
    return excess / (1 + excess)


def _of_factors(parameterization: Parameterization, point: Point) -> tuple[Array, Array]:
    """The D of `_TargetBlocks` for each entry of the factors, and the resolved children."""
    assert point.in_factors is not None
    problem, iterate, found = parameterization.problem, point.iterate, point.in_factors
    xp, counts = problem.xp, factor_steps.counts(parameterization, iterate)
    curvature = factor_steps.curvature_estimate(parameterization, iterate, point.at)
    resolved = _resolved(counts, curvature)
    slope = 1 - xp.stack(found.grad_log_intensity) / (xp.stack(found.grad_compensator) + 1e-300)
    diagonal = (
        _ROOT_CURVATURE * resolved + 2 * xp.abs(slope) + xp.clip(1.5 * xp.sqrt(curvature), 0, 1)
    )
    scale = parameterization.low_rank.count_per_square(iterate.factors, problem.device)
    diagonal = diagonal * (scale + 1e-9)
    if credit := problem.settings.factor_credit:
        diagonal = diagonal + _ROOT_CURVATURE * credit / iterate.factors**2
    return diagonal.reshape(-1), (resolved * counts)[0].sum((1, 2))


class _TargetBlocks:
    """For each target, the model D + w·x·xᵀ of the Hessian in its base rates and edges.

    In counts the Hessian is 1·1ᵀ/n + diag(h) (see `curvature_model`), and an edge's own jumps
    lower its h to h / (1 + c·h). With c = x², the chain rule turns that into

        4·x·xᵀ / n  +  diag(4·r + 2·g),    r = c·h / (1 + c·h),

    where g is the gradient in the counts, and r is the share of an edge's children that the data
    resolve from the background. In r, h is multiplied by `BURSTINESS`.

    An edge's D is 4·r + 2·|g|, which keeps the model convex. Near zero both terms can vanish, and
    a g that crosses zero by chance would fling the edge far. So 1.5·√h is added, up to 1: √h is
    the standard deviation of g. An L2 penalty adds its own curvature.

    A node's base rates have one curvature along their level (the direction of their own x), and
    another across it. The level is told from the edges as sharply as those are resolved, so it
    gets their 4·r averaged over the target's events: s = 4·Σ r·c / n. To that come the slope's
    term, taken as for a flat shape, and 1/√n for its noise. Across the level, bins are told from
    each other by time alone, which adds 4 times the background's share. With P the projection
    across the level, that part's inverse is taken as P·diag⁻¹·P, which is symmetric and positive.

    Scaling all of a target's counts together has the curvature 4. D already holds about s of that,
    so w = (4 - s) / n, with 4 - s kept above 0.1. The inverse is Sherman and Morrison's:

        (D + w·x·xᵀ)⁻¹·v = D⁻¹·v - D⁻¹·x · (x·D⁻¹·v) / (1/w + x·D⁻¹·x).
    """

    def __init__(
        self, parameterization: Parameterization, point: Point, curvature: Array, resolved: Array
    ) -> None:
        self._problem = problem = parameterization.problem
        self._target = point.edges.target
        xp, totals, x = problem.xp, problem.totals, point.iterate.sqrt_counts

        slope = 2 * xp.abs(parameterization.grad_counts(point))
        self._edge = _ROOT_CURVATURE * resolved + slope + xp.clip(1.5 * xp.sqrt(curvature), 0, 1)
        if problem.settings.penalty.l2:
            ridge = problem.penalty_weights(point.edges) * problem.settings.penalty.l2
            exposure = problem.exposure_estimate(point.at)[point.edges.column]
            self._edge += 4 * ridge * point.at.alpha / exposure

        self._base = problem.base.by_node(point.iterate.base)
        self._background = (self._base**2).sum(1) + 1e-9
        sharpness = _ROOT_CURVATURE * self._by_target(resolved * x**2) / totals
        slope_along, slope_across = problem.base.slope_curvature(point.grad_log_intensity_mu)
        self._along = sharpness + slope_along + 1 / xp.sqrt(totals)
        across = self._along + _ROOT_CURVATURE * self._background / totals
        self._across = across[:, None] + slope_across

        self._edge_solved = x / self._edge  # D⁻¹·x
        norm = self._by_target(self._edge_solved * x) + self._background / self._along
        self._denominator = norm + totals / xp.clip(_ROOT_CURVATURE - sharpness, 0.1, None)

    def solve(self, base: Array, edges: Array) -> tuple[Array, Array]:
        """The inverse times a vector, whose `base` part has a row for each node."""
        x, background = self._base, self._background
        on_level = (base * x).sum(1)
        product = self._by_target(self._edge_solved * edges) + on_level / self._along  # x·D⁻¹·v
        correction = product / self._denominator
        across = (base - x * (on_level / background)[:, None]) / self._across
        across = across - x * ((across * x).sum(1) / background)[:, None]
        along = x * ((on_level / background - correction) / self._along)[:, None]
        return across + along, edges / self._edge - self._edge_solved * correction[self._target]

    def _by_target(self, values: Array) -> Array:
        return self._problem.device.add_up(self._target, values, self._problem.nodes)
