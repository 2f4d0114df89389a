"""A whole fit with `backend=triton`, counted as an A100 would run it. It prints JSON.

The solver runs as it would. Each pass is traced for its counts, and its numbers come from the CPU
backend. It runs as a process of its own, since Triton picks its interpreter at import.
"""

from __future__ import annotations

import json
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
import torch

import hawkes_dist as hd
from hawkes_dist.events.shards import Shard
from hawkes_dist.experiments import workloads
from hawkes_dist.machine import core_count
from hawkes_dist.scan import dispatch
from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.cpu_backend import CpuBackend
from hawkes_dist.scan.gpu import torch_device
from scripts.benchmarks.counting import Tally

_FREE_MEMORY = 38 * 10**9


class TracedBackend:
    def __init__(self, gpu: Any, nodes: int, tally: Tally) -> None:
        self.name, self.device, self.shard, self.rounding = (
            gpu.name,
            gpu.device,
            gpu.shard,
            gpu.rounding,
        )
        self._gpu, self._cpu = gpu, CpuBackend(gpu.shard, nodes, core_count(), None)
        self._nodes, self._tally = nodes, tally
        self._known: dict[tuple[Any, ...], Counter[str]] = {}

    def summarise(self, gamma: np.ndarray, marks: None = None) -> Any:
        """A shard that is alone has nothing to summarise on a GPU."""
        return self._gpu.summarise(gamma)

    def replay(self, at: Parameters, carry: State, gradient: bool) -> Sums:
        found = self._traced("replay", at, carry, gradient)
        return Sums(self.device, at, gradient, torch.from_numpy(found.buffer))

    def curvature(self, at: Parameters, carry: State) -> torch.Tensor:
        return torch.from_numpy(self._traced("curvature", at, carry))

    def evidence(self, at: Parameters, carry: State, floor: float, by_pair: bool) -> torch.Tensor:
        return torch.from_numpy(self._traced("evidence", at, carry, floor, by_pair))

    def on(self, shard: Shard) -> TracedBackend:
        return TracedBackend(self._gpu.on(shard), self._nodes, self._tally)

    def close(self) -> None:
        self._cpu.close()

    def _traced(self, method: str, at: Parameters, *rest: Any) -> Any:
        """Passes whose numbers of edges are within a tenth of each other are traced once."""
        tally, began = self._tally, time.perf_counter()
        key = method, len(at.gamma), round(10 * np.log1p(len(at.alpha))), *rest[1:]

        def counts() -> Counter[str]:
            with mock.patch.multiple(tally, hollow=True, counts=Counter()):
                getattr(self._gpu, method)(at, *rest)
                return tally.counts

        first = None if self._known else counts()  # which also lays the events out
        if key not in self._known:
            self._known[key] = counts()
        tally.add(**(first or self._known[key]), passes=1)
        with mock.patch.object(tally, "paused", True):
            self._cpu.summarise(at.gamma)
            found = getattr(self._cpu, method)(at.transferred(np.asarray), *rest)
        tally.add(traced_seconds=time.perf_counter() - began)
        return found


def _copies(tally: Tally, method: Callable[..., Any]) -> Callable[..., Any]:
    """The host waits for every copy from the device, and for one to it that is not pinned."""

    def counted(device: Any, array: Any) -> Any:
        result = method(device, array)
        if type(result) is not type(array):
            waits = torch.is_tensor(array) or array.nbytes > torch_device.MOST_STAGED
            tally.add(copied=array.nbytes, launches=1, waits=waits)
        return result

    return counted


def counts_of(events: hd.Events, **options: Any) -> dict[str, float]:
    tally, device = Tally(), torch_device.TorchDevice

    def make(shard: Shard, nodes: int, compute: Any, name: str) -> Any:
        if compute.backend != "triton":
            return dispatch.make_backend(shard, nodes, compute, name)
        return TracedBackend(dispatch.make_backend(shard, nodes, compute, name), nodes, tally)

    with (
        mock.patch("hawkes_dist.cluster.group.make_backend", make),
        mock.patch.multiple(
            device,
            free_memory=lambda _: _FREE_MEMORY,
            put=_copies(tally, device.put),
            fetch=_copies(tally, device.fetch),
        ),
        tally.counting(),
    ):
        fit = hd.fit(events, backend="triton", **options)
    on_host = fit.seconds - tally.counts.pop("traced_seconds")
    return {**tally.counts, "host seconds": on_host, "log L": fit.log_likelihood}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(counts_of(workloads.make(sys.argv[1])[0], **json.loads(sys.argv[2]))))
