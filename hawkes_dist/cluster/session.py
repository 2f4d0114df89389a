"""A group of workers with events loaded on it, rebuilt whenever a member is lost."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from hawkes_dist.cluster.group import LocalGroup, WorkerGroup
from hawkes_dist.cluster.worker import Restriction
from hawkes_dist.errors import ClusterError, IllegalAccessError, warn
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.io.outages import outlasting
from hawkes_dist.likelihood.runner import PassRunner
from hawkes_dist.machine import gpu_count
from hawkes_dist.options.cluster_options import ClusterOptions, ComputeOptions

Result = TypeVar("Result")


def _in_ray_job() -> bool:
    # Not RAY_ADDRESS: people set that on a laptop, for `ray job`.
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def is_on_cluster(options: ClusterOptions) -> bool:
    return options.address is not None or _in_ray_job()


def share_of_cluster(options: ClusterOptions, fits: int) -> tuple[ClusterOptions, int]:
    """See `placement.share_of`."""
    from hawkes_dist.cluster.ray.placement import share_of
    from hawkes_dist.cluster.ray.runtime import Runtime

    runtime = Runtime(options.address, _in_ray_job())
    try:
        return share_of(options, runtime.nodes(), runtime.free(), fits)
    finally:
        runtime.release()


def needs_ray(options: ClusterOptions) -> bool:
    if is_on_cluster(options):  # a job's driver has no GPU of its own
        return True
    if options.workers is None:
        return options.compute.uses_gpus(gpu_count(), "this machine") and gpu_count() > 1
    return options.workers > 1


def open_group(options: ClusterOptions) -> WorkerGroup:
    if not needs_ray(options):
        return LocalGroup(options)
    if not is_on_cluster(options) and "ray" not in sys.modules:
        options.compute.uses_gpus(gpu_count(), "this machine")  # refuse before Ray's slow start
    from hawkes_dist.cluster.ray.runtime import Runtime

    # Before Ray is imported, since it reads its environment then.
    runtime = Runtime(options.address, _in_ray_job())
    from hawkes_dist.cluster.ray.actor_group import ActorGroup

    return ActorGroup(options, runtime)


def _give_up_triton(group: WorkerGroup) -> None:
    """A group that names no backend yet failed in its first check of Triton."""
    compute = group.options.compute
    if compute.backend == "auto" and (not group.backend or "triton" in group.backend):
        group.options = replace(group.options, compute=replace(compute, backend="torch"))
        warn(
            "A GPU reported an illegal access, so the new workers use torch in place of Triton. "
            "To do so from the start, set backend=torch."
        )


class Session:
    """Holds a worker group for a fit or a Likelihood. The group is built on first use."""

    def __init__(self, options: ClusterOptions) -> None:
        self.options, self.restarts = options, 0
        self.distributed = needs_ray(options)
        self.generation = 0  # counts the groups that have been built
        self._group: WorkerGroup | None = None
        self._events: EventMetadata | None = None
        self._restriction: Restriction | None = None
        self._built = self._loaded = self._restricted = False

    @classmethod
    def here(cls) -> Session:
        """One worker on this process's CPUs, even inside a Ray job."""
        session = cls(
            ClusterOptions(compute=ComputeOptions(backend="cpu", device="cpu"), workers=1)
        )
        session.distributed, session._group = False, LocalGroup(session.options)
        return session

    def __enter__(self) -> Session:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def hold(self, events: EventMetadata) -> None:
        """Have every later group load these events."""
        if events is not self._events:
            self._events, self._loaded, self._restriction = events, False, None

    def restrict(self, to: Restriction | None) -> None:
        """Have every later action see only a part of them: see `WorkerGroup.restrict`."""
        self._restriction, self._restricted = to, False

    def stats(self, events: EventMetadata) -> EventStats:
        """`events` has the windows of those that the workers see."""
        stats = self.run(lambda group: group.stats(events))
        return replace(stats, shortest_gap=events._least_gap or stats.shortest_gap)

    def run(self, action: Callable[[WorkerGroup], Result]) -> Result:
        """Do `action` on a whole group, again and again on a new one if it must."""
        group = self._group = self._group or open_group(self.options)
        while True:
            try:
                if not self._built:
                    group.rebuild()
                    self._built, self._loaded, self.generation = True, False, self.generation + 1
                if not self._loaded and self._events is not None:
                    self._load(group, self._events)
                    self._loaded, self._restricted = True, self._restriction is None
                if self._loaded and not self._restricted:
                    group.restrict(self._restriction)
                    self._restricted = True
                return action(group)
            except ClusterError as error:
                self._built = False
                if self.restarts >= self.options.retries:
                    raise ClusterError(
                        f"Gave up after {self.restarts} restarts of the workers: {error}. "
                        "Check the nodes and Ray's logs, or raise cluster.retries."
                    ) from None
                self.restarts += 1
                message = "Restarting the workers (%d of %d): %s."
                logging.getLogger(__name__).warning(
                    message, self.restarts, self.options.retries, error
                )
                if isinstance(error, IllegalAccessError):
                    _give_up_triton(group)
            except BaseException:
                self._built = False  # its members may be left inside a collective
                raise

    def _load(self, group: WorkerGroup, events: EventMetadata) -> None:
        outlasting(self.options.wait, lambda: group.load(events))

    def local_runner(self) -> PassRunner | None:
        """That of the one worker, if it is in this process."""
        return self.run(lambda group: group.runner if isinstance(group, LocalGroup) else None)

    def release_workers(self) -> None:
        """Free the workers' resources, and keep the connection to Ray."""
        if self._group is not None:
            self._group.release()
        self._built = False

    def close(self) -> None:
        group, self._group, self._built = self._group, None, False
        if group is not None:
            group.close()
