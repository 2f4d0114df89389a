"""A whole fit, as the leader runs it."""

from __future__ import annotations

import time

from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.checkpoints import stored_names
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.passes import Passes
from hawkes_dist.fitting.plan import Plan
from hawkes_dist.fitting.results import Checkpoint, Solution, Step, Steps
from hawkes_dist.fitting.stages.journal import Journal
from hawkes_dist.likelihood.runner import PassRunner
from hawkes_dist.scan.device import HOST


class FitProcedure:
    """A `cluster.worker.Procedure`. It is made on the driver, and started on the leader."""

    def __init__(
        self, plan: Plan, stats: EventStats, resumed: Checkpoint, solves_on_device: bool
    ) -> None:
        self._plan, self._stats, self._resumed = plan, stats, resumed
        self._solves_on_device = solves_on_device  # and not on the host

    def start(self, runner: PassRunner) -> None:
        settings = self._plan.settings
        device = runner.backend.device if self._solves_on_device else HOST
        passes = Passes(runner, device, settings.max_passes)
        self._journal = Journal(passes, self._resumed)
        self._steps = _solve(self._plan, self._journal, Objective.of(settings, self._stats, passes))

    def steps(self, seconds: float) -> list[Step | Solution]:
        """The driver takes a checkpoint at the limit on passes, so a step there is the last."""
        taken: list[Step | Solution] = []
        until = time.monotonic() + seconds
        while True:
            try:
                taken.append(step := next(self._steps))
            except StopIteration as end:
                return [*taken, end.value]
            if time.monotonic() >= until or step.passes >= self._plan.settings.max_passes:
                return taken

    def checkpoint(self) -> Checkpoint:
        return self._journal.checkpoint()


def _solve(plan: Plan, journal: Journal, objective: Objective) -> Steps[Solution]:
    """A trial of `auto` that had finished before a checkpoint has left only its answer there."""
    best = journal.recorded(stored_names.ANSWER_STAGE, objective)
    for stage in plan.stages if best is None else []:
        objective, best = yield from stage.run(journal, objective, best)
    assert best is not None
    return plan.conclude(objective, plan.settings, best)
