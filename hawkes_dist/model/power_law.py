"""The kernel (t + c)^-p, as a sum of exponentials.

    Γ(p)·(t + c)^-p = ∫ exp(p·u - e^u·(t + c)) du,

and the trapezoid rule in u = log γ, with step h, has a relative error of 2·|Γ(p + 2πi/h)| / Γ(p)
at every t. Terms that are faster than 45 / c have died at t = 0. Those that are slower than
0.03 / (horizon + c) are nearly straight over the horizon, so they become one, with their sum and
their mean decay. Past the horizon the sum therefore falls faster than the power law does.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

LEAST_P, MOST_P = 0.1, 5.0
_STEP = 0.5  # h, for a relative error of 5e-8 at p = 1
_SLOWEST, _FASTEST = 0.03, 45.0


class PowerLaw(NamedTuple):
    c: float
    p: float
    horizon: float

    @property
    def terms(self) -> int:
        return 2 + math.ceil(math.log(_FASTEST / _SLOWEST * (1 + self.horizon / self.c)) / _STEP)

    @property
    def integral(self) -> float:
        """Of (t + c)^-p up to the horizon."""
        span, power = math.log1p(self.horizon / self.c), 1 - self.p
        return self.c**power * (math.expm1(power * span) / power if power else span)

    def mixture(self) -> tuple[np.ndarray, np.ndarray]:
        """Decays, fastest first, and each one's children for one child within the horizon."""
        return self._mixture(self.c, self.p)

    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the decays' logarithms and of the children, each as [log c or p, kernel].

        They are taken by a step in the imaginary direction, which has no rounding error.
        """
        step = 1e-30
        moved = (
            self._mixture(self.c * (1 + step * 1j), self.p),
            self._mixture(self.c, self.p + step * 1j),
        )
        in_logs = [(gamma.imag / gamma.real) / step for gamma, _ in moved]
        return np.array(in_logs), np.array([shares.imag / step for _, shares in moved])

    def _mixture(self, c: Any, p: Any) -> tuple[np.ndarray, np.ndarray]:
        steps, ratio = _STEP * np.arange(self.terms - 2, -1, -1), np.expm1(p * _STEP)
        relative = np.r_[np.exp(steps), ratio / np.expm1((p + 1) * _STEP)]
        gamma = _SLOWEST / (self.horizon + c) * relative
        children = np.r_[np.exp(p * steps), 1 / ratio] * np.exp(-gamma * c) / relative
        return gamma, children / np.sum(children * -np.expm1(-gamma * self.horizon))
