"""The marks' exponents in the solver: x is a times the marks' standard deviation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hawkes_dist.components.iterate import Iterate, Part
from hawkes_dist.fitting.objective import Evaluation
from hawkes_dist.model.mark_law import MarkLaw
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.mark_weights import moments


@dataclass(frozen=True)
class MarkPart(Part):
    """Weights keep a mean of 1 as a moves, and so each edge keeps about its count."""

    law: MarkLaw

    field = "marks"

    def applied(self, iterate: Iterate, at: Parameters) -> Parameters:
        """A probe's further kernels take the mean exponent."""
        x = self.of(iterate)
        exponents = np.r_[x, np.full(len(at.gamma), x.mean())][: len(at.gamma)] / self.law.deviation
        return replace(at, marks=self.law.weights(exponents))

    def gradient(self, iterate: Iterate, found: Evaluation) -> np.ndarray:
        assert found.in_marks is not None
        slopes = -self._gathered(iterate, found.in_marks[0]) / self.law.deviation
        return slopes * bool(self.law.learned)

    def em_step(self, iterate: Iterate, found: Evaluation) -> np.ndarray:
        return self.of(iterate) - self.gradient(iterate, found) / self._curvature(
            iterate, found, 1.0
        )

    def preconditioner(
        self, iterate: Iterate, found: Evaluation
    ) -> Callable[[np.ndarray], np.ndarray]:
        curvature = self._curvature(iterate, found, 0.5)  # since parents are not known
        return lambda vector: vector / curvature

    def _curvature(self, iterate: Iterate, found: Evaluation, certainty: float) -> np.ndarray:
        """With known parents, the children times the variance of those parents' marks. It is kept
        so high that no step is longer than a half."""
        assert found.in_marks is not None
        law, children = self.law, self._gathered(iterate, found.in_marks[1])
        variance = (
            moments(self.of(iterate) / law.deviation, law.table, law.in_logs)[2] / law.deviation**2
        )
        return (
            np.maximum(certainty * children * variance, 2 * np.abs(self.gradient(iterate, found)))
            + 1e-3
        )

    def _gathered(self, iterate: Iterate, by_kernel: np.ndarray) -> np.ndarray:
        return by_kernel.sum(keepdims=True) if len(self.of(iterate)) == 1 else by_kernel
