"""A torch device, as the solvers and backends use one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from weakref import WeakKeyDictionary

import numpy as np
import torch

from hawkes_dist.scan.device import Device

MOST_STAGED = 2**26  # bytes in one array

UNDERFLOW = 746.0  # exp(-UNDERFLOW) is 0 in float64


class TorchDevice(Device):
    xp = torch
    out_of_memory = torch.OutOfMemoryError

    def __init__(self, name: str | torch.device) -> None:
        self.name = torch.device(name)
        self._constants: WeakKeyDictionary[object, dict[bytes, torch.Tensor]] = WeakKeyDictionary()

    def put(self, array: np.ndarray | torch.Tensor) -> torch.Tensor:
        """A small array goes through pinned memory, so that the host need not wait for it."""
        if isinstance(array, torch.Tensor):
            return array.to(self.name)
        tensor = torch.from_numpy(np.require(array, requirements=["C", "W"]))
        if tensor.nbytes <= MOST_STAGED:
            return self.pinned(tensor).to(self.name, non_blocking=True)
        return tensor.to(self.name)

    def pinned(self, tensor: torch.Tensor) -> torch.Tensor:
        """Where no more can be pinned, a copy from ordinary memory is only slower."""
        if self.name.type == "cuda":
            with suppress(RuntimeError):
                return tensor.pin_memory()
        return tensor

    def fetch(self, array: np.ndarray | torch.Tensor) -> np.ndarray:
        """The host waits for the device."""
        return array.cpu().numpy() if isinstance(array, torch.Tensor) else array

    def constant(self, owner: object, array: np.ndarray) -> torch.Tensor:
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

    def working_entries(self) -> int:
        """How many entries a temporary may have: a CPU's should stay in its cache."""
        free = self.free_memory()
        return 2**17 if free is None else min(max(free // 2048, 2**12), 2**26)

    def free_memory(self) -> int | None:
        """Bytes that a GPU can still give, counting those torch holds idle. None on a CPU."""
        if self.name.type != "cuda":
            return None
        idle = torch.cuda.memory_reserved(self.name) - torch.cuda.memory_allocated(self.name)
        return torch.cuda.mem_get_info(self.name)[0] + idle


@contextmanager
def at_full_precision() -> Iterator[None]:
    """TF32 and autocast keep 10 bits of a float32 product. The caller's settings are put back."""
    before = torch.backends.cuda.matmul.fp32_precision
    torch.backends.cuda.matmul.fp32_precision = "ieee"
    try:
        with torch.autocast("cpu", enabled=False), torch.autocast("cuda", enabled=False):
            yield
    finally:
        torch.backends.cuda.matmul.fp32_precision = before
