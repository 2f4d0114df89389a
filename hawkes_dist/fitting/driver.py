"""Stepping a plan to its end, through lost workers, with checkpoints on the way."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable

from hawkes_dist.cluster.group import WorkerGroup
from hawkes_dist.cluster.session import Session
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.plan import Plan
from hawkes_dist.fitting.procedure import FitProcedure
from hawkes_dist.fitting.results import Checkpoint, Solution, Step

_STEPS_AT_ONCE = 0.2  # seconds of them, since a Ray call can take longer than a step


class Driver:
    """Runs in the user's process. Every `interval` seconds it copies a checkpoint off the leader,
    and a group that replaces a lost one starts from the last."""

    def __init__(
        self,
        session: Session,
        stats: EventStats,
        plan: Plan,
        resumed: Checkpoint,
        interval: float,
        save: Callable[[Checkpoint], None] | None,
    ) -> None:
        self._session, self._stats, self.plan = session, stats, plan
        self._last, self._save = resumed, save
        self._interval = math.inf if save is None and not session.distributed else interval
        self._generation: int | None = None  # of the group that has the solver
        self._taken_at = time.monotonic()
        self._waiting: deque[Step | Solution] = deque()  # taken by the leader, and not yet seen
        self._seconds = min(_STEPS_AT_ONCE, interval) if session.distributed else 0.0

    def run(self, on_step: Callable[[Step], None]) -> Solution:
        # What follows the limit on passes is only wrapping up, and is no place to resume from.
        wrapping_up = False
        while isinstance(result := self._next(), Step):
            at_limit = result.passes >= self.plan.settings.max_passes
            due = time.monotonic() - self._taken_at >= self._interval
            if not (wrapping_up or self._waiting) and (at_limit or due):
                self.checkpoint()
            wrapping_up |= at_limit
            on_step(result)
        if self._save is not None and not wrapping_up:
            self.checkpoint()
        return result

    def checkpoint(self) -> None:
        self._last = self._session.run(self._newest_checkpoint)
        if self._save is not None:
            self._save(self._last)
        self._taken_at = time.monotonic()

    def _newest_checkpoint(self, group: WorkerGroup) -> Checkpoint:
        return group.checkpoint() if self._generation == self._session.generation else self._last

    def _next(self) -> Step | Solution:
        if not self._waiting:
            self._waiting.extend(self._session.run(self._steps))
        return self._waiting.popleft()

    def _steps(self, group: WorkerGroup) -> list[Step | Solution]:
        if self._generation != self._session.generation:
            rooms, settings = group.rooms(), self.plan.settings
            checkpoints = self._save is not None or self._session.distributed
            settings.memory.require(rooms, self._session.distributed, checkpoints)
            on_device = settings.memory.solves_on_device(rooms)
            basis = settings.cells.layout if settings.cells else settings.basis.for_backend
            group.begin(FitProcedure(self.plan, self._stats, self._last, on_device), basis)
            self._generation = self._session.generation
        steps = group.steps(self._seconds)
        if isinstance(step := steps[-1], Step):
            group.publish(
                step.passes, step.log_likelihood, self._stats.events, self._session.restarts
            )
        return steps
