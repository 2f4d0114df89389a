"""The paper's solver: full-batch Adam on the loss per event, for a set number of epochs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkes_dist.components.component import Point
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.checkpoints.records import prefixed
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import Record, Stop
from hawkes_dist.fitting.solvers.preconditioner import promised_gain
from hawkes_dist.fitting.solvers.solver import Solver
from hawkes_dist.optimize import adam
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import Device

_SETTLED = 1e-6  # of the loss per event, as `Stop.SETTLED` says


class Adam(Solver):
    """It steps in the logarithms of the parameters, which keeps them positive."""

    method = "adam"

    def __init__(self, epochs: int, learning_rate: float) -> None:
        self._epochs, self._learning_rate = epochs, learning_rate
        self._adam = adam.Adam(0.0, 0.0)
        self._earlier_loss = 1e300  # before the last tenth of the epochs

    @staticmethod
    def first_iterate(objective: Objective, x: Iterate) -> Iterate:
        """With a hinge, every edge at twice it. One that starts below pays too much to pass it."""
        if not (hinge := objective.penalty.hinge):
            return x
        return x.updated(weights=x.scales.xp.sqrt(2 * hinge * x.exposure_of(x.edges)))

    def step(self, objective: Objective, point: Point) -> tuple[Point, Stop | None]:
        if self._adam.steps == self._epochs * 9 // 10:
            self._earlier_loss = point.loss
        if self._adam.steps < self._epochs:  # a checkpoint may have been taken after the last
            trial = objective.evaluate(self._stepped(objective, point))
            point = trial if np.isfinite(trial.loss) else point
        if self._adam.steps < self._epochs:
            return point, None
        # A loss also stands still when the steps are too small, or too wild to be taken.
        left = max(abs(self._earlier_loss - point.loss), promised_gain(objective, point))
        return (
            point,
            Stop.SETTLED if left < _SETTLED * objective.scales.events else Stop.EPOCHS_DONE,
        )

    def record(self) -> Record:
        return prefixed("adam", vars(self._adam)) | {"earlier_loss": self._earlier_loss}

    def restore(self, record: Record, device: Device) -> None:
        mean, mean_square = device.put(record["adam.mean"]), device.put(record["adam.mean_square"])
        self._adam = adam.Adam(mean, mean_square, record["adam.steps"])
        self._earlier_loss = record["earlier_loss"]

    def _step_for(self, objective: Objective, gradient: Array) -> Array:
        return self._adam.step(gradient / objective.scales.events, self._learning_rate)

    def _stepped(self, objective: Objective, point: Point) -> Iterate:
        """With u = log x², a gradient in u is x/2 times that in x, and a step Δ in u moves x by
        x·(exp(Δ/2) - 1). The decays' coordinates are logarithms already."""
        x, decays = point.x, len(point.x.gamma)
        log_step = objective.joined(x, (each.log_step(x) for each in point.components))
        step = self._step_for(objective, objective.gradient(point) * log_step)
        step[:-decays] = 2 * x.scales.xp.expm1(step[:-decays] / 2)
        return objective.moved(x, log_step * step)


class SoftplusAdam(Adam):
    """As in the paper's library, each of μ, α and γ is x = log(1 + eᵘ)."""

    @staticmethod
    def first_iterate(objective: Objective, x: Iterate) -> Iterate:
        """That library draws μ from 0 to 0.1, and α from 0.01 to 0.1. The seed is fixed."""
        random, put = np.random.default_rng(0), x.scales.device.put
        mu = put(random.uniform(0, 0.1, (x.scales.nodes, 1)))
        alpha = put(random.uniform(0.01, 0.1, len(x.edges)))
        return objective.iterate_at(Parameters(mu, alpha, x.gamma, x.edges))

    def _stepped(self, objective: Objective, point: Point) -> Iterate:
        """dx/du = 1 - e⁻ˣ, and u = x + log(dx/du), which cannot overflow."""
        x, at, xp = point.x, point.at, point.x.scales.xp
        values = objective.joined(x, [at.mu.reshape(-1), at.alpha, at.gamma])
        in_rates = (x.scales.base_exposure - point.sums.grad_mu).reshape(-1)
        gradient = [in_rates, point.cost - point.gain, point.partial_log_decay / at.gamma]
        slope = -xp.expm1(-values)
        step = self._step_for(objective, objective.joined(x, gradient) * slope)
        moved = values + xp.log(slope + 1e-300) + step
        mu, alpha, gamma = objective.split(x, xp.logaddexp(moved, xp.zeros_like(moved)))
        gamma = x.updated(**objective.kernels.moved(x, np.log(gamma / at.gamma))).gamma
        return objective.iterate_at(
            replace(at, mu=mu.reshape(at.mu.shape), alpha=alpha, gamma=gamma)
        )
