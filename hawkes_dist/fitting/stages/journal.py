"""The loop that steps a solver, and the record of how far a fit has come.

A plan runs a fixed series of named solves. To resume, it is run again: finished solves answer from
their records at once, and the one that was under way takes up its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from functools import partial

from hawkes_dist.components.component import Point
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.checkpoints import records
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.passes import Passes
from hawkes_dist.fitting.results import Checkpoint, Optimum, Record, Step, Steps, Stop
from hawkes_dist.fitting.solvers.schedule import Schedule
from hawkes_dist.fitting.solvers.solver import Solver


class Journal:
    def __init__(self, passes: Passes, resumed: Checkpoint) -> None:
        self._passes, self._resumed = passes, resumed
        self._to_replay = list(resumed.records)
        self._finished: list[Record] = []
        self._running: Callable[[], Record] | None = None
        self.kept: dict[Hashable, Optimum] = {}  # fits that a stage will want again
        if not resumed.records:  # as for a trial, which counts on from those before
            passes.count = resumed.passes

    def minimise(
        self, name: str, objective: Objective, x: Iterate, em_steps: int = 0, by_target: bool = True
    ) -> Steps[Optimum]:
        """With the default solver."""
        return self.solve(name, objective, x, Schedule(objective, x, em_steps, by_target))

    def solve(self, name: str, objective: Objective, x: Iterate, solver: Solver) -> Steps[Optimum]:
        if (record := self._next_record(name)) is not None:
            if records.is_finished(record):
                return self._finish(record, objective)
            x = records.iterate_from(record, objective)
            solver.restore(record, objective.scales.device)
        point = solver.init(objective, x)
        stop = None if math.isfinite(point.loss) else Stop.NOT_FINITE
        self._running = lambda: records.record_at(name, point.x, solver.record())
        while stop is None:
            point, stop = solver.step(objective, point)
            if stop is None and self._passes.are_used_up:
                stop = Stop.OUT_OF_PASSES
            yield Step.at(self._passes.count, point, solver.method)
        return self._finish(records.finished_record(name, Optimum.at(point, stop)), objective)

    def follow(
        self, name: str, objective: Objective, method: str, points: Iterable[Point]
    ) -> Steps[Optimum]:
        """A few steps that keep no state, and so begin again if they are cut off."""
        if (record := self._next_record(name)) is not None and records.is_finished(record):
            return self._finish(record, objective)
        for point in points:
            self._running = partial(records.record_at, name, point.x, {"stage.restarts": True})
            yield Step.at(self._passes.count, point, method)
        stop = Stop.CONVERGED if math.isfinite(point.loss) else Stop.NOT_FINITE
        return self._finish(records.finished_record(name, Optimum.at(point, stop)), objective)

    def recorded(self, name: str, objective: Objective) -> Optimum | None:
        """The outcome of this solve, if it has the next record."""
        record = self._next_record(name) if self.resumes_with(name) else None
        return None if record is None else records.optimum_from(record, objective)

    @property
    def is_replaying(self) -> bool:
        return bool(self._to_replay)

    @property
    def has_next_answer(self) -> bool:
        """Whether the next solve will answer from its record, whatever it is given."""
        return self.is_replaying and records.is_finished(self._to_replay[0])

    def resumes_with(self, name: str) -> bool:
        """Whether this solve has the next record."""
        return self.is_replaying and self._to_replay[0]["stage"] == name

    def checkpoint(self) -> Checkpoint:
        running = [] if self._running is None else [self._running()]
        return Checkpoint(self._passes.count, self._finished + running)

    def _finish(self, record: Record, objective: Objective) -> Optimum:
        """The optimum is a copy, which does not keep the backend's layouts of its edges alive."""
        self._running = None
        self._finished.append(record)
        return records.optimum_from(record, objective)

    def _next_record(self, name: str) -> Record | None:
        record = self._to_replay.pop(0) if self._to_replay else None
        if record is not None and record["stage"] != name:  # rounding took this run another way
            record, self._to_replay = None, []
        if not self._to_replay:
            self._passes.count = max(self._passes.count, self._resumed.passes)
        return record
