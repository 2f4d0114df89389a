"""Delays that fall as (t + c)^-p. The iterate's one decay is 1 / c, and `shares` has p's logit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hawkes_dist.components.component import Point
from hawkes_dist.components.delays.shared_shape import SharedShape
from hawkes_dist.components.iterate import Arrays, Iterate
from hawkes_dist.model.fields import ModelFields
from hawkes_dist.model.power_law import LEAST_P, MOST_P, PowerLaw
from hawkes_dist.scan.backend import Parameters

USUAL_P = 1.2  # a start, within the range that is usual for aftershocks


@dataclass(frozen=True, eq=False)
class PowerLawShape(SharedShape):
    first_p: float

    def law(self, x: Iterate) -> PowerLaw:
        p = LEAST_P + (MOST_P - LEAST_P) * (1 + math.tanh(x["shares"][0] / 2)) / 2
        return PowerLaw(1 / float(x.gamma[0]), p, x.scales.horizon)

    def initial(self, x: Iterate, warm: Parameters | None) -> Arrays:
        p = min(max(self.first_p, 1.01 * LEAST_P), 0.99 * MOST_P)
        return {"shares": np.log([(p - LEAST_P) / (MOST_P - p)])} if len(x.gamma) else {}

    def mixture(self, x: Iterate) -> tuple[np.ndarray, np.ndarray]:
        return self.law(x).mixture()

    def jacobians(self, x: Iterate) -> tuple[np.ndarray, np.ndarray]:
        law = self.law(x)
        chain = np.array([[0, (law.p - LEAST_P) * (MOST_P - law.p) / (MOST_P - LEAST_P)], [-1, 0]])
        in_logs, in_shares = law.slopes()
        return chain @ in_logs, chain @ in_shares

    def export(self, point: Point, at: Parameters, fields: ModelFields) -> ModelFields:
        return replace(super().export(point, at, fields), _power_law=self.law(point.x))

    def count_parameters(self, x: Iterate, at: Parameters) -> float:
        return self.learned + 1

    def fingerprint(self) -> dict[str, Any]:
        return {"kernel shape": "power law"}
