"""Steps within a trust radius (Nocedal and Wright, Numerical Optimization, chapter 4)."""

from __future__ import annotations

import numpy as np

NEGLIGIBLE_MOVE = 0.01  # a step this short is not to blame for a poor prediction
_LARGEST_RADIUS = 2.0  # in logarithms: no quadratic model holds over more than a factor of 7


def step_within(hessian: np.ndarray, gradient: np.ndarray, radius: float) -> np.ndarray:
    """The minimum of a quadratic in a box of half-width `radius` along the Hessian's own axes.

    On each axis that is Newton's step, or the whole radius where the model is flat or curves down.
    """
    values, axes = np.linalg.eigh(hessian)
    slopes = gradient @ axes
    return axes @ (-slopes / np.maximum(values, np.abs(slopes) / radius + 1e-300))


def next_radius(radius: float, moved: float, achieved: float, step_fraction: float) -> float:
    """The radius after `step_fraction` of a step of size `moved` was tried.

    `achieved` is the loss's fall over the fall that the model predicted for the whole step.
    """
    if achieved < 0.25 * step_fraction and moved > NEGLIGIBLE_MOVE:
        return moved / 3
    if achieved > 0.7 and moved > 0.7 * radius:
        return min(2 * radius, _LARGEST_RADIUS)
    return radius
