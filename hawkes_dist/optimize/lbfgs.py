"""Preconditioned L-BFGS (Nocedal and Wright, Numerical Optimization, section 7.2)."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

from hawkes_dist.optimize.line_search import Point, backtrack
from hawkes_dist.optimize.vectors import Vector

PAIRS_KEPT = 6  # each is two vectors as long as the active set, in memory and in checkpoints


class Function(Protocol[Point]):
    """A function to minimise. A point is a position together with what was computed there."""

    def position(self, point: Point) -> Vector: ...

    def gradient(self, point: Point) -> Vector: ...

    def preconditioner(self, point: Point) -> Callable[[Vector], Vector]:
        """Multiplies by the inverse of a positive definite model of the Hessian."""

    def moved(self, point: Point, step: Vector) -> Point:
        """Evaluate at position + step, or as near to that as any bounds allow."""

    def first_length(self, direction: Vector) -> float:
        """The multiple of a direction to try first: 1, unless that is too far to trust."""


class Pair(NamedTuple):
    step: Vector  # the textbook's s
    change: Vector  # y: what the step did to the gradient
    curvature: float  # s·y


class History:
    """The last few steps, which stand for the inverse Hessian."""

    def __init__(self, pairs: Iterable[tuple[Vector, Vector]] = ()) -> None:
        self.pairs: list[Pair] = []
        for step, change in pairs:
            self.add(step, change)

    def add(self, step: Vector, change: Vector) -> None:
        """A step along which the loss curves down is left out: the model must stay convex."""
        curvature = float(step @ change)
        if curvature > 0:
            self.pairs = [*self.pairs, Pair(step, change, curvature)][-PAIRS_KEPT:]

    def mapped(self, transform: Callable[[Vector], Vector]) -> History:
        """The same history in other coordinates."""
        return History((transform(pair.step), transform(pair.change)) for pair in self.pairs)

    def direction(self, gradient: Vector, precondition: Callable[[Vector], Vector]) -> Vector:
        """-H·gradient, by the two-loop recursion.

        It starts from the preconditioner P times s·y / y·P·y, so that along the last step the
        model has the curvature that was seen.
        """
        vector, weights = -gradient, []
        for step, change, curvature in reversed(self.pairs):
            weights.append(step @ vector / curvature)
            vector -= weights[-1] * change
        vector = precondition(vector)
        if self.pairs:
            last = self.pairs[-1]
            vector *= last.curvature / (last.change @ precondition(last.change))
        for (step, change, curvature), weight in zip(self.pairs, reversed(weights), strict=True):
            vector += (weight - change @ vector / curvature) * step
        return vector


def step(
    function: Function[Point], history: History, point: Point, least_gain: float
) -> Point | None:
    """A lower point, with the step to it added to `history`; or None if the search finds none."""
    gradient = function.gradient(point)
    direction = history.direction(gradient, function.preconditioner(point))
    slope = float(gradient @ direction)
    if not slope < 0:
        return None
    lower = backtrack(
        lambda length: function.moved(point, length * direction),
        point.loss,
        slope,
        function.first_length(direction),
        least_gain,
    )
    if lower is not None:
        taken = function.position(lower) - function.position(point)
        history.add(taken, function.gradient(lower) - gradient)
    return lower
