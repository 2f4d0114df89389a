"""The sizes of a set of events, to which a fit's coordinates are scaled."""

from __future__ import annotations

from copy import copy
from functools import cached_property

import numpy as np

from hawkes_dist.events.statistics import EventStats
from hawkes_dist.model.baselines.basis import TimeBasis
from hawkes_dist.model.baselines.product import Cells
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import Device
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.node_groups import NodeGroups

_NEVER = 1e-12  # of the duration. It stands for no time at all, which nothing can be divided by.


class Scales:
    """Its arrays are on `device`, where the solver runs. Nothing here changes during a fit."""

    def __init__(
        self,
        stats: EventStats,
        device: Device,
        basis: TimeBasis,
        cells: Cells | None,
        observed_sources: np.ndarray | None = None,
    ) -> None:
        """`observed_sources` counts each source's events in each group's windows, if those have
        gaps: [group, source]."""
        self.stats, self.device, self.xp = stats, device, device.xp
        self.nodes, self.events, self.duration = stats.nodes, stats.events, stats.duration
        self.window, self.longest, self.horizon = stats.typical_window, stats.longest, stats.horizon
        # A silent node counts as one event, so that its scales stay finite.
        self.totals = device.put(np.maximum(stats.totals, 1.0))
        sources = stats.sources[None] if observed_sources is None else observed_sources
        self.sources = device.put(np.maximum(sources[0], 1.0))
        observation, least = stats.observation, _NEVER * stats.duration
        self.groups = NodeGroups(observation, device)
        self.durations = device.put(np.maximum(observation.durations, least))
        self._pooled_exposure = device.put(basis.exposure(observation.of_sequences))
        self.base_exposure = self._pooled_exposure
        if observation.differs_by_node:
            exposure = basis.exposure(observation)
            self.base_exposure = device.put(np.where(exposure == 0, least, exposure))
            self._overlap = device.put(np.maximum(sources, 1) / np.maximum(sources[0], 1))
            self.never_together = device.put(1.0 * (sources < 0.5).ravel())
        self.cells = cells  # of a product baseline

    @cached_property
    def pooled(self) -> Scales:
        """For a single row of base rates that stands for all the nodes."""
        pooled = copy(self)
        pooled.base_exposure, pooled.durations = (
            self._pooled_exposure,
            self.device.ones(1) * self.duration,
        )
        return pooled

    def overlap(self, edges: Edges) -> Array:
        """The share of each edge's source events that came while its target was observed."""
        if self.groups.count == 1:
            return 1.0
        return self._overlap[self.groups.of_node[edges.target], edges.source]

    def share_inside(self, gamma: np.ndarray) -> np.ndarray:
        """About the share of each kernel's children that are born inside their window.

        For events spread evenly over a window W, that is 1 - (1 - exp(-γW)) / γW. This is
        γW / (2 + γW), which has the same two limits, and whose logarithm has the slope 1 - itself.
        """
        lifetimes = gamma * self.window
        return lifetimes / (2 + lifetimes)
