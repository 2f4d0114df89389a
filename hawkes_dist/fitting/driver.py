"""Stepping a solver to its end, through lost workers, with checkpoints on the way."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from hawkes_dist.cluster.group import WorkerGroup
from hawkes_dist.cluster.session import Session
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.problem import Settings
from hawkes_dist.fitting.results import Solution, Step
from hawkes_dist.fitting.state import Checkpoint


class Driver:
    """The state is copied off the workers every `interval` seconds, and a new group starts
    from it."""

    def __init__(
        self,
        session: Session,
        stats: EventStats,
        settings: Settings,
        state: Checkpoint,
        interval: float,
        save: Callable[[Checkpoint], None] | None,
    ) -> None:
        self._session, self._stats, self._settings = session, stats, settings
        self._state, self._save = state, save
        self._interval = math.inf if save is None and not session.distributed else interval
        self._begun, self._taken = -1, time.monotonic()

    def run(self, on_step: Callable[[Step], None]) -> Solution:
        # What follows the limit on passes is only wrapping up, and is no place to resume from.
        at_limit = False
        while isinstance(result := self._session.run(self._step), Step):
            reached = result.passes >= self._settings.max_passes and self._settings.solver != "adam"
            if not at_limit and (reached or time.monotonic() - self._taken >= self._interval):
                self.checkpoint()
            at_limit |= reached
            on_step(result)
        if self._save is not None and not at_limit:
            self.checkpoint()
        return result

    def checkpoint(self) -> None:
        self._state = self._session.run(
            lambda group: group.state() if self._current else self._state
        )
        if self._save is not None:
            self._save(self._state)
        self._taken = time.monotonic()

    @property
    def _current(self) -> bool:
        return self._begun == self._session.generation

    def _step(self, group: WorkerGroup) -> Step | Solution:
        if not self._current:
            group.begin(self._stats, self._settings, self._state)
            self._begun = self._session.generation
        return group.step()
