"""Penalties on α."""

from __future__ import annotations

from typing import Any

from hawkes_dist.components.scales import Scales
from hawkes_dist.options.model_options import Penalty
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.factors import Factors

# The nuclear norm has a corner wherever a singular value is 0. It is rounded off at this size.
NUCLEAR_SMOOTHING = 1e-3
# The logarithm of a count has no lower bound. It is rounded off at this many events.
SMALLEST_COUNT = 0.03


def weights(penalty: Penalty, edges: Edges, scales: Scales) -> Array:
    """N for each edge that the penalty covers, and 0 for the others."""
    events = scales.events * scales.device.ones(len(edges))
    return events if penalty.diagonal else events * ~edges.diagonal


def of_edges(
    penalty: Penalty, shrinkage: float, at: Parameters, scales: Scales
) -> tuple[Array, Array]:
    """What the edges add to the loss, and its gradient in each one's α."""
    edges, covered = at.edges, weights(penalty, at.edges, scales)
    terms, slope = entrywise(penalty, at.alpha, scales.xp)
    value = covered @ terms
    if penalty.nuclear:
        matrices = edges.dense(at.alpha * (covered > 0), at.slices, scales.device)
        norm, gradient = nuclear_norm(matrices, scales.xp)
        value = value + scales.events * penalty.nuclear * norm
        slope = slope + penalty.nuclear * gradient.reshape(-1)[edges.flat]
    slope = covered * slope
    if shrinkage:
        events = scales.sources[edges.source] * ~edges.diagonal
        terms, in_counts = logarithmic(shrinkage, at.alpha * events, scales.xp)
        value, slope = value + terms.sum(), slope + in_counts * events
    return value, slope


def entrywise(penalty: Penalty, alpha: Any, xp: Any) -> tuple[Any, Any]:
    """The L1 and L2 terms and their gradient, for an array or tensor of entries."""
    l1 = xp.full_like(alpha, penalty.l1)
    if penalty.hinge is not None:
        l1[alpha >= penalty.hinge] = 0
    return (l1 + penalty.l2 / 2 * alpha) * alpha, l1 + penalty.l2 * alpha


def logarithmic(shrinkage: float, counts: Any, xp: Any) -> tuple[Any, Any]:
    """shrinkage·log(count) and its gradient.

    At an optimum each edge then expects that many events fewer than are attributed to it, and an
    edge with no more than that is gone. A strong edge hardly feels it.
    """
    return shrinkage * xp.log1p(counts / SMALLEST_COUNT), shrinkage / (counts + SMALLEST_COUNT)


def nuclear_norm(alpha: Any, xp: Any) -> tuple[Any, Any]:
    """The smoothed norm of a stack of matrices, and its gradient."""
    left, values, right = xp.linalg.svd(alpha)
    rounded = xp.sqrt(values**2 + NUCLEAR_SMOOTHING**2)
    return (rounded - NUCLEAR_SMOOTHING).sum(), (left * (values / rounded)[:, None, :]) @ right


def of_factors(penalty: Penalty, factors: Factors, xp: Any) -> tuple[float, Factors]:
    """The L1 and L2 terms of α = U·Vᵀ and their gradient, without forming α.

    Its entries add up to (Σ_p U[p])·(Σ_q V[q]), and their squares to Σ (UᵀU) ∘ (VᵀV).
    """
    targets, sources = factors
    grams = factors.mapped(lambda side: side.swapaxes(1, 2) @ side)
    value = penalty.l1 * factors.offspring().sum()
    value += penalty.l2 / 2 * (grams.targets * grams.sources).sum()
    by_target = penalty.l1 * sources.sum(1)[:, None] + penalty.l2 * targets @ grams.sources
    by_source = penalty.l1 * targets.sum(1)[:, None] + penalty.l2 * sources @ grams.targets
    if penalty.diagonal:
        return float(value), Factors(by_target, by_source)
    spared, slope = entrywise(penalty, (targets * sources).sum(2)[:, :, None], xp)
    gradient = Factors(by_target - slope * sources, by_source - slope * targets)
    return float(value - spared.sum()), gradient
