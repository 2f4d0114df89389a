"""A batch's low-rank part, scanned in factor space at O(K·R) per event.

Each component is like one more source, to which every event j adds w_j·V[node_j]. Its state is
scanned in time order, with the carry times V in place 0 and event j in place j + 1. An event then
reads the place before its tie group. The gradient in V is the transpose: a scan backwards of what
was read, which each event and the carry then collect.
"""

from __future__ import annotations

from types import ModuleType

import torch
from torch import Tensor

from hawkes_dist.scan.backend import Sums
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.gpu.batches import Batch
from hawkes_dist.scan.gpu.device_point import DevicePoint


class LowRankScan:
    """Its arrays are [group, kernel, component, event], where a second group is for marks."""

    def __init__(
        self, point: DevicePoint, batch: Batch, entering: State, weights: Tensor, steps: ModuleType
    ) -> None:
        assert point.factors is not None
        self._point, self._batch, self._steps = point, batch, steps
        (targets, sources), kernels = point.factors, point.decays.kernels
        used = len(targets) if point.at.shares is None else kernels
        node, self._place = batch.node[: batch.size], batch.tie_start.long()
        self._gamma, self._peaks = (x[:used, None, None] for x in (point.decays.gamma, point.peaks))
        self._weights = weights.reshape(-1, kernels, 1, batch.size)[:, :used]
        carry = [part.double().reshape(-1, kernels, point.nodes, 1)[:, :used] for part in entering]
        self._carried = carry[0][0]
        added = self._weights * sources.index_select(1, node).mT
        decayed = torch.cat([(carry[0].mT @ sources).mT, added], 3)
        ages = torch.nn.functional.pad((carry[1].mT @ sources).mT, (0, batch.size))
        self._time, self._sequence = (
            torch.cat([column[:1], column[: batch.size]]) for column in (batch.time, batch.sequence)
        )
        self._scan(self._time, self._sequence, decayed, ages)
        live = self._sequence[self._place] == self._sequence[1:]
        age = (self._time[1:] - self._time[self._place]) * live
        self._decay_factor = torch.exp(-self._gamma * age) * live
        self._decayed = self._decay_factor * decayed[..., self._place]
        self._ages = self._decay_factor * ages[0][..., self._place] + age * self._decayed[0]
        self._targets = targets.index_select(1, node).mT
        self.rates = (self._peaks * self._targets * self._decayed[0]).sum((0, 1))

    def add_gradient(self, inverse: Tensor, sums: Sums) -> None:
        """`inverse` is each event's 1/λ."""
        assert sums.grad_factors is not None
        reading, point = self._targets * inverse, self._point
        seen = point.device.zeros(3, point.decays.kernels)
        for row, state in zip(
            seen, [self._decayed[0], self._ages, *self._decayed[1:]], strict=False
        ):
            row[: len(state)] = (reading * state).sum((1, 2))
        point.add_slopes(sums, seen)
        later = reading.new_zeros(1, *self._decayed.shape[1:3], self._batch.size + 1)
        later[0].index_add_(
            2, self._batch.size - self._place, self._peaks * reading * self._decay_factor
        )
        self._scan(-self._time.flip(0), self._sequence.flip(0), later, torch.zeros_like(later))
        later = later[0].flip(2)
        by_target = self._by_node(self._peaks * self._decayed[0] * inverse)
        by_source = self._by_node(later[..., 1:] * self._weights[0])
        by_source += self._carried * later[:, None, :, 0]
        for total, part in zip(sums.grad_factors, (by_target, by_source), strict=True):
            total.add_(part if point.at.shares is None else part.sum(0))

    def _scan(self, time: Tensor, sequence: Tensor, decayed: Tensor, ages: Tensor) -> None:
        gamma = self._gamma[..., 0].expand(decayed.shape[:3]).flatten().contiguous()
        state = State(decayed.view(len(gamma), -1), ages.view(len(gamma), -1))
        self._steps.scan_events(time, sequence, gamma, state)

    def _by_node(self, values: Tensor) -> Tensor:
        """As [kernel, node, component]."""
        return self._batch.sum_by_node(values.flatten(0, 1)).unflatten(0, values.shape[:2]).mT
