"""What a fit asks of its workers, and the group of one that needs no Ray."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Protocol

from hawkes_dist.cluster.worker import Procedure, Restriction, Worker, Workspace
from hawkes_dist.errors import UnusableGpuError
from hawkes_dist.events.events import Events, shard_of
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.io.sorted_parquet.shard_plans import ParquetEvents, ShardPlan
from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.likelihood.operations import ShardOperation
from hawkes_dist.likelihood.runner import PassRunner
from hawkes_dist.machine import Room, gpu_count
from hawkes_dist.options.cluster_options import ClusterOptions
from hawkes_dist.scan.backend import Basis
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.dispatch import make_backend, require_cuda, room_on, without_gpus
from hawkes_dist.scan.shapes import Layout


class Shards(Protocol):
    """One set of events, in `size` contiguous shards."""

    size: int

    def on_shards(self, task: Callable[[Shard, Any], Any], items: Sequence[Any]) -> list[Any]:
        """Run `task` on each shard where it is held, with one item for each."""


@dataclass
class OneShard:
    """Events in this process, with no backend built for them."""

    shard: Shard
    size: int = 1

    def on_shards(self, task: Callable[[Shard, Any], Any], items: Sequence[Any]) -> list[Any]:
        return [task(self.shard, item) for item in items]


class WorkerGroup(Shards, Protocol):
    """Workers that hold one set of events between them. `LocalGroup` or `ray.ActorGroup`."""

    backend: str
    options: ClusterOptions  # a change applies from the next `rebuild`

    def map(self, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Run `task` on one item for each worker."""

    def on_workspaces(
        self, task: Callable[[Workspace, Any], Any], items: Sequence[Any]
    ) -> list[Any]:
        """As `on_shards`. What a task keeps there is lost when the workers load again."""

    def rooms(self) -> list[Room]:
        """Each worker's memory, the leader's first."""

    def load(self, events: EventMetadata) -> None:
        """Give each worker its shard."""

    def restrict(self, to: Restriction | None) -> None:
        """Have all that follows see only a part of the events; or all of them again."""

    def stats(self, events: EventMetadata) -> EventStats:
        """The statistics of the events that are loaded."""

    def evaluate(self, operation: ShardOperation) -> Any:
        """Run one pass on every worker, and return its result on the host."""

    def begin(self, procedure: Procedure, basis: Basis | Layout | None) -> None:
        """Give the leader a procedure, and the others the basis of the points it will announce."""

    def steps(self, seconds: float) -> list[Any]:
        """Have the leader take `Procedure.steps`. The others join the passes it makes."""

    def checkpoint(self) -> Any:
        """A copy of the procedure's state, on the host."""

    def publish(self, passes: int, log_likelihood: float, events: int, restarts: int) -> None:
        """Show a fit's progress to whatever watches the cluster."""

    def rebuild(self) -> None:
        """Replace every worker, with fewer if no more can be had. They need loading again."""

    def release(self) -> None:
        """End the workers. The group can be rebuilt."""

    def close(self) -> None:
        """End the workers, and any connection to Ray."""


def first_rows(shards: Shards) -> list[int]:
    """Where each shard begins among all the events."""
    sizes = shards.on_shards(_size, [None] * shards.size)
    return list(accumulate(sizes[:-1], initial=0))


def _size(shard: Shard, _: None) -> int:
    return len(shard)


def shards_of(events: EventMetadata, parts: int) -> Sequence[Shard | ShardPlan]:
    if isinstance(events, ParquetEvents):
        return events.plans(parts)
    assert isinstance(events, Events)
    return shard_of(events).split(parts)


def loaded(shard: Shard | ShardPlan, cache: str | None) -> Shard:
    return shard if isinstance(shard, Shard) else shard.load(cache)


class LocalGroup:
    """One worker, in this process."""

    size, backend = 1, ""

    def __init__(self, options: ClusterOptions) -> None:
        self.options, self._device = options, "cpu"
        self._loaded = False
        if options.compute.uses_gpus(gpu_count(), "this machine"):
            try:
                require_cuda("This machine")
                self._device = "cuda"
            except UnusableGpuError as error:
                self.options = without_gpus(options, error)

    def map(self, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return [task(item) for item in items]

    def rooms(self) -> list[Room]:
        return [room_on(self._device)]

    def load(self, events: EventMetadata) -> None:
        self.release()
        shard = loaded(shards_of(events, 1)[0], self.options.cache)
        backend = make_backend(shard, len(events.nodes), self.options.compute, self._device)
        self._worker = Worker(PassRunner(backend, Communicator()))
        self.backend, self._loaded = backend.name, True

    def on_shards(self, task: Callable[[Shard, Any], Any], items: Sequence[Any]) -> list[Any]:
        return [self._worker.on_shard(task, item) for item in items]

    def on_workspaces(
        self, task: Callable[[Workspace, Any], Any], items: Sequence[Any]
    ) -> list[Any]:
        return [self._worker.on_workspace(task, item) for item in items]

    def restrict(self, to: Restriction | None) -> None:
        self._worker.restrict(to)

    def stats(self, events: EventMetadata) -> EventStats:
        shard = self._worker.runner.backend.shard
        return EventStats.of(shard, events._observation)

    def evaluate(self, operation: ShardOperation) -> Any:
        return operation.read(self._worker.evaluate(operation), HOST)

    @property
    def runner(self) -> PassRunner:
        return self._worker.runner

    def begin(self, procedure: Procedure, basis: Basis | Layout | None) -> None:
        self._worker.begin(procedure)

    def steps(self, seconds: float) -> list[Any]:
        return self._worker.steps(seconds)

    def checkpoint(self) -> Any:
        return deepcopy(self._worker.checkpoint())  # the solver goes on to change its arrays

    def publish(self, passes: int, log_likelihood: float, events: int, restarts: int) -> None:
        """Nothing watches one process."""

    def rebuild(self) -> None:
        self.release()

    def release(self) -> None:
        if self._loaded:
            self._worker.close()
            self._loaded = False
            del self._worker

    def close(self) -> None:
        self.release()
