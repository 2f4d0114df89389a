"""How a model's events are weighed by their marks, and what marks new events get."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.errors import InputError
from hawkes_dist.events.marks import MarkTable
from hawkes_dist.scan.mark_weights import MarkWeights, moments


class MarkLaw(NamedTuple):
    table: MarkTable  # of the scored events, over which each kernel's weight has a mean of 1
    form: str  # exp or power
    learned: str | None = None  # shared or each, if the exponents were fitted
    reference: float | None = None  # the mark at which a power law's K is given

    @property
    def in_logs(self) -> bool:
        return self.form == "power"

    @property
    def is_fitted(self) -> bool:
        """Marks that are all alike say nothing of an exponent."""
        return self.learned is not None and len(self.table.values) > 1

    @property
    def reference_mark(self) -> float:
        values = self.table.values
        smallest = values[values > 0][0] if self.in_logs else values[0]
        return float(smallest if self.reference is None else self.reference)

    @property
    def deviation(self) -> float:
        """Of the marks on their scale, or 1 if they are all alike."""
        mean, variance = moments(np.zeros(1), self.table, self.in_logs)[1:]
        return float(np.sqrt(variance[0])) if variance[0] > 1e-24 * mean[0] ** 2 else 1.0

    def weights(self, exponents: np.ndarray) -> MarkWeights:
        return MarkWeights.normalised(exponents, self.table, self.in_logs)

    def require_suitable(self, marks: np.ndarray) -> None:
        if self.in_logs and marks.min(initial=0) < 0:
            raise InputError(
                f"A power needs marks of 0 or more, and one is {marks.min():g}. "
                "Use mark_form=exp, or the marks' sizes."
            )

    def fields(self) -> dict[str, Any]:
        return {"form": self.form, "learned": self.learned, "reference": self.reference}
