"""A torch device, as the solvers and backends use one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakKeyDictionary

import numpy as np
import torch

from hawkes_dist.scan.device import Device


class TorchDevice(Device):
    xp = torch
    out_of_memory = torch.OutOfMemoryError

    def __init__(self, name: str | torch.device) -> None:
        self.name = torch.device(name)
        self._constants: WeakKeyDictionary[object, dict[bytes, torch.Tensor]] = WeakKeyDictionary()

    def put(self, array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(np.require(array, requirements=["C", "W"])).to(self.name)

    def fetch(self, array: torch.Tensor) -> np.ndarray:
        return array.cpu().numpy()

    def constant(self, owner: object, array: np.ndarray) -> torch.Tensor:
        # A copy to the device waits for the device, so it must not happen once a batch.
        kept, key = self._constants.setdefault(owner, {}), array.tobytes()
        if key not in kept:
            kept[key] = self.put(array)
        return kept[key]

    def positions(self, mask: torch.Tensor) -> torch.Tensor:
        return mask.nonzero()[:, 0]

    def add_up(self, groups: torch.Tensor, values: torch.Tensor, size: int) -> torch.Tensor:
        return self.zeros(size).index_add_(0, groups, values)

    def union(self, first: torch.Tensor, second: torch.Tensor) -> torch.Tensor:
        return torch.unique(torch.cat([first, second]))

    def nth_largest(self, values: torch.Tensor, rank: int) -> float:
        return float(values.topk(rank, sorted=False).values.min())

    def free_memory(self) -> int | None:
        """Bytes that a GPU can still give, counting those torch holds idle. None on a CPU."""
        if self.name.type != "cuda":
            return None
        idle = torch.cuda.memory_reserved(self.name) - torch.cuda.memory_allocated(self.name)
        return torch.cuda.mem_get_info(self.name)[0] + idle


@contextmanager
def without_tf32() -> Iterator[None]:
    """TF32 keeps 10 bits of a float32 product. The caller's own setting is put back after."""
    before = torch.backends.cuda.matmul.fp32_precision
    torch.backends.cuda.matmul.fp32_precision = "ieee"
    try:
        yield
    finally:
        torch.backends.cuda.matmul.fp32_precision = before
