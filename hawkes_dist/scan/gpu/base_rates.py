"""A batch's base rates, and their gradient."""

from __future__ import annotations

from itertools import accumulate

import torch
from torch import Tensor

from hawkes_dist.scan.backend import Sums
from hawkes_dist.scan.gpu.batches import Batch
from hawkes_dist.scan.gpu.device_point import DevicePoint


class BaseRates:
    """An event's is Σ mu[node, columns]·values, where both are [event, term]."""

    def __init__(self, point: DevicePoint, batch: Batch) -> None:
        self._point, self._batch = point, batch
        node, basis, device = batch.node[: batch.size], point.at.basis, point.device
        if basis is None:
            self.columns = node.new_zeros(1, 1).expand(batch.size, 1)
            self.values = self._scale()[:, None]
            self.rates = point.mu.view(-1).index_select(0, node) * self.values[:, 0]
        else:
            self.columns, self.values = basis.terms(batch.time[: batch.size], device)
            self._entries = node.long()[:, None] * point.mu.shape[1] + self.columns
            self.rates = (point.mu.view(-1)[self._entries] * self.values).sum(1).clamp_(min=0)

    def add_gradient(self, inverse: Tensor, sums: Sums) -> None:
        """`inverse` is each event's 1/λ."""
        slopes = self.values * inverse[:, None]
        if self._point.at.basis is not None:
            sums.grad_mu.view(-1).index_add_(0, self._entries.reshape(-1), slopes.reshape(-1))
            return
        sums.grad_mu += self._batch.sum_by_node(slopes.T).T
        if (shapes := self._point.at.shapes) is not None:
            chance, attributed = self.rates * inverse, sums.buffer[-shapes.size :]
            attributed[: self._point.nodes] += self._batch.sum_by_node(chance[None] ** 2)[0]
            for entries in self._in_tables:
                attributed.index_add_(0, entries, chance)

    def _scale(self) -> Tensor:
        """What a product baseline multiplies each event's rate by."""
        point, batch, shapes = self._point, self._batch, self._point.at.shapes
        if shapes is None or point.shapes is None:
            return point.device.ones(1).expand(batch.size)
        node = batch.node[: batch.size].long()
        firsts = accumulate((table.size for table in shapes.tables), initial=point.nodes)
        self._in_tables = [
            first + table.shape[1] * (len(table) > 1) * node + bins
            for first, table, bins in zip(
                firsts, shapes.tables, batch.bins(shapes.layout), strict=False
            )
        ]
        return point.shapes[torch.stack([node, *self._in_tables])].prod(0)
