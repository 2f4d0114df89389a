"""A power law in the solver. The iterate's one decay is 1 / c, and x is p's logit in its range."""

from __future__ import annotations

import math

import numpy as np

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.components.shared_shape import SharedDelays
from hawkes_dist.fitting.objective import Evaluation
from hawkes_dist.model.power_law import LEAST_P, MOST_P, PowerLaw

FIRST_P = 1.2


class PowerLawPart(SharedDelays):
    def law(self, iterate: Iterate) -> PowerLaw:
        return law_at(iterate.gamma, self.of(iterate), self.problem.horizon)

    def mixture(self, iterate: Iterate) -> tuple[np.ndarray, np.ndarray]:
        return self.law(iterate).mixture()

    def jacobians(self, iterate: Iterate) -> tuple[np.ndarray, np.ndarray]:
        law = self.law(iterate)
        chain = np.array([[0, (law.p - LEAST_P) * (MOST_P - law.p) / (MOST_P - LEAST_P)], [-1, 0]])
        in_logs, in_shares = law.slopes()
        return chain @ in_logs, chain @ in_shares

    def by_decay(self, found: Evaluation) -> np.ndarray:
        return np.ones(1)

    def em_step(self, iterate: Iterate, found: Evaluation) -> np.ndarray:
        """It has no closed form, and is left to L-BFGS."""
        return self.of(iterate)


def law_at(gamma: np.ndarray, x: np.ndarray, horizon: float) -> PowerLaw:
    p = LEAST_P + (MOST_P - LEAST_P) * (1 + math.tanh(x[0] / 2)) / 2
    return PowerLaw(1 / float(gamma[0]), p, horizon)


def coordinate_of(p: float) -> np.ndarray:
    p = min(max(p, 1.01 * LEAST_P), 0.99 * MOST_P)
    return np.log([(p - LEAST_P) / (MOST_P - p)])
