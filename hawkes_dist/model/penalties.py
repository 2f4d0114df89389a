"""Penalties on α."""

from __future__ import annotations

from typing import Any

from hawkes_dist.options.model_options import Penalty

# The nuclear norm has a corner wherever a singular value is 0. It is rounded off at this size.
NUCLEAR_SMOOTHING = 1e-3


def is_entrywise(penalty: Penalty) -> bool:
    """Whether it is a sum of a term for each edge. The nuclear norm ties all edges together."""
    return not penalty.nuclear


def entrywise(penalty: Penalty, alpha: Any, xp: Any) -> tuple[Any, Any]:
    """The L1 and L2 terms and their gradient, for an array or tensor of entries."""
    l1 = xp.full_like(alpha, penalty.l1)
    if penalty.hinge is not None:
        l1[alpha >= penalty.hinge] = 0
    return (l1 + penalty.l2 / 2 * alpha) * alpha, l1 + penalty.l2 * alpha


def nuclear_norm(alpha: Any, xp: Any) -> tuple[Any, Any]:
    """The smoothed norm of a stack of matrices, and its gradient."""
    left, values, right = xp.linalg.svd(alpha)
    rounded = xp.sqrt(values**2 + NUCLEAR_SMOOTHING**2)
    return (rounded - NUCLEAR_SMOOTHING).sum(), (left * (values / rounded)[:, None, :]) @ right
