"""Preconditioned L-BFGS in the chart's coordinates."""

from __future__ import annotations

import math
from collections.abc import Callable

from hawkes_dist.fitting.parameterization import Iterate, Parameterization
from hawkes_dist.fitting.problem import Evaluation
from hawkes_dist.model.excitation import Edges
from hawkes_dist.scan.carry import Array

MEMORY = 6
_SUFFICIENT = 1e-4
_TRIALS = 8


class Memory:
    """The last few steps and the changes of gradient along them."""

    def __init__(self, steps: list[Array], changes: list[Array]) -> None:
        self.steps: list[Array] = []
        self.changes: list[Array] = []
        self._curves: list[float] = []
        for step, change in zip(steps, changes, strict=True):
            self.remember(step, change)

    def remember(self, step: Array, change: Array) -> None:
        curve = float(step @ change)
        if curve > 0:
            self.steps = [*self.steps[1 - MEMORY :], step]
            self.changes = [*self.changes[1 - MEMORY :], change]
            self._curves = [*self._curves[1 - MEMORY :], curve]

    def direction(self, gradient: Array, precondition: Callable[[Array], Array]) -> Array:
        pairs = list(zip(self.steps, self.changes, self._curves, strict=True))
        vector, shares = -gradient, []
        for step, change, curve in reversed(pairs):
            shares.append(step @ vector / curve)
            vector -= shares[-1] * change
        vector = precondition(vector)
        if pairs:
            vector *= self._curves[-1] / (self.changes[-1] @ precondition(self.changes[-1]))
        for (step, change, curve), share in zip(pairs, reversed(shares), strict=True):
            vector += (share - change @ vector / curve) * step
        return vector

    def carried(self, chart: Parameterization, old: Edges, new: Edges, kernels: int) -> Memory:
        """The same memory on another working set. Nothing is known of the new edges."""
        xp, device, cut = chart.problem.xp, chart.problem.device, chart.base.size
        if not len(old):
            return Memory([], [])
        place = xp.clip(xp.searchsorted(old.flat, new.flat), 0, len(old) - 1)
        decays = cut + len(old) + device.arange(kernels)
        source = xp.concatenate([device.arange(cut), cut + place, decays])
        known = device.zeros(len(source)) + 1
        known[cut:-kernels] = old.flat[place] == new.flat
        return Memory(*([v[source] * known for v in side] for side in (self.steps, self.changes)))


def step(
    chart: Parameterization,
    memory: Memory,
    guess: Iterate,
    found: Evaluation,
    evaluate: Callable[[Iterate], Evaluation],
) -> tuple[Iterate, Evaluation] | None:
    """One step with a backtracking line search, or None if no length lowers the loss."""
    gradient = chart.gradient(guess, found)
    direction = memory.direction(gradient, chart.preconditioner(guess, found))
    slope = float(gradient @ direction)
    if not slope < 0:
        return None
    length = 1 / max(1.0, float(abs(direction[-len(guess.gamma) :]).max()))
    for _ in range(_TRIALS):
        trial = chart.moved(guess, length * direction)
        there = evaluate(trial)
        rise = there.loss - found.loss
        if rise <= _SUFFICIENT * length * slope:
            moved = chart.vector(trial) - chart.vector(guess)
            memory.remember(moved, chart.gradient(trial, there) - gradient)
            return trial, there
        if -slope * length < 1e-3 * chart.problem.tolerance:
            break
        vertex = -slope * length / (2 * (rise - slope * length)) if math.isfinite(rise) else 0
        length *= min(max(vertex, 0.1), 0.5)
    return None
