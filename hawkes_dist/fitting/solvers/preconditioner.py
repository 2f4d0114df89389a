"""The inverse of a model of the loss's Hessian in the solver's coordinates, for L-BFGS."""

from __future__ import annotations

from hawkes_dist.components import curvature, penalties
from hawkes_dist.components.component import ROOT_CURVATURE, Inverse, Point
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.scan.carry import Array

_SHARED_CURVATURE = 2.0  # of a shape that all nodes share: half the events are background


def preconditioner_at(objective: Objective, point: Point) -> Inverse:
    """Each component has a block, but for base rates and edges, which have one for each target."""
    x = point.x
    inverses = [each.preconditioner(point) for each in objective.components_of(x)]
    blocks = _TargetBlocks(objective, point) if "weights" in x else None

    def apply(vector: Array) -> Array:
        parts = objective.split(x, vector)
        solved = [] if blocks is None else list(blocks.solve(*parts[:2]))
        rest = list(zip(inverses, parts, strict=True))[len(solved) :]
        return objective.joined(x, solved + [inverse(part) for inverse, part in rest])

    return apply


def promised_gain(objective: Objective, point: Point) -> float:
    """With the inverse Hessian P, a step against the gradient g would gain g·P·g / 2. No pass."""
    gradient = objective.gradient(point)
    return float(gradient @ preconditioner_at(objective, point)(gradient)) / 2


class _TargetBlocks:
    """For each target, the model D + w·x·xᵀ of the Hessian in its base rates and edges.

    In counts the Hessian is 1·1ᵀ/n + diag(h): see `components.curvature`. With c = x², the chain
    rule turns the first term into 4·x·xᵀ / n. The second gives an edge's D, its `root_curvature`,
    which is about 4·r for the share r of its children that are resolved. An L2 penalty adds its
    own.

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

    def __init__(self, objective: Objective, point: Point) -> None:
        self._x, self._rates, scales = point.x, objective.background, point.x.scales
        xp, totals, roots, edges = scales.xp, scales.totals, point.x["weights"], point.x.edges

        counts, sharpness = roots**2, point.once(curvature.active_curvature)
        self._edge = curvature.root_curvature(counts, sharpness, point.grad_counts, scales)
        if l2 := objective.penalty.l2:
            ridge = penalties.weights(objective.penalty, edges, scales) * l2
            self._edge += 4 * ridge * point.at.alpha / point.x.exposure_of(edges)

        self._base, _ = self._rates.split(point.x["base"], scales)
        self._background = (self._base**2).sum(1) + 1e-9
        resolved = point.x.by_target(curvature.resolved_share(counts, sharpness) * counts)
        of_level = ROOT_CURVATURE * resolved / totals
        slope_along, slope_across = self._rates.slope_curvature(point)
        self._along = of_level + slope_along + 1 / xp.sqrt(totals)
        across = self._along + ROOT_CURVATURE * self._background / totals
        self._across = across[:, None] + slope_across

        self._edge_solved = roots / self._edge  # D⁻¹·x
        norm = point.x.by_target(self._edge_solved * roots) + self._background / self._along
        self._denominator = norm + totals / xp.clip(ROOT_CURVATURE - of_level, 0.1, None)

    def solve(self, rates: Array, edges: Array) -> tuple[Array, Array]:
        """The inverse times a vector, given as its two parts."""
        x, background, scales = self._base, self._background, self._x.scales
        base, shared = self._rates.split(rates, scales)
        on_level = (base * x).sum(1)
        product = self._x.by_target(self._edge_solved * edges) + on_level / self._along  # x·D⁻¹·v
        correction = product / self._denominator
        across = (base - x * (on_level / background)[:, None]) / self._across
        across = across - x * ((across * x).sum(1) / background)[:, None]
        along = x * ((on_level / background - correction) / self._along)[:, None]
        return (
            scales.xp.concatenate([(across + along).reshape(-1), shared / _SHARED_CURVATURE]),
            edges / self._edge - self._edge_solved * correction[self._x.edges.target],
        )
