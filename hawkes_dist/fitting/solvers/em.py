"""EM (Veen and Schoenberg, 2008), which is quick where each event's parent is plain.

A pass attributes each event to its possible causes, in proportion to their shares of its intensity.
Each component then takes the values that would best explain that attribution.
"""

from __future__ import annotations

from dataclasses import dataclass

from hawkes_dist.components.component import Point
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import Stop
from hawkes_dist.fitting.solvers.solver import Solver
from hawkes_dist.scan.carry import Array

EM_STEPS = 8  # at most, from a cold start. Its first steps gain the most, and need no line search.
PATIENT_EM_STEPS = 60  # for a component that `prefers_em`
_SETTLED = 1e-3  # in log L, for each coordinate of such a component
_QUICK = 0.8  # EM converges linearly. It goes on while each gain is under this share of the last.


@dataclass
class Em(Solver):
    steps_left: int
    last_gain: float = 1e300  # not inf, which a checkpoint's JSON could not hold

    method = "em"

    def step(self, objective: Objective, point: Point) -> tuple[Point, Stop | None]:
        trial = objective.evaluate(em_step(objective, point))
        gain = point.loss - trial.loss
        goes_on = objective.tolerance < gain < _QUICK * self.last_gain
        if size := sum(len(c.coordinates(trial.x)) for c in trial.components if c.prefers_em):
            goes_on = gain > max(objective.tolerance / 3, _SETTLED * size)
        self.steps_left, self.last_gain = self.steps_left - 1 if goes_on else 0, gain
        return trial if gain > 0 else point, None if self.steps_left else Stop.STALLED


def em_step(objective: Objective, point: Point) -> Iterate:
    arrays: dict[str, Array] = {}
    for component in objective.components_of(point.x):
        arrays |= component.em_step(point)
    return point.x.updated(**arrays)
