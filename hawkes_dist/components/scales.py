"""The sizes of a set of events, to which a fit's coordinates are scaled."""

from __future__ import annotations

import numpy as np

from hawkes_dist.events.statistics import EventStats
from hawkes_dist.model.baselines.basis import TimeBasis
from hawkes_dist.model.baselines.product import Cells
from hawkes_dist.scan.device import Device


class Scales:
    """Its arrays are on `device`, where the solver runs. Nothing here changes during a fit."""

    def __init__(
        self, stats: EventStats, device: Device, basis: TimeBasis, cells: Cells | None
    ) -> None:
        self.stats, self.device, self.xp = stats, device, device.xp
        self.nodes, self.events, self.duration = stats.nodes, stats.events, stats.duration
        self.window, self.longest, self.horizon = stats.typical_window, stats.longest, stats.horizon
        # A silent node counts as one event, so that its scales stay finite.
        self.totals = device.put(np.maximum(stats.totals, 1.0))
        self.sources = device.put(np.maximum(stats.sources, 1.0))
        self.base_exposure = device.put(basis.integrals(stats.starts, stats.ends))
        self.cells = cells  # of a product baseline

    def share_inside(self, gamma: np.ndarray) -> np.ndarray:
        """About the share of each kernel's children that are born inside their window.

        For events spread evenly over a window W, that is 1 - (1 - exp(-γW)) / γW. This is
        γW / (2 + γW), which has the same two limits, and whose logarithm has the slope 1 - itself.
        """
        lifetimes = gamma * self.window
        return lifetimes / (2 + lifetimes)
