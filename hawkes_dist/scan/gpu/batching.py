"""How large the batches of each pass are, and what happens when one does not fit."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import TypeVar

import torch

from hawkes_dist.errors import InputError
from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.gpu.batches import Batches, Geometry
from hawkes_dist.scan.gpu.torch_device import TorchDevice, at_full_precision

Result = TypeVar("Result")

_LARGEST = 2**26  # events, which keeps every slot's number within 31 bits
_WORKING_SHARE = 0.25  # of a GPU's free memory
_CPU_BYTES = 2**25  # a batch's temporaries on a CPU, unless its nodes need more
_SHRINK = 4  # of a batch that ran out of memory, so that few tries are needed


class Batching:
    """Each pass gets batches to suit its own needs, so a wide one does not slow those after it."""

    def __init__(
        self, shard: Shard, geometry: Geometry, device: TorchDevice, chosen_size: int | None
    ) -> None:
        self._shard, self._geometry, self._device = shard, geometry, device
        self.chosen_size = chosen_size
        self._sizes: dict[int, int] = {}  # by the bytes that a pass needs an event
        self.kept: list[Batches] = []  # the latest last: a solver alternates two kinds of pass

    def run(self, bytes_an_event: int, least: int, sweep: Callable[[Batches], Result]) -> Result:
        """Batches of under `least` events would mostly hold padding, and save no memory."""
        if bytes_an_event not in self._sizes:
            self._sizes[bytes_an_event] = self.chosen_size or self._fitting(bytes_an_event, least)
        while True:
            size = min(self._sizes[bytes_an_event], max(len(self._shard), 1))
            try:
                with at_full_precision():
                    return sweep(self._of_size(size))
            except torch.OutOfMemoryError:
                pass
            self.kept = []  # out here, where the failed sweep's tensors have been let go
            if size <= self._geometry.chunk or not self._fits_at_all(sweep):
                raise InputError(
                    f"{self._geometry.nodes:,} nodes do not fit in the memory of "
                    f"{self._device.name}, even in the smallest batches. "
                    "Use penalty=auto, a mask, fewer nodes or kernels, or a larger GPU."
                )
            self._sizes[bytes_an_event] = size = max(size // _SHRINK, 1)
            logging.getLogger(__name__).info(
                "Out of device memory: passes like this one now take %d events at once.", size
            )

    def _fitting(self, bytes_an_event: int, least: int) -> int:
        """The size of batches that are kept, if that is near enough."""
        free = self._device.free_memory()
        room = _CPU_BYTES if free is None else int(_WORKING_SHARE * free)
        size = min(max(room // bytes_an_event, least), _LARGEST, max(len(self._shard), 1))
        return next((each.size for each in self.kept if size / 4 < each.size <= size), size)

    def _of_size(self, size: int) -> Batches:
        found = [each for each in self.kept if each.size == size]
        self.kept = [each for each in self.kept if each.size != size][-1:]
        self.kept += found or [Batches(self._shard, size, self._geometry, self._device)]
        return self.kept[-1]

    def _fits_at_all(self, sweep: Callable[[Batches], Result]) -> bool:
        """One chunk needs little but what no batch size can change."""
        chunk = self._geometry.chunk
        try:
            sweep(Batches(self._shard.head(chunk), chunk, self._geometry, self._device))
        except torch.OutOfMemoryError:
            return False
        return True
