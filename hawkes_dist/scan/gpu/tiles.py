"""A batch's events sorted by node, in tiles that each hold one node's.

A node's slots are one for its carry, then its events in order, then at least one of padding. The
first stands at the batch's first event and the padding at the next batch's. So a scan along them
starts from the state that enters the batch, and ends with the state that leaves it.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from hawkes_dist.scan.gpu.torch_device import TorchDevice

TILES = 32, 128
_TILES_A_RUN = 32  # whose curvature is added up before it is written


def tile_size(events: int, nodes: int) -> int:
    """Longer tiles write less often, and waste more slots on a node with few events."""
    return TILES[events >= 2 * TILES[1] * nodes]


class Tiles:
    def __init__(
        self,
        time: Tensor,
        node: Tensor,
        sequence: Tensor,
        totals: np.ndarray,
        size: int,
        device: TorchDevice,
    ) -> None:
        """`time` and `sequence` go on past `node`, with the next batch's first event."""
        self.size, self.events, self._device = size, len(node), device
        self.first_tile = np.r_[0, np.cumsum((totals + 1) // size + 1)]  # by node, on the host
        self.host_node = np.repeat(np.arange(len(totals), dtype=np.int32), np.diff(self.first_tile))
        self.node = device.put(self.host_node)  # by tile
        self._place = np.arange(len(self)) - self.first_tile[self.host_node]  # among its node's
        has_events = totals[self.host_node] >= np.maximum(size * self._place, 1)
        self.busy = device.put(np.flatnonzero(has_events).astype(np.int32))
        self.first_slot = device.put((size * self.first_tile).astype(np.int32))
        sorted_node, order = torch.sort(node, stable=True)
        shift = device.put(size * self.first_tile[:-1] + 1 - (np.cumsum(totals) - totals))
        # Each slot's event. It is -1 for a carry, and the number of events for padding.
        self.event = node.new_full((size * len(self.host_node),), self.events)
        self.event[device.arange(self.events) + shift[sorted_node]] = order.int()
        self.event.index_fill_(0, self.first_slot[:-1].long(), -1)
        self.time, self.sequence = (
            column.index_select(0, self.event.clamp(min=0)) for column in (time, sequence)
        )
        opens = (self.event < 0) | (self.sequence != self.sequence.roll(1))
        self.segment = opens.cumsum(0, dtype=torch.int32)  # one node in one sequence

    def __len__(self) -> int:
        return len(self.host_node)

    def by_slot(self, values: Tensor) -> Tensor:
        """From [row, event]. Slots that are no event get 0."""
        return torch.nn.functional.pad(values, (1, 1)).index_select(1, self.event + 1)

    def sum_by_node(self, values: Tensor) -> Tensor:
        """From [row, event], with one atomic add a tile."""
        by_tile = self.by_slot(values).view(len(values), len(self), self.size).sum(2)
        sums = values.new_zeros(len(values), len(self.first_tile) - 1)
        return sums.index_add_(1, self.node, by_tile)

    @cached_property
    def keys(self) -> Tensor:
        """node·(events + 2) + event for each slot. They never fall."""
        by_tile = self.node.long()[:, None] * (self.events + 2)
        return (by_tile + self.event.view(-1, self.size)).view(-1)

    @cached_property
    def runs(self) -> Tensor:
        """The first slot of each run of one node's tiles, and then the number of slots."""
        firsts = np.r_[np.flatnonzero(self._place % _TILES_A_RUN == 0), len(self)]
        return self._device.put((self.size * firsts).astype(np.int32))
