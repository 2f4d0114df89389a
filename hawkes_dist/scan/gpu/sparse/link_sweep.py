"""Excitation through an edge list, batch by batch.

Each node's own events are scanned once, which is O(K·N) with no M in it. An event then finds each
of its sources' last slot before its tie group, by binary search, and decays the state there.
"""

from __future__ import annotations

from types import ModuleType

from torch import Tensor

from hawkes_dist.scan.backend import Sums
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.gpu.base_rates import BaseRates
from hawkes_dist.scan.gpu.batches import Batch
from hawkes_dist.scan.gpu.device_point import DevicePoint
from hawkes_dist.scan.gpu.sparse.links import Links, Sources, Squares, Totals


class LinkSweep:
    def __init__(self, point: DevicePoint, links: Links, steps: ModuleType, totals: Totals) -> None:
        self._point, self._links, self._steps, self._totals = point, links, steps, totals
        self._alpha, self._peaks = links.spread(point.alpha), point.peaks[links.kernels]
        self._heights, self._room = self._alpha * self._peaks, point.device.working_entries()

    @classmethod
    def of(cls, point: DevicePoint, links: Links, steps: ModuleType, gradient: bool) -> LinkSweep:
        sums = 3 if point.at.marks else 2
        slopes = point.device.zeros(sums, len(links), links.parts) if gradient else None
        return cls(point, links, steps, Totals(slopes))

    def run(
        self, batch: Batch, entering: State, weights: Tensor, other: Tensor
    ) -> tuple[Tensor, State]:
        """Each event's λ, of which `other` is the rest; and the state that leaves the batch."""
        tiles, decays, real = batch.tiles, self._point.decays, self._point.real
        decayed = tiles.by_slot(weights.to(real))
        state = State(decayed, decayed.new_zeros(decayed.shape))
        for part, carried in zip(state, entering, strict=True):
            part[:, tiles.first_slot[:-1]] = carried.to(real)
        self._steps.scan_events(tiles.time, tiles.segment, decays.of_rows, state)
        self._sources = Sources(batch, self._links, self._heights, decays.gamma, state)
        leaving = State(*(part[:, tiles.first_slot[1:] - 1] for part in state))
        if not len(self._links):
            return other, leaving
        return self._steps.sweep(self._sources, other, self._totals, self._room), leaving

    def add_squares(self, base: BaseRates, inverse: Tensor, into: Squares) -> None:
        """For the batch that was run last. Each link must be one edge."""
        sources = self._sources._replace(heights=self._peaks)
        self._steps.add_squares(sources, base.columns, base.values, inverse, into, self._room)

    def add_gradient(self, sums: Sums) -> None:
        """After the last batch."""
        slopes, kernels = self._totals.slopes, self._point.decays.kernels
        assert slopes is not None
        sums.grad_alpha += self._links.gathered(self._peaks * slopes[0])
        self._point.add_slopes(sums, self._links.by_kernel(self._alpha * slopes, kernels))
