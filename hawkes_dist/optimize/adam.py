"""Adam (Kingma and Ba, 2015), with that paper's constants."""

from __future__ import annotations

from dataclasses import dataclass

from hawkes_dist.optimize.vectors import Vector

_BETA_1, _BETA_2, _EPSILON = 0.9, 0.999, 1e-8  # Kingma and Ba's defaults


@dataclass
class Adam:
    mean: Vector  # a running mean of the gradient, which starts as 0
    mean_square: Vector  # and of its square
    steps: int = 0

    def step(self, gradient: Vector, learning_rate: float) -> Vector:
        """What to add to the position."""
        self.steps += 1
        self.mean = _BETA_1 * self.mean + (1 - _BETA_1) * gradient
        self.mean_square = _BETA_2 * self.mean_square + (1 - _BETA_2) * gradient**2
        # Both means are divided by the weight that their start at zero has not taken.
        spread = (self.mean_square / (1 - _BETA_2**self.steps)) ** 0.5 + _EPSILON
        return -learning_rate / (1 - _BETA_1**self.steps) * self.mean / spread
