"""The interface of a solver."""

from __future__ import annotations

from abc import ABC, abstractmethod

from hawkes_dist.components.component import Point
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.checkpoints.records import part_of, prefixed
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import Record, Stop
from hawkes_dist.scan.device import Device


class Solver(ABC):
    """One run of a method. Its attributes are its state, which a checkpoint can take between steps.

    `stages.journal` has the loop that steps it.
    """

    method: str  # its name in a fit's history

    @staticmethod
    def cost(objective: Objective, x: Iterate) -> float:
        """Of a step, in steps of L-BFGS. It is infinite where the method does not apply."""
        return 1.0

    def init(self, objective: Objective, x: Iterate) -> Point:
        return objective.evaluate(x)

    @abstractmethod
    def step(self, objective: Objective, point: Point) -> tuple[Point, Stop | None]:
        """The next point, and why it is the last if it is. STALLED leaves the rest to another."""

    def record(self) -> Record:
        return prefixed(self.method, vars(self))

    def restore(self, record: Record, device: Device) -> None:
        vars(self).update(part_of(self.method, record))
