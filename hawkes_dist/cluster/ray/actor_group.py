"""A group of Ray actors, as the driver steers and watches it."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import ray
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

import hawkes_dist
from hawkes_dist.cluster.group import shards_of
from hawkes_dist.cluster.ray.actor import Health, ShardActor
from hawkes_dist.cluster.ray.coordinator import Coordinator
from hawkes_dist.cluster.ray.metrics import FitMetrics
from hawkes_dist.cluster.ray.placement import Demand, assign_ranks, growing_if_empty, next_demand
from hawkes_dist.cluster.ray.runtime import Runtime
from hawkes_dist.cluster.worker import Procedure, Restriction, Workspace, device_fault
from hawkes_dist.errors import ClusterError, InputError, UnusableGpuError, warn
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.likelihood.operations import ShardOperation
from hawkes_dist.machine import Room, core_count
from hawkes_dist.notices import notice
from hawkes_dist.options.cluster_options import ClusterOptions
from hawkes_dist.scan.backend import Basis
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.dispatch import without_gpus
from hawkes_dist.scan.shapes import Layout

_LOG = logging.getLogger(__name__)
_ON_CPUS = (
    "The cluster has no GPU now, so the fit runs on CPUs. "
    "To have the autoscaler bring GPUs, set cluster.device=cuda."
)
_POLL = 0.5  # seconds
_STARTING = 120.0  # seconds that a new actor may take to answer, at least


class ActorGroup:
    """When one member is lost its peers hang in a collective, so all are replaced together."""

    def __init__(self, options: ClusterOptions, runtime: Runtime) -> None:
        self.size, self.backend = 0, ""
        self.identities: list[dict[str, Any]] = []
        self.options, self._runtime = options, runtime
        self._actors: list[Any] = []
        self._coordinator: Any = None
        self._group: Any = None
        self._following: list[Any] = []  # the calls in which the others wait for the leader
        self._basis: Basis | Layout | None = None  # of the passes that the leader announces
        self._on_gpus, self._metrics = False, FitMetrics()

    def map(self, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        self._dismiss()
        return self._gather(
            [a.run.remote(task, item) for a, item in zip(self._actors, items, strict=True)]
        )

    def rooms(self) -> list[Room]:
        return self._each("room")

    def load(self, events: EventMetadata) -> None:
        self._dismiss()
        shards = zip(self._actors, shards_of(events, self.size), strict=True)
        answers = self._gather(
            [actor.load.remote(shard, len(events.nodes)) for actor, shard in shards]
        )
        self.backend = "+".join(dict.fromkeys(backend for backend, _ in answers))
        for message in dict.fromkeys(message for _, messages in answers for message in messages):
            warn(message)

    def on_shards(self, task: Callable[[Shard, Any], Any], items: Sequence[Any]) -> list[Any]:
        return self._with_items("on_shard", task, items)

    def on_workspaces(
        self, task: Callable[[Workspace, Any], Any], items: Sequence[Any]
    ) -> list[Any]:
        return self._with_items("on_workspace", task, items)

    def _with_items(self, method: str, task: Callable[..., Any], items: Sequence[Any]) -> list[Any]:
        self._dismiss()
        shared, pairs = ray.put(task), zip(self._actors, items, strict=True)
        return self._gather([getattr(actor, method).remote(shared, item) for actor, item in pairs])

    def restrict(self, to: Restriction | None) -> None:
        self._each("restrict", ray.put(to))

    def stats(self, events: EventMetadata) -> EventStats:
        parts = self._each("stats", len(events.nodes), float(events._observation.lengths.max()))
        return EventStats.merged(parts, events._observation)

    def evaluate(self, operation: ShardOperation) -> Any:
        return operation.read(self._each("evaluate", ray.put(operation))[0], HOST)

    def begin(self, procedure: Procedure, basis: Basis | Layout | None) -> None:
        self._dismiss()
        self._basis = basis
        self._led("begin", procedure)

    def steps(self, seconds: float) -> list[Any]:
        return self._led("lead", seconds)

    def _led(self, method: str, argument: Any) -> Any:
        """A call on the leader, while the others stand by to join any pass that it starts."""
        leader, *others = self._actors
        self._following = self._following or [each.follow.remote(self._basis) for each in others]
        return self._gather([getattr(leader, method).remote(argument)])[0]

    def publish(self, passes: int, log_likelihood: float, events: int, restarts: int) -> None:
        self._metrics.publish(passes, log_likelihood, events, restarts)

    def checkpoint(self) -> Any:
        return self._gather([self._actors[0].checkpoint.remote()])[0]

    def rebuild(self) -> None:
        shrink = self.size > 0
        try:
            self._build(shrink)
        except UnusableGpuError as error:
            self.options, self._on_gpus = without_gpus(self.options, error), False
            self._build(shrink)

    def _build(self, shrink: bool) -> None:
        self.release()
        demand = self._reserve(shrink)
        self.size, self._on_gpus = demand.workers, bool(demand.gpus)
        self._recruit(demand)
        compute = self.options.compute
        threads = compute.threads or (
            max(1, core_count() // self.size) if Runtime.private else demand.cpus
        )
        options = replace(self.options, compute=replace(compute, threads=threads))
        assignments = zip(self._actors, assign_ranks(self.identities), strict=True)
        ranks = [actor.take_rank.remote(assignment, options) for actor, assignment in assignments]
        coordinator, port, *_ = self._gather([self._coordinator.listen.remote(), *ranks], _STARTING)
        self._each("connect", self.identities[0]["address"], port, coordinator)

    def close(self) -> None:
        try:
            self.release()
        finally:
            self._runtime.release()

    def _reserve(self, shrink: bool) -> Demand:
        """Wait for a placement group, and ask for another if nodes are lost or GPUs arrive."""
        options, began = self.options, time.monotonic()
        demand, said = None, False
        if not shrink:
            options = growing_if_empty(options, self._runtime.nodes())
        if Runtime.private:
            options = replace(options, compute=replace(options.compute, threads=1))
        if self._on_gpus:  # a fit that has lost its GPUs waits for others
            options = replace(options, compute=replace(options.compute, device="cuda"))
        while time.monotonic() - began < options.wait:
            is_ready = demand is not None and self._group.wait(1)
            wanted = next_demand(options, self._runtime.nodes(), demand, is_ready, shrink)
            if wanted is None:
                self.release()
                time.sleep(1)
            elif wanted != demand:
                self.release()
                self._group = ray.util.placement_group([wanted.bundle] * wanted.workers)
            elif is_ready:
                if options.autoscale and not wanted.gpus and options.compute.uses_gpus(1, ""):
                    _LOG.warning(_ON_CPUS)
                return wanted
            demand = wanted
            if not said and time.monotonic() - began > 5:
                _LOG.info("Waiting for the cluster to have workers free.")
                said = True
        raise InputError(
            f"The cluster did not free the workers within {options.wait:g} s. "
            "Try later, lower cluster.workers, or raise cluster.wait."
        )

    def _recruit(self, demand: Demand) -> None:
        def in_bundle(number: int) -> dict[str, Any]:
            return {"scheduling_strategy": PlacementGroupSchedulingStrategy(self._group, number)}

        needs: dict[str, Any] = {"num_cpus": demand.cpus, "num_gpus": demand.gpus}
        actor: Any = ray.remote(**needs | {"concurrency_groups": {"health": 1}})(ShardActor)
        self._actors = [actor.options(**in_bundle(rank)).remote() for rank in range(demand.workers)]
        self._coordinator = ray.remote(num_cpus=0)(Coordinator).options(**in_bundle(0)).remote()
        try:
            self.identities = self._gather(
                [actor.identify.remote() for actor in self._actors], _STARTING
            )
        except ClusterError as error:
            if "ModuleNotFoundError" in str(error) or "ImportError" in str(error):
                raise InputError(
                    f"A worker cannot import hawkes-dist {hawkes_dist.__version__}: {error}. "
                    "Install the same version on every node."
                ) from None
            raise
        for worker in self.identities:
            if worker["version"] != hawkes_dist.__version__:
                raise InputError(
                    f"The worker on {worker['host']} ({worker['address']}) has hawkes-dist "
                    f"{worker['version']}, "
                    f"and this program has {hawkes_dist.__version__}. "
                    "Install the same version on every node."
                )

    def release(self) -> None:
        for actor in filter(None, [*self._actors, self._coordinator]):
            ray.kill(actor)
        if self._group is not None:
            ray.util.remove_placement_group(self._group)
        self._actors, self._following, self._coordinator, self._group = [], [], None, None

    def _each(self, method: str, *arguments: Any) -> list[Any]:
        self._dismiss()
        return self._gather([getattr(actor, method).remote(*arguments) for actor in self._actors])

    def _dismiss(self) -> None:
        """Free the others for calls of their own."""
        if following := self._following:
            self._following = []
            self._gather([self._actors[0].dismiss.remote(), *following])

    def _heed(self, answers: list[Health | None]) -> None:
        """The answers to pings. The coordinator's is None."""
        for health in filter(None, answers):
            for message in health.notices:
                notice(message)
            if health.seconds_in_pass > self.options.timeout:
                raise ClusterError(
                    f"a worker has been stuck in one pass for {health.seconds_in_pass:.0f} s"
                )

    def _gather(self, calls: list[Any], patience: float = 0.0) -> list[Any]:
        """The calls' results. A failure, or a member that is silent or stuck, ends the wait."""
        pending, patience = calls, max(patience, self.options.heartbeat)
        pings: list[Any] = []
        pinged = 0.0
        try:
            while pending:
                done, pending = ray.wait(pending, num_returns=len(pending), timeout=_POLL)
                if not pending:
                    break
                # A follower's call ends early only by failing.
                ray.get(done + (self._following and ray.wait(self._following, timeout=0)[0]))
                if pings:
                    answered, pings = ray.wait(pings, num_returns=len(pings), timeout=0)
                    self._heed(ray.get(answered))
                if not pings:
                    pings = [member.ping.remote() for member in [*self._actors, self._coordinator]]
                    pinged = time.monotonic()
                elif time.monotonic() - pinged > patience:
                    raise ClusterError(
                        f"a worker or the coordinator has not answered for {patience:g} s"
                    )
            return ray.get(calls)
        except ray.exceptions.RayTaskError as error:
            if isinstance(error.cause, InputError | ClusterError | MemoryError):
                raise error.cause from None
            if fault := device_fault(error.cause):
                raise fault from None
            if isinstance(error.cause, ImportError):
                raise ClusterError(f"{type(error.cause).__name__}: {error.cause}") from None
            raise
        except ray.exceptions.RayError as error:
            lines = str(error).strip().splitlines()
            cause = next((line for line in reversed(lines) if "Error: " in line), lines[0])
            raise ClusterError(f"a worker or the coordinator was lost ({cause.strip()})") from None
