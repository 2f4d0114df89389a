"""From an iterate to the nearest minimum of the loss: EM, then L-BFGS, then Newton if need be.

A small problem in one process is first given to `target_phase`, which nearly always finishes it.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.checkpoints.records import (
    Record,
    iterate_from,
    part_of,
    record_of,
    record_of_iterate,
)
from hawkes_dist.fitting.optimality import is_stationary
from hawkes_dist.fitting.parameterization import Parameterization, Point, Subproblem
from hawkes_dist.fitting.results import Optimum, Step, Stop
from hawkes_dist.fitting.solvers import by_target as target_phase
from hawkes_dist.fitting.solvers import newton as newton_phase
from hawkes_dist.fitting.solvers.em import PATIENT_EM_STEPS, EmPhase
from hawkes_dist.fitting.solvers.lbfgs import LbfgsPhase
from hawkes_dist.fitting.solvers.newton import NewtonPhase, Verdict
from hawkes_dist.fitting.stages.journal import SolverState
from hawkes_dist.optimize.lbfgs import History
from hawkes_dist.scan.carry import Array

_CHEAP = 30  # a Newton step that costs fewer L-BFGS steps is taken readily
_PATIENCE = 12  # L-BFGS steps before Newton is considered,
_WARM_UP = 2  # or with several kernels


@dataclass
class Schedule:
    """Whose turn it is, after EM. L-BFGS goes first, and hands over to Newton in three cases.

    1. There are several kernels, and Newton is cheap and has never failed: after two steps.
    2. A round ends while L-BFGS is still gaining, but slowly. It must have run long enough to have
       paid for two Newton steps, and the edges must have settled, unless Newton is cheap.
    3. L-BFGS has stalled at a point that is not an optimum.

    Newton keeps the turn until it converges or fails. Each failure doubles the wait before case 2.
    """

    in_newton: bool = False
    newton_failures: int = 0
    newton_not_before: int = _PATIENCE  # in L-BFGS steps


class LocalSolver:
    """Hands the point from phase to phase. Each phase keeps its own state."""

    _point: Point

    def __init__(
        self, subproblem: Subproblem, iterate: Iterate, em_steps: int, by_target: bool
    ) -> None:
        self._subproblem, self._problem = subproblem, subproblem.parameterization.problem
        self._start, self._by_target = iterate, by_target
        self._em, self._lbfgs, self._newton = EmPhase(em_steps), LbfgsPhase(), NewtonPhase()
        self._schedule = Schedule()
        if subproblem.head is not None:  # then the start is near the optimum
            cost = newton_phase.relative_cost(subproblem.parameterization, iterate)
            self._schedule.in_newton = cost < math.inf

    def run(self) -> Generator[Step, None, Optimum]:
        stop = yield from self._begin()
        while stop is None:
            if self._em.steps_left:
                method = "em"
                self._point = self._em.step(self._subproblem, self._point)
            elif self._schedule.in_newton:
                method, stop = "newton", self._newton_step()
            else:
                method, stop = "lbfgs", self._lbfgs_step()
            if stop is None and self._problem.out_of_passes:
                stop = Stop.OUT_OF_PASSES
            yield Step.at(self._problem.passes, self._point, method)
        return Optimum.at(self._point, stop)

    def record(self) -> Record:
        record = record_of_iterate(self._point.iterate)
        for name, part in self._parts().items():
            record |= record_of(name, part)
        for number, pair in enumerate(record.pop("lbfgs.history").pairs):
            record[f"history.step{number}"] = pair.step
            record[f"history.change{number}"] = pair.change
        return record

    def restore(self, record: Record) -> None:
        self._start = iterate_from(record, self._problem)
        vectors = {
            name: self._problem.device.put(v) for name, v in part_of("history", record).items()
        }
        pairs = [(vectors[f"step{n}"], vectors[f"change{n}"]) for n in range(len(vectors) // 2)]
        self._em = EmPhase(**part_of("em", record))
        self._lbfgs = LbfgsPhase(**part_of("lbfgs", record), history=History(pairs))
        self._newton = NewtonPhase(**part_of("newton", record))
        self._schedule = Schedule(**part_of("schedule", record))

    def _begin(self) -> Generator[Step, None, Stop | None]:
        untouched = not (self._lbfgs.steps or self._newton.steps)
        if not (
            self._by_target and untouched and target_phase.applies(self._subproblem, self._start)
        ):
            parameterization, allowed = self._subproblem.parameterization, self._subproblem.allowed
            if self._schedule.in_newton:  # which needs the full gradient
                self._point = parameterization.evaluate_fully(self._start, allowed)
            else:
                self._point = parameterization.evaluate(self._start)
            return None if math.isfinite(self._point.loss) else Stop.NOT_FINITE
        for point, converged in target_phase.steps(self._subproblem, self._start):
            self._point = point
            if not math.isfinite(self._point.loss):
                return Stop.NOT_FINITE
            yield Step.at(self._problem.passes, self._point, "newton")
            if converged:
                return Stop.CONVERGED
        return Stop.OUT_OF_PASSES if self._problem.out_of_passes else None

    def _parts(self) -> dict[str, object]:
        return {
            "em": self._em,
            "lbfgs": self._lbfgs,
            "newton": self._newton,
            "schedule": self._schedule,
        }

    def _lbfgs_step(self) -> Stop | None:
        lbfgs, schedule = self._lbfgs, self._schedule
        self._point = point = lbfgs.step(self._subproblem, self._point)
        cost = newton_phase.relative_cost(self._subproblem.parameterization, point.iterate)
        if point.iterate.kernels > 1 and cost < _CHEAP and not schedule.newton_failures:
            # Kernels overlap in what they explain, which L-BFGS is slow to untangle.
            schedule.in_newton = lbfgs.steps >= _WARM_UP
        elif lbfgs.stalled:
            self._point = lbfgs.revise(self._subproblem, point, final=True)
            if lbfgs.stalled:
                return self._after_stalling(cost)
        elif lbfgs.round_is_over and not lbfgs.quiet_steps:
            waited = lbfgs.steps >= max(schedule.newton_not_before, 2 * cost)
            worthwhile = lbfgs.edges_settled or cost < _CHEAP
            schedule.in_newton = waited and worthwhile and lbfgs.is_crawling(point)
        return None

    def _after_stalling(self, newton_cost: float) -> Stop | None:
        """Short of an optimum, L-BFGS starts afresh. If that gains nothing, Newton has one turn."""
        if is_stationary(self._subproblem, self._point):
            return Stop.CONVERGED
        self._lbfgs.history = History()
        self._point = self._lbfgs.step(self._subproblem, self._point)
        if self._lbfgs.stalled:
            if self._schedule.newton_failures or newton_cost == math.inf:
                return Stop.STALLED
            self._schedule.in_newton = True
        return None

    def _newton_step(self) -> Stop | None:
        self._point, verdict = self._newton.step(self._subproblem, self._point)
        self._lbfgs.history = History()
        if verdict is Verdict.FAILED:
            failures = self._schedule.newton_failures + 1
            self._schedule = Schedule(False, failures, self._lbfgs.steps + _PATIENCE * 2**failures)
            self._lbfgs.quiet_steps = 0
        return Stop.CONVERGED if verdict is Verdict.CONVERGED else None


def minimise(
    state: SolverState,
    stage: str,
    parameterization: Parameterization,
    iterate: Iterate,
    allowed: Array | None,
    *,
    em_steps: int = 0,
    tolerance: float | None = None,
    by_target: bool = True,
    head: Parameterization | None = None,
) -> Generator[Step, None, Optimum]:
    """Run a `LocalSolver` as a stage, to the fit's own tolerance or to a looser one."""
    tolerance = max(tolerance or 0.0, parameterization.problem.tolerance)
    if parameterization.problem.settings.factor_credit and iterate.factors is not None:
        em_steps = PATIENT_EM_STEPS
    solver = LocalSolver(
        Subproblem(parameterization, allowed, tolerance, head), iterate, em_steps, by_target
    )
    return (yield from state.run_stage(stage, solver))
