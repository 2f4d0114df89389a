"""Penalties on α."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from hawkes_dist.errors import InputError, positive_number

# The nuclear norm has a corner wherever a singular value is 0. It is rounded off at this size.
NUCLEAR_SMOOTHING = 1e-3


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """A fit minimises  -log L / N + l1·Σ α + l2/2·Σ α² + nuclear·Σ_k ‖α_k‖_*.

    With `hinge`, only entries below it pay `l1`: the paper's penalty is l1=0.1, hinge=0.05.
    Self-excitation is left out of every sum unless `diagonal` is true.
    """

    l1: float = 0.0
    l2: float = 0.0
    nuclear: float = 0.0
    hinge: float | None = None
    diagonal: bool = False

    def __post_init__(self) -> None:
        for name in ("l1", "l2", "nuclear"):
            if getattr(self, name) != 0:
                positive_number(f"The penalty's {name}", getattr(self, name))
        if self.hinge is not None:
            positive_number("The penalty's hinge", self.hinge)
            if not self.l1:
                raise InputError("A hinge acts on the L1 penalty: set l1 above 0 too.")

    def __bool__(self) -> bool:
        return bool(self.l1 or self.l2 or self.nuclear)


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
