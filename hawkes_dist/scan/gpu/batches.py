"""A shard's events in batches, kept on the device as far as they fit."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hawkes_dist import machine
from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.gpu.batch_windows import BatchWindows
from hawkes_dist.scan.gpu.tiles import TILES, Tiles
from hawkes_dist.scan.gpu.torch_device import TorchDevice
from hawkes_dist.scan.shapes import Layout

_BYTES_PINNED = 2 * 28  # an event. torch rounds each pinned block up to a power of two.
_BYTES_KEPT, _A_SLOT = 64, 28  # an event, with its tiles and bins; and a slot of padding
_DEVICE_SHARE = 0.25  # of its free memory
# A worker has up to four sets of batches, so all of a host's workers pin a quarter of it at most.
_PINNED_SHARE = 1 / 16


class Geometry(NamedTuple):
    """The sizes for which kernels are compiled."""

    nodes: int
    chunk: int  # events, in time order
    tile: int  # slots of one node


class Batch:
    """Padded to whole chunks and one place more, with the next batch's first event."""

    def __init__(
        self, shard: Shard, columns: list[Tensor], geometry: Geometry, device: TorchDevice
    ) -> None:
        self.shard, self.size, self._geometry, self._device = shard, len(shard), geometry, device
        sent = [column.to(device.name, non_blocking=True) for column in columns]
        # `sequence` counts from 0, and is -1 in the padding if the last one ends here. `tie_start`
        # is not padded: an event's past is everything before that place.
        self.time, self.node, self.sequence, self.tie_start, self.starts, self.ends, self.mark = (
            sent
        )
        self._bins: tuple[Layout, Tensor] | None = None

    @cached_property
    def tiles(self) -> Tiles:
        totals = self.shard.totals(self._geometry.nodes).astype(np.int64)
        node, size = self.node[: self.size], self._geometry.tile
        return Tiles(self.time, node, self.sequence, totals, size, self._device)

    @cached_property
    def windows(self) -> BatchWindows | None:
        return BatchWindows(self.shard, self._device) if self.shard.observation else None

    def sum_by_node(self, values: Tensor) -> Tensor:
        """From [row, event] to [row, node]. Where nodes have few events, adds seldom collide."""
        if self.size >= TILES[0] * self._geometry.nodes:
            return self.tiles.sum_by_node(values)
        sums = values.new_zeros(len(values), self._geometry.nodes)
        return sums.index_add_(1, self.node[: self.size].long(), values)

    def of_sequence(self, values: Tensor) -> Tensor:
        """Each event's entry of `starts` or `ends`, or one entry for them all."""
        return values if len(values) == 1 else values.index_select(0, self.sequence[: self.size])

    def unscored(self) -> Tensor | None:
        if self.windows is not None:
            return self.windows.unscored
        if self.shard.starts is None:
            return None
        time, starts = self.time[: self.size], self.of_sequence(self.starts)
        return time <= starts if self.shard.first_is_given else time < starts

    def bins(self, layout: Layout) -> Tensor:
        """Of a product baseline: [factor, event]."""
        if self._bins is None or self._bins[0] is not layout:
            bins = layout.bins(self.shard.time, self.shard.sequence_of_each())
            self._bins = layout, self._device.put(bins.astype(np.int32, copy=False))
        return self._bins[1]


def _columns(shard: Shard, chunk: int) -> list[Tensor]:
    size, sequences = len(shard), len(shard.ends)
    padding = (0, -size % chunk + 1)
    fresh = np.r_[True, shard.time[1:] != shard.time[:-1]]
    fresh[shard.offsets[:-1]] = True
    sequence = np.repeat(np.arange(sequences, dtype=np.int32), np.diff(shard.offsets))
    last_time, last_sequence = (
        (shard.time[-1], -1) if shard.until is None else (shard.until, sequences - 1)
    )
    arrays = (
        np.pad(shard.time, padding, constant_values=last_time),
        np.pad(shard.node, padding),
        np.pad(sequence, padding, constant_values=last_sequence),
        np.maximum.accumulate(np.arange(size, dtype=np.int32) * fresh),
        *(np.array([] if a is None else a, float) for a in (shard.starts, shard.ends, shard.mark)),
    )
    return list(map(torch.from_numpy, arrays))


def pinned_room() -> int:
    """For one set of batches. A host has at most one worker for each of its GPUs."""
    return int(machine.memory() * _PINNED_SHARE / max(machine.gpu_count(), 1))


class Batches:
    """Batches live on the device, else in pinned memory, else are laid out anew at each pass."""

    def __init__(self, shard: Shard, size: int, geometry: Geometry, device: TorchDevice) -> None:
        self.size, self.shards = size, shard.batches(size)
        self._geometry, self._device = geometry, device
        self.resident: list[Batch] = []
        self._waiting: list[list[Tensor]] = []
        free, host_room = device.free_memory(), pinned_room()
        room = machine.memory() / 8 if free is None else _DEVICE_SHARE * free
        padding = _A_SLOT * geometry.nodes * geometry.tile
        for part in self.shards:
            if (room := room - _BYTES_KEPT * len(part) - padding) >= 0:
                self.resident.append(Batch(part, _columns(part, geometry.chunk), geometry, device))
            elif free is not None and (host_room := host_room - _BYTES_PINNED * len(part)) >= 0:
                self._waiting.append(self._staged(part))
            else:
                break

    def since(self, first: int) -> Iterator[Batch]:
        yield from self.resident[first:]
        for number in range(max(first, len(self.resident)), len(self.shards)):
            part, place = self.shards[number], number - len(self.resident)
            columns = self._waiting[place] if place < len(self._waiting) else self._staged(part)
            yield Batch(part, columns, self._geometry, self._device)

    def _staged(self, shard: Shard) -> list[Tensor]:
        return list(map(self._device.pinned, _columns(shard, self._geometry.chunk)))
