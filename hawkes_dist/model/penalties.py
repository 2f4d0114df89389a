"""Penalties on α."""

from __future__ import annotations

from typing import Any

from hawkes_dist.options.model_options import Penalty

# The nuclear norm has a corner wherever a singular value is 0. It is rounded off at this size.
NUCLEAR_SMOOTHING = 1e-3


def entrywise(penalty: Penalty, alpha: Any) -> tuple[Any, Any]:
    """The L1 and L2 terms and their gradient, for an array or tensor of entries."""
    slope = 0 * alpha + penalty.l1
    if penalty.hinge is not None:
        slope = slope * (alpha < penalty.hinge)
    return (slope + penalty.l2 / 2 * alpha) * alpha, slope + penalty.l2 * alpha


def nuclear_norm(alpha: Any, xp: Any) -> tuple[Any, Any]:
    """The smoothed norm of a stack of matrices, and its gradient."""
    left, values, right = xp.linalg.svd(alpha)
    rounded = xp.sqrt(values**2 + NUCLEAR_SMOOTHING**2)
    return (rounded - NUCLEAR_SMOOTHING).sum(), (left * (values / rounded)[:, None, :]) @ right
