"""Base rates that are constant between cuts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hawkes_dist.errors import InputError
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.parsing import times
from hawkes_dist.model.baselines.basis import (
    BaselineKind,
    Profile,
    StepFunctions,
    TimeBasis,
    Window,
    one_hot,
)
from hawkes_dist.options.model_options import Baseline
from hawkes_dist.options.read_options import ReadOptions
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import Device


@dataclass(frozen=True, eq=False)
class Piecewise(BaselineKind, StepFunctions):
    """Constant between rising `cuts`. The first and last levels go on for ever."""

    cuts: np.ndarray

    @classmethod
    def size_of(cls, baseline: Baseline) -> int:
        return baseline.bins if baseline.cuts is None else len(baseline.cuts) + 1

    @classmethod
    def pinned(cls, baseline: Baseline, clock: Clock, window: Window | None) -> Baseline:
        if baseline.cuts is not None:
            cuts = times.on_clock("cuts", baseline.cuts, clock, ReadOptions())
        elif window is not None:
            cuts = np.linspace(*window, baseline.bins + 1)[1:-1]
        else:
            raise InputError(
                "A piecewise baseline needs cuts, where there are no events to divide."
            )
        if (np.diff(cuts) <= 0).any():
            raise InputError("The baseline's cuts must rise. Sort them and remove repeats.")
        shown = cuts if clock.dated else cuts + clock.origin
        return replace(baseline, cuts=shown.tolist(), bins=len(cuts) + 1)

    @classmethod
    def on_clock(cls, baseline: Baseline, own: Clock, clock: Clock, window: Window) -> TimeBasis:
        assert baseline.cuts is not None
        scale, shift = own.conversion_to(clock)
        return cls(scale * times.on_clock("cuts", baseline.cuts, own, ReadOptions()) + shift)

    @property
    def size(self) -> int:
        return len(self.cuts) + 1

    def terms(self, time: Array, device: Device) -> tuple[Array, Array]:
        # An event at a cut may round to just before it.
        early = device.constant(self, self.cuts - 4 * np.spacing(np.abs(self.cuts)))
        return one_hot(device.xp.searchsorted(early, time, side="right"), device)

    def primitive(self, time: np.ndarray) -> np.ndarray:
        low, high = np.r_[-np.inf, self.cuts], np.r_[self.cuts, np.inf]
        return np.clip(time[:, None], low, high) - np.r_[self.cuts[0], self.cuts]

    def jumps(self, start: float, end: float) -> np.ndarray:
        return self.cuts[(start < self.cuts) & (self.cuts < end)]

    def fingerprint(self) -> dict[str, Any]:
        return {"cuts": self.cuts}

    def dies_out_at(self, mu: np.ndarray) -> float:
        return math.inf if mu[:, -1].any() else self.cuts[-1]

    def profile(self, mu: np.ndarray, window: Window | None) -> Profile:
        margin = np.ptp(self.cuts) / max(len(self.cuts) - 1, 1) or 1.0
        return super().profile(mu, window or (self.cuts[0] - margin, self.cuts[-1] + margin))
