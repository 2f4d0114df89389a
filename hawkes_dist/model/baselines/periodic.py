"""Base rates that are constant in each bin of a period."""

from __future__ import annotations

import numpy as np

from hawkes_dist.model.baselines.basis import (
    StepFunctions,
    one_hot,
    require_few_jumps,
)
from hawkes_dist.model.baselines.cycle import EDGE, Cycle
from hawkes_dist.options.model_options import Baseline
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import Device


class Periodic(Cycle, StepFunctions):
    """`count` equal parts of the period."""

    @classmethod
    def count_of(cls, baseline: Baseline) -> int:
        return baseline.bins

    @classmethod
    def size_of(cls, baseline: Baseline) -> int:
        return baseline.bins

    @property
    def size(self) -> int:
        return self.count

    def terms(self, time: Array, device: Device) -> tuple[Array, Array]:
        position = self.wall(time, device) * (self.count / self.period)
        return one_hot(device.xp.floor(position + EDGE) % self.count, device)

    def wall_primitive(self, wall: np.ndarray) -> np.ndarray:
        width = self.period / self.count
        turns, phase = np.divmod(wall[:, None], self.period)
        return turns * width + np.clip(phase - width * np.arange(self.count), 0, width)

    def jumps(self, start: float, end: float) -> np.ndarray:
        width = self.period / self.count
        require_few_jumps((end - start) / width)
        grids = [
            np.arange(-((start + shift) % width), end - start, width)[1:] + start
            for shift in np.unique(self.shifts)
        ]
        return np.unique(np.concatenate([super().jumps(start, end), *grids]))
