"""A basis without the bins that no window reaches, such as nights between trading sessions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from hawkes_dist.model.baselines.basis import StepFunctions, TimeBasis
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import Device


@dataclass(frozen=True, eq=False)
class ObservedOnly(StepFunctions):
    """The `kept` functions of another basis.

    An event can still fall in a bin that is left out: at the very moment that its window closes,
    as a trade at 16:00:00 does. It counts for the bin before, which is the one that was observed.
    """

    whole: TimeBasis
    kept: np.ndarray  # of bool

    @property
    def size(self) -> int:
        return int(self.kept.sum())

    def terms(self, time: Array, device: Device) -> tuple[Array, Array]:
        columns, values = self.whole.terms(time, device)
        last_kept = device.constant(self, (np.cumsum(self.kept) - 1) % self.size)
        return last_kept[columns], values

    def primitive(self, time: np.ndarray) -> np.ndarray:
        return self.whole.primitive(time)[:, self.kept]

    def jumps(self, start: float, end: float) -> np.ndarray:
        return self.whole.jumps(start, end)

    def fingerprint(self) -> dict[str, Any] | None:
        return self.whole.fingerprint()  # the windows, which settle the rest, have their own


def observed_only(basis: TimeBasis, kept: np.ndarray) -> TimeBasis:
    return basis if kept.all() else ObservedOnly(basis, kept)


def with_unobserved(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """From a column for each observed function to one for every function, with zeros."""
    whole = np.zeros((len(values), len(kept)))
    whole[:, kept] = values
    return whole
