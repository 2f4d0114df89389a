"""The exponents by which marks scale excitation. The array has a times the marks' deviation.

Weights keep a mean of 1 as a moves, and so each edge keeps about its count. In a fit that mean is
over all the events, so that a main shock which is not scored does not upset the counts. In a model
it is over the scored events, which are what the process itself makes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hawkes_dist.components.component import Component, Inverse, Point
from hawkes_dist.components.iterate import Arrays, Iterate
from hawkes_dist.components.scales import Scales
from hawkes_dist.errors import InputError
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.model.fields import ModelFields
from hawkes_dist.model.mark_law import MarkLaw
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.factors import Factors
from hawkes_dist.scan.mark_weights import moments, on_scale

_LARGEST_SHIFT = 100.0  # in the logarithm of α, which keeps its square finite


@dataclass(frozen=True, eq=False)
class Marks(Component):
    form: str
    learned: str | None  # shared or each
    fixed: np.ndarray | None  # one exponent, or one for each kernel
    reference: float | None

    name = "marks"

    @property
    def couples_targets(self) -> bool:
        return self.learned is not None

    def law(self, stats: EventStats) -> MarkLaw:
        assert stats.marks is not None
        return MarkLaw(stats.marks, self.form, self.learned, self.reference)

    def check(self, stats: EventStats) -> None:
        law = self.law(stats)
        law.require_suitable(law.table.values)
        if law.in_logs and not (law.table.values.any() and law.reference_mark > 0):
            raise InputError(
                "A power needs marks, and a mark_reference, above 0. Use mark_form=exp."
            )

    def initial(self, x: Iterate, warm: Parameters | None) -> Arrays:
        """From cold they are mild, so that the largest mark does not take all the weight."""
        law, kernels = self.law(x.scales.stats), max(len(x.gamma), 1)
        if self.fixed is not None:
            return {"marks": law.deviation * self.fixed[:kernels]}
        if len(law.table.values) == 1:  # any exponent fits as well as another
            each = np.zeros(kernels)
        elif warm is not None and warm.marks is not None:
            each = np.resize(warm.marks.exponents, kernels)
        else:
            scale = on_scale(law.table.values, law.in_logs)
            each = np.full(kernels, 1 / max(2 * law.deviation, np.ptp(scale[scale > -np.inf]) / 3))
        return {
            "marks": law.deviation * (each if self.learned == "each" else each.mean(keepdims=True))
        }

    def apply(self, x: Iterate, at: Parameters) -> Parameters:
        """The further kernels of a score test take the mean exponent."""
        law, own, kernels = self.law(x.scales.stats), x["marks"], len(at.gamma)
        exponents = np.r_[own, np.full(kernels, own.mean())][:kernels] / law.deviation
        return replace(at, marks=law.weights(exponents))

    def gradient(self, point: Point) -> np.ndarray:
        slopes = -_gathered(point, point.likelihood.grad_marks())
        return (
            slopes
            / self.law(point.x.scales.stats).deviation
            * self.law(point.x.scales.stats).is_fitted
        )

    def preconditioner(self, point: Point) -> Inverse:
        curvature = self._curvature(point, certainty=0.5)  # since parents are not known
        return lambda vector: vector / curvature

    def em_step(self, point: Point) -> Arrays:
        return self.moved(point.x, -point.once(self.gradient) / self._curvature(point, 1.0))

    def _curvature(self, point: Point, certainty: float) -> np.ndarray:
        """With known parents, the children times the variance of those parents' marks. It is kept
        so high that no step is longer than a half."""
        law = self.law(point.x.scales.stats)
        children = _gathered(point, (point.likelihood.offspring * point.sums.exposure).sum(1))
        deviation = law.deviation
        variance = moments(point.x["marks"] / deviation, law.table, law.in_logs)[2] / deviation**2
        steepest = 2 * np.abs(point.once(self.gradient))
        return np.maximum(certainty * children * variance, steepest) + 1e-3

    def imported(self, at: Parameters, scales: Scales) -> Parameters:
        return _under(self.law(scales.stats), at)

    def normalised(self, x: Iterate, at: Parameters) -> Parameters:
        return _under(self._law_of_model(x.scales.stats, at), at)

    def export(self, point: Point, at: Parameters, fields: ModelFields) -> ModelFields:
        assert at.marks is not None
        law = self._law_of_model(point.x.scales.stats, at)
        return replace(fields, mark_exponents=at.marks.exponents, _marks=law)

    def _law_of_model(self, stats: EventStats, at: Parameters) -> MarkLaw:
        """Over the scored events, unless those have next to no children."""
        law, scored = self.law(stats), stats.scored_marks
        assert scored is not None and at.marks is not None
        if not (scored.values.any() if law.in_logs else len(scored.values)):
            return law
        new, exponents = law._replace(table=scored), at.marks.exponents
        shift = new.weights(exponents).offsets - law.weights(exponents).offsets
        return new if np.abs(shift).max() < _LARGEST_SHIFT else law

    def count_parameters(self, x: Iterate, at: Parameters) -> float:
        return len(x["marks"]) if self.law(x.scales.stats).is_fitted else 0

    def fingerprint(self) -> dict[str, Any]:
        return {"marks": vars(self) | {"reference": None}}


def _gathered(point: Point, by_kernel: np.ndarray) -> np.ndarray:
    return by_kernel.sum(keepdims=True) if len(point.x["marks"]) == 1 else by_kernel


def _under(law: MarkLaw, at: Parameters) -> Parameters:
    """The same intensities, with weights that have a mean of 1 over the law's marks."""
    if at.marks is None:
        return at
    marks, shares = law.weights(at.marks.exponents), at.shares
    ratio = np.exp(np.clip(marks.offsets - at.marks.offsets, -_LARGEST_SHIFT, _LARGEST_SHIFT))
    if shares is not None:
        overall = shares @ ratio / shares.sum()
        shares, ratio = shares * ratio / overall, np.array([overall])
    factors = at.factors and Factors(at.factors.targets, at.factors.sources * ratio[:, None, None])
    alpha = at.alpha * ratio[at.edges.kernel]
    return replace(at, alpha=alpha, factors=factors, shares=shares, marks=marks)
