"""What a fit asks of its workers, and the group of one that needs no Ray."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from hawkes_dist.cluster.worker import Worker
from hawkes_dist.events.events import EventMetadata, Events, shard_of
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.problem import Settings
from hawkes_dist.fitting.results import Solution, Step
from hawkes_dist.fitting.state import Checkpoint
from hawkes_dist.io.sorted_parquet.shard_plans import ParquetEvents, ShardPlan
from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.likelihood.operations import Request
from hawkes_dist.machine import gpu_count
from hawkes_dist.options.cluster_options import ClusterOptions
from hawkes_dist.scan.dispatch import require_cuda


class WorkerGroup(Protocol):
    size: int
    backend: str

    def map(self, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Run `task` on one item for each worker."""

    def load(self, events: EventMetadata) -> None:
        """Give each worker its shard."""

    def stats(self, events: EventMetadata) -> EventStats: ...

    def evaluate(self, request: Request) -> np.ndarray: ...

    def begin(self, stats: EventStats, settings: Settings, state: Checkpoint) -> None: ...

    def step(self) -> Step | Solution: ...

    def state(self) -> Checkpoint: ...

    def rebuild(self) -> None:
        """Replace every worker, with fewer if no more can be had. They need loading again."""

    def release(self) -> None: ...

    def close(self) -> None: ...


def shards_of(events: EventMetadata, parts: int) -> Sequence[Shard | ShardPlan]:
    if isinstance(events, ParquetEvents):
        return events.plans(parts)
    assert isinstance(events, Events)
    return shard_of(events).split(parts)


def loaded(shard: Shard | ShardPlan, cache: str | None) -> Shard:
    return shard if isinstance(shard, Shard) else shard.load(cache)


class LocalGroup:
    size, backend = 1, ""

    def __init__(self, options: ClusterOptions) -> None:
        self._options, self._device = options, "cpu"
        self._workers: list[Worker] = []
        if options.compute.uses_gpus(gpu_count(), "this machine"):
            require_cuda("this machine")
            self._device = "cuda"

    def map(self, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return [task(item) for item in items]

    def load(self, events: EventMetadata) -> None:
        self.close()
        shard = loaded(shards_of(events, 1)[0], self._options.cache)
        self._workers = [
            Worker(shard, len(events.nodes), self._options.compute, self._device, Communicator())
        ]
        self.backend = self._workers[0].runner.backend.name

    def stats(self, events: EventMetadata) -> EventStats:
        return EventStats.of(self._workers[0].shard, len(events.nodes), events.starts, events.ends)

    def evaluate(self, request: Request) -> np.ndarray:
        return self._workers[0].evaluate(request)

    def begin(self, stats: EventStats, settings: Settings, state: Checkpoint) -> None:
        self._workers[0].begin(stats, settings, state)

    def step(self) -> Step | Solution:
        return self._workers[0].step()

    def state(self) -> Checkpoint:
        return self._workers[0].state()

    def rebuild(self) -> None:
        self.close()

    def release(self) -> None:
        while self._workers:
            self._workers.pop().close()

    close = release
