"""The default solver, which hands the point from one method to another.

A small problem in one process is first given to `ByTarget`, which nearly always finishes it.
Otherwise EM runs for as long as it is quick. L-BFGS follows, and hands over to Newton in three
cases:

1. There are several kernels, and Newton is cheap and has never failed: after two steps. Kernels
   overlap in what they explain, which L-BFGS is slow to untangle.
2. A round ends while L-BFGS is still gaining, but slowly. It must have run long enough to have
   paid for two Newton steps, and the edges must have settled, unless Newton is cheap.
3. L-BFGS has stalled at a point that is not an optimum.

Newton keeps the turn until it converges or fails. Each failure doubles the wait before case 2.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from hawkes_dist.components.component import Point
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.checkpoints.records import part_of, prefixed
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import Record, Stop
from hawkes_dist.fitting.solvers.by_target import ByTarget
from hawkes_dist.fitting.solvers.em import PATIENT_EM_STEPS, Em
from hawkes_dist.fitting.solvers.lbfgs import Lbfgs
from hawkes_dist.fitting.solvers.newton import Newton
from hawkes_dist.fitting.solvers.solver import Solver
from hawkes_dist.optimize.lbfgs import History
from hawkes_dist.scan.device import Device

_CHEAP = 30  # L-BFGS steps, which is about what a fit takes: a cheaper Newton step may save them
_PATIENCE = 12  # L-BFGS steps before Newton is considered: two rounds, to compare their gains
_WARM_UP = 2  # or with several kernels


@dataclass
class _Turns:
    in_newton: bool = False
    newton_failures: int = 0
    newton_not_before: int = _PATIENCE  # in L-BFGS steps


class Schedule(Solver):
    def __init__(self, objective: Objective, x: Iterate, em_steps: int, by_target: bool) -> None:
        if any(each.prefers_em for each in objective.components_of(x)):
            em_steps = PATIENT_EM_STEPS
        self._by_target = ByTarget() if by_target else None
        self._em, self._lbfgs, self._newton = Em(em_steps), Lbfgs(), Newton()
        # After a fit to a subsample, the start is near the optimum.
        self._turns = _Turns(bool(objective.subsample) and Newton.cost(objective, x) < math.inf)

    def init(self, objective: Objective, x: Iterate) -> Point:
        has_begun = self._lbfgs.steps or self._newton.steps  # before a checkpoint
        if has_begun or (self._by_target and ByTarget.cost(objective, x) == math.inf):
            self._by_target = None
        first = self._by_target or (self._newton if self._turns.in_newton else self._lbfgs)
        return first.init(objective, x)

    def step(self, objective: Objective, point: Point) -> tuple[Point, Stop | None]:
        if self._by_target is not None:
            self.method, (point, stop) = ByTarget.method, self._by_target.step(objective, point)
            if stop is Stop.STALLED:
                self._by_target, stop = None, None
        elif self._em.steps_left:
            self.method, point, stop = Em.method, self._em.step(objective, point)[0], None
        elif self._turns.in_newton:
            self.method, (point, stop) = Newton.method, self._newton_step(objective, point)
        else:
            self.method, (point, stop) = Lbfgs.method, self._lbfgs_step(objective, point)
        return point, stop

    def record(self) -> Record:
        turns = prefixed("schedule", vars(self._turns))
        return self._em.record() | self._lbfgs.record() | self._newton.record() | turns

    def restore(self, record: Record, device: Device) -> None:
        for solver in self._em, self._lbfgs, self._newton:
            solver.restore(record, device)
        self._turns = _Turns(**part_of("schedule", record))

    def _lbfgs_step(self, objective: Objective, point: Point) -> tuple[Point, Stop | None]:
        lbfgs, turns = self._lbfgs, self._turns
        point, stop = lbfgs.advance(objective, point), None
        cost = Newton.cost(objective, point.x)
        if point.x.slices > 1 and cost < _CHEAP and not turns.newton_failures:
            turns.in_newton = lbfgs.steps >= _WARM_UP
        elif lbfgs.is_quiet:
            point, stop = lbfgs.verdict(objective, point)
            if stop is Stop.STALLED and cost < math.inf and not turns.newton_failures:
                turns.in_newton, stop = True, None
        elif lbfgs.round_is_over and not lbfgs.quiet_steps:
            has_waited = lbfgs.steps >= max(turns.newton_not_before, 2 * cost)
            pays = lbfgs.edges_settled or cost < _CHEAP
            turns.in_newton = has_waited and pays and lbfgs.is_crawling(point)
        return point, stop

    def _newton_step(self, objective: Objective, point: Point) -> tuple[Point, Stop | None]:
        point, stop = self._newton.step(objective, point)
        self._lbfgs.history = History()
        if stop is not Stop.STALLED:
            return point, stop
        failures = self._turns.newton_failures + 1
        self._turns = _Turns(False, failures, self._lbfgs.steps + _PATIENCE * 2**failures)
        self._lbfgs.quiet_steps = 0
        return point, None
