"""A backtracking line search (Nocedal and Wright, Numerical Optimization, sections 3.1 and 3.5)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

_SUFFICIENT_DECREASE = 1e-4  # Armijo's constant, at its usual value
_TRIALS = 8  # each costs a pass, and after so many the direction is to blame


class Evaluated(Protocol):
    @property
    def loss(self) -> float:
        """It may be infinite, outside the function's domain."""


Point = TypeVar("Point", bound=Evaluated)


def backtrack(
    point_at: Callable[[float], Point], loss: float, slope: float, length: float, least_gain: float
) -> Point | None:
    """The first point along a line that meets Armijo's condition, or None.

    `loss` and its negative `slope` are those at length 0, and `length` is tried first. A failed
    trial with a rise r fixes the parabola slope·t + (r - slope·length)·(t / length)², and the next
    trial is at its vertex, kept between a tenth and a half of the last. The search gives up once
    the slope promises less than `least_gain`.
    """
    for _ in range(_TRIALS):
        trial = point_at(length)
        rise = trial.loss - loss
        if rise <= _SUFFICIENT_DECREASE * length * slope:
            return trial
        if -slope * length < least_gain:
            break
        vertex = -slope * length / (2 * (rise - slope * length)) if math.isfinite(rise) else 0
        length *= min(max(vertex, 0.1), 0.5)
    return None
