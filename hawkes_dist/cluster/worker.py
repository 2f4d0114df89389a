"""One shard on one device. The first worker of a group, its leader, also runs the solver."""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from threadpoolctl import ThreadpoolController

from hawkes_dist.errors import ClusterError, IllegalAccessError, InputError
from hawkes_dist.events.observation import Observation
from hawkes_dist.events.shards import Shard
from hawkes_dist.likelihood.operations import ShardOperation
from hawkes_dist.likelihood.runner import PassRunner
from hawkes_dist.scan.device import Device

_BLAS_LOCK = threading.Lock()
_FROM_A_DEVICE = re.compile(r"CUDA|CUBLAS|cusolver|NCCL")  # as torch and Triton word them
_OUT_OF_BOUNDS = re.compile(r"illegal|misaligned address|unspecified launch failure")

# An earlier end for each sequence (see `Shard.until_ends`); or fewer windows, outside which events
# only excite.
Restriction: TypeAlias = np.ndarray | Observation


class Procedure(Protocol):
    """What a leader runs, a step at a time. `fitting.procedure.FitProcedure` is one."""

    def start(self, runner: PassRunner) -> None:
        """Get ready, on the leader, to make passes through `runner`."""

    def steps(self, seconds: float) -> list[Any]:
        """One step, and more for about so long, unless the driver must see one at once."""

    def checkpoint(self) -> Any: ...


@cache
def _blas_pools() -> ThreadpoolController:
    """Looking for them takes longer than a small fit."""
    return ThreadpoolController().select(internal_api="openblas")


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The limit is the process's. A fit that found another's in place would later restore it."""
    with _BLAS_LOCK:
        is_limited = all(pool.num_threads == 1 for pool in _blas_pools().lib_controllers)
        limit = None if is_limited else _blas_pools().limit(limits=1)
    try:
        yield
    finally:
        if limit is not None:
            with _BLAS_LOCK:
                limit.restore_original_limits()


class Workspace(NamedTuple):
    """A worker's events and device, and what tasks keep there from one call to the next."""

    shard: Shard
    device: Device
    kept: dict[Any, Any]


class Worker:
    def __init__(self, runner: PassRunner) -> None:
        self.runner = self._whole = runner
        self._part: tuple[Restriction, PassRunner] | None = None
        self._called: float | None = None
        self._kept: dict[Any, Any] = {}

    @property
    def seconds_in_pass(self) -> float:
        """How long it has been at work since it last began a pass. Any thread may ask."""
        called = self._called
        return 0.0 if called is None else time.monotonic() - max(called, self.runner.pass_began)

    def restrict(self, to: Restriction | None) -> None:
        """Work on a part of the shard, or on all of it."""
        if to is None:
            self.runner = self._whole
            return
        if self._part is None or not _are_same(to, self._part[0]):
            self._close_part()
            backend, shard = self._whole.backend, self._whole.backend.shard
            part = (
                shard.until_ends(to)
                if isinstance(to, np.ndarray)
                else replace(shard, observation=to)
            )
            self._part = to, replace(self._whole, backend=backend.on(part))
        self.runner = self._part[1]

    def evaluate(self, operation: ShardOperation) -> np.ndarray:
        """Join a pass that every worker was handed, and return its reduced array."""
        device = self.runner.backend.device
        with self._at_work():
            return device.fetch(self.runner.join(operation))

    def on_shard(self, task: Callable[[Shard, Any], Any], item: Any) -> Any:
        """It counts as one pass, for the watch on workers that are stuck."""
        with self._at_work():
            return task(self.runner.backend.shard, item)

    def on_workspace(self, task: Callable[[Workspace, Any], Any], item: Any) -> Any:
        backend = self.runner.backend
        with _one_blas_thread(), self._at_work():
            return task(Workspace(backend.shard, backend.device, self._kept), item)

    def follow(self, operation: ShardOperation) -> None:
        """Join a pass that the leader has announced."""
        with self._at_work():
            self.runner.join(operation)

    def begin(self, procedure: Procedure) -> None:
        with self._at_work():
            procedure.start(self.runner)
        self._procedure = procedure

    def steps(self, seconds: float) -> list[Any]:
        # OpenBLAS's idle threads spin, and would take the cores from the backend's. A trial point
        # may make λ zero, which the solver sees in the loss and needs no warning of.
        with _one_blas_thread(), np.errstate(all="ignore"), self._at_work():
            return self._procedure.steps(seconds)

    def checkpoint(self) -> Any:
        return self._procedure.checkpoint()

    def close(self) -> None:
        self._close_part()
        self._whole.backend.close()

    def _close_part(self) -> None:
        if self._part is not None:
            self._part[1].backend.close()
        self._part = None

    @contextmanager
    def _at_work(self) -> Iterator[None]:
        device, self._called = self.runner.backend.device, time.monotonic()
        try:
            yield
        except device.out_of_memory:
            raise InputError(
                f"The model's matrices do not fit in the memory of {device.name}. "
                "Keep fewer nodes (max_nodes=), or use fewer kernels."
            ) from None
        except RuntimeError as error:
            if fault := device_fault(error):
                raise fault from None
            raise
        finally:
            self._called = None


def _are_same(one: Restriction, other: Restriction) -> bool:
    if isinstance(one, Observation) or isinstance(other, Observation):
        return isinstance(one, Observation) and isinstance(other, Observation) and one.equals(other)
    return np.array_equal(one, other, equal_nan=True)


def device_fault(error: BaseException) -> ClusterError | None:
    """A GPU's error spoils its process for good, so the worker is as good as lost."""
    if isinstance(error, ClusterError) or not isinstance(error, RuntimeError):
        return None
    if type(error).__name__ != "AcceleratorError" and not _FROM_A_DEVICE.search(str(error)):
        return None
    kind = IllegalAccessError if _OUT_OF_BOUNDS.search(str(error)) else ClusterError
    return kind(f"a worker's device failed ({str(error).strip().splitlines()[0]})")
