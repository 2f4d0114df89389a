"""A team with events loaded on it, rebuilt whenever a member is lost."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from hawkes_dist.cluster.group import LocalTeam, Team, TeamOptions
from hawkes_dist.errors import ClusterError
from hawkes_dist.events.events import Catalogue
from hawkes_dist.events.statistics import Facts
from hawkes_dist.scan.dispatch import gpu_count

Result = TypeVar("Result")


def _in_ray_job() -> bool:
    # Not RAY_ADDRESS: people set that on a laptop, for `ray job`.
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def needs_ray(options: TeamOptions) -> bool:
    if options.address is not None or _in_ray_job():  # a job's driver has no GPU of its own
        return True
    if options.workers is None:
        return options.compute.uses_gpus(gpu_count(), "this machine") and gpu_count() > 1
    return options.workers > 1


def open_team(options: TeamOptions) -> Team:
    if not needs_ray(options):
        return LocalTeam(options)
    if options.address is None and not _in_ray_job() and "ray" not in sys.modules:
        options.compute.uses_gpus(gpu_count(), "this machine")  # refuse before Ray's slow start
    from hawkes_dist.cluster.ray.runtime import Runtime

    runtime = Runtime(
        options.address, _in_ray_job()
    )  # before Ray is imported: it reads its environment then
    from hawkes_dist.cluster.ray.actor_group import RayTeam

    return RayTeam(options, runtime)


class Session:
    def __init__(self, options: TeamOptions) -> None:
        self.options, self.restarts = options, 0
        self.distributed = needs_ray(options)
        self.generation = 0  # counts the teams that have been built
        self._team: Team | None = None
        self._events: Catalogue | None = None
        self._built = self._loaded = False

    def __enter__(self) -> Session:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def hold(self, events: Catalogue) -> None:
        """Have every later team load these events."""
        self._events, self._loaded = events, False

    def facts(self) -> Facts:
        events = self._events
        assert events is not None
        facts = self.run(lambda team: team.facts(events))
        return replace(facts, resolution=events._resolution or facts.resolution)

    def run(self, action: Callable[[Team], Result]) -> Result:
        """Do `action` on a whole team, again and again on a new one if it must."""
        team = self._team = self._team or open_team(self.options)
        while True:
            try:
                if not self._built:
                    team.rebuild()
                    self._built, self._loaded, self.generation = True, False, self.generation + 1
                if not self._loaded and self._events is not None:
                    team.load(self._events)
                    self._loaded = True
                return action(team)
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
            except BaseException:
                self._built = False  # its members may be left inside a collective
                raise

    def release_workers(self) -> None:
        """Free the workers' seats, and keep the connection to Ray."""
        if self._team is not None:
            self._team.disband()
        self._built = False

    def close(self) -> None:
        team, self._team, self._built = self._team, None, False
        if team is not None:
            team.close()
