"""What a fit asks of its workers, and the team of one that needs no Ray."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from hawkes_dist.cluster.worker import Worker
from hawkes_dist.errors import positive_number, whole_number
from hawkes_dist.events.events import Catalogue, Events, shard_of
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.statistics import Facts
from hawkes_dist.fitting.problem import Settings
from hawkes_dist.fitting.results import Solution, Step
from hawkes_dist.fitting.state import SolverState
from hawkes_dist.io.sorted_parquet.shard_plans import ShardPlan, StoredEvents
from hawkes_dist.likelihood.operations import Exchange, Request
from hawkes_dist.scan.dispatch import Compute, gpu_count, require_cuda


@dataclass(frozen=True, kw_only=True)
class TeamOptions:
    """docs/configuration.md describes these, under `cluster`."""

    compute: Compute = field(default_factory=Compute)
    workers: int | None = 1
    address: str | None = None
    retries: int = 3
    heartbeat: float = 60.0
    timeout: float = 1800.0
    wait: float = 3600.0
    autoscale: bool = False
    cache: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            whole_number("workers", self.workers)
        whole_number("retries", self.retries, least=0)
        for name in ("heartbeat", "timeout", "wait"):
            positive_number(name, getattr(self, name))


class Team(Protocol):
    size: int
    backend: str

    def map(self, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Run `task` on one item for each worker."""

    def load(self, events: Catalogue) -> None:
        """Give each worker its shard."""

    def facts(self, events: Catalogue) -> Facts: ...

    def evaluate(self, request: Request) -> np.ndarray: ...

    def begin(self, facts: Facts, settings: Settings, state: SolverState) -> None: ...

    def step(self) -> Step | Solution: ...

    def state(self) -> SolverState: ...

    def rebuild(self) -> None:
        """Replace every worker, with fewer if no more can be had. They need loading again."""

    def disband(self) -> None: ...

    def close(self) -> None: ...


def shards_of(events: Catalogue, parts: int) -> Sequence[Shard | ShardPlan]:
    if isinstance(events, StoredEvents):
        return events.plans(parts)
    assert isinstance(events, Events)
    return shard_of(events).split(parts)


def loaded(shard: Shard | ShardPlan, cache: str | None) -> Shard:
    return shard if isinstance(shard, Shard) else shard.load(cache)


class LocalTeam:
    size, backend = 1, ""

    def __init__(self, options: TeamOptions) -> None:
        self._options, self._device = options, "cpu"
        self._workers: list[Worker] = []
        if options.compute.uses_gpus(gpu_count(), "this machine"):
            require_cuda("this machine")
            self._device = "cuda"

    def map(self, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return [task(item) for item in items]

    def load(self, events: Catalogue) -> None:
        self.close()
        shard = loaded(shards_of(events, 1)[0], self._options.cache)
        self._workers = [
            Worker(shard, len(events.nodes), self._options.compute, self._device, Exchange())
        ]
        self.backend = self._workers[0].sweeps.kernel.backend

    def facts(self, events: Catalogue) -> Facts:
        return Facts.of(self._workers[0].shard, len(events.nodes), events.starts, events.ends)

    def evaluate(self, request: Request) -> np.ndarray:
        return self._workers[0].evaluate(request)

    def begin(self, facts: Facts, settings: Settings, state: SolverState) -> None:
        self._workers[0].begin(facts, settings, state)

    def step(self) -> Step | Solution:
        return self._workers[0].step()

    def state(self) -> SolverState:
        return self._workers[0].state()

    def rebuild(self) -> None:
        self.close()

    def disband(self) -> None:
        while self._workers:
            self._workers.pop().close()

    close = disband
