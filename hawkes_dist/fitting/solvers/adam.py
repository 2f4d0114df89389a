"""The paper's solver: full-batch Adam on the loss an event, for a set number of epochs."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.checkpoints.records import (
    Record,
    iterate_from,
    record_of,
    record_of_iterate,
)
from hawkes_dist.fitting.parameterization import Parameterization, Point
from hawkes_dist.fitting.results import Optimum, Step, Stop
from hawkes_dist.fitting.solvers.adam_coordinates import COORDINATES
from hawkes_dist.fitting.solvers.preconditioner import preconditioner_at
from hawkes_dist.optimize.adam import Adam

_SETTLED = 1e-6  # of the loss an event


class AdamStage:
    def __init__(self, parameterization: Parameterization, iterate: Iterate) -> None:
        self._parameterization, self._problem = parameterization, parameterization.problem
        self._iterate = iterate
        self._adam = Adam(*self._problem.device.zeros(2, len(parameterization.vector(iterate))))
        self._earlier_loss = 1e300  # before the last tenth of the epochs

    def run(self) -> Generator[Step, None, Optimum]:
        epochs = self._problem.settings.epochs
        point = self._parameterization.evaluate(self._iterate)
        while self._adam.steps < epochs:
            if self._adam.steps == epochs * 9 // 10:
                self._earlier_loss = point.loss
            trial = self._parameterization.evaluate(self._stepped(point))
            if np.isfinite(trial.loss):
                point, self._iterate = trial, trial.iterate
            yield Step.at(self._problem.passes, point, "adam")
        if not np.isfinite(point.loss):
            return Optimum.at(point, Stop.NOT_FINITE)
        return Optimum.at(point, Stop.SETTLED if self._has_settled(point) else Stop.EPOCHS_DONE)

    def record(self) -> Record:
        record = record_of_iterate(self._iterate) | record_of("adam", self._adam)
        return record | {"earlier_loss": self._earlier_loss}

    def restore(self, record: Record) -> None:
        put = self._problem.device.put
        self._iterate = iterate_from(record, self._problem)
        self._adam = Adam(
            put(record["adam.mean"]), put(record["adam.mean_square"]), record["adam.steps"]
        )
        self._earlier_loss = record["earlier_loss"]

    def _stepped(self, point: Point) -> Iterate:
        settings, events = self._problem.settings, self._problem.events
        return COORDINATES[settings.adam_coordinates].step(
            self._parameterization,
            point,
            lambda gradient: self._adam.step(gradient / events, settings.learning_rate),
        )

    def _has_settled(self, point: Point) -> bool:
        """A loss also stands still when the steps are too small, or too wild to be taken. So the
        gain that a preconditioned step promises must be small too."""
        gradient = self._parameterization.gradient(point)
        promised = float(gradient @ preconditioner_at(self._parameterization, point)(gradient)) / 2
        moved = abs(self._earlier_loss - point.loss)
        return max(moved, promised) < _SETTLED * self._problem.events
