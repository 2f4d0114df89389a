"""A shard's events in batches of whole chunks, kept on the device as far as they fit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from hawkes_dist import machine
from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.gpu.torch_device import TorchDevice

BYTES_AN_EVENT = 20


class Batch(NamedTuple):
    """Padded to whole chunks, plus one place.

    The padding stands for the next batch's first event.
    """

    time: torch.Tensor
    node: torch.Tensor  # int32
    sequence: torch.Tensor  # int32, from 0; -1 in the padding if the last sequence ends here
    tie_start: torch.Tensor  # int32, not padded: an event's past is everything before this place
    ends: torch.Tensor

    @property
    def size(self) -> int:
        return len(self.tie_start)

    @classmethod
    def of(cls, shard: Shard, chunk: int) -> Batch:
        size, sequences = len(shard), len(shard.ends)
        padding = (0, -size % chunk + 1)
        fresh = np.r_[True, shard.time[1:] != shard.time[:-1]]
        fresh[shard.offsets[:-1]] = True
        sequence = np.repeat(np.arange(sequences, dtype=np.int32), np.diff(shard.offsets))
        ending = shard.until is None
        arrays = (
            np.pad(
                shard.time,
                padding,
                constant_values=shard.time[-1] if shard.until is None else shard.until,
            ),
            np.pad(shard.node, padding),
            np.pad(sequence, padding, constant_values=-1 if ending else sequences - 1),
            np.maximum.accumulate(np.arange(size, dtype=np.int32) * fresh),
            shard.ends.copy(),
        )
        return cls(*map(torch.from_numpy, arrays))


class Batches:
    """Batches live on the device, else in pinned memory, else are laid out anew at each pass."""

    def __init__(
        self, shard: Shard, size: int, chunk: int, device: TorchDevice, room: int | None
    ) -> None:
        self.shards, self._chunk, self._device = shard.batches(size), chunk, device.name
        self._pinned = self._device.type == "cuda"
        host_room = machine.memory() // 8  # a node may hold several workers
        device_room = host_room if room is None else room
        self._kept: list[Batch] = []
        self.resident = 0
        for part in self.shards:
            if (device_room := device_room - BYTES_AN_EVENT * len(part)) >= 0:
                self._kept.append(self._sent(Batch.of(part, chunk)))
                self.resident += 1
            elif room is not None and (host_room := host_room - BYTES_AN_EVENT * len(part)) >= 0:
                self._kept.append(self._staged(part))
            else:
                break

    def since(self, first: int) -> Iterator[Batch]:
        for number in range(first, len(self.shards)):
            kept = number < len(self._kept)
            yield self._sent(self._kept[number] if kept else self._staged(self.shards[number]))

    def _staged(self, shard: Shard) -> Batch:
        batch = Batch.of(shard, self._chunk)
        return Batch(*(tensor.pin_memory() for tensor in batch)) if self._pinned else batch

    def _sent(self, batch: Batch) -> Batch:
        return Batch(*(tensor.to(self._device, non_blocking=True) for tensor in batch))
