"""The paper's solver: Adam (Kingma and Ba, 2015) on the loss an event, for a set number
of epochs."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from hawkes_dist.fitting.parameterization import Iterate, Parameterization
from hawkes_dist.fitting.results import Optimum, Step, Stop
from hawkes_dist.fitting.state import Record, guess_from, record_of

_MOMENTUM, _SMOOTHING, _EPSILON = 0.9, 0.999, 1e-8
_SETTLED = 1e-6


class Adam:
    """Steps in the logarithms of rates, edges and decays, which keeps them all positive."""

    def __init__(self, chart: Parameterization, guess: Iterate) -> None:
        self._chart, self._guess, self._epoch = chart, guess, 0
        self._mean, self._square = chart.problem.device.zeros(2, len(chart.vector(guess)))
        self._earlier_loss = 1e300

    def record(self) -> Record:
        moments = {"mean": self._mean, "square": self._square, "earlier_loss": self._earlier_loss}
        return record_of(self._guess) | moments | {"epoch": self._epoch}

    def restore(self, record: Record) -> None:
        problem = self._chart.problem
        self._guess, self._epoch = guess_from(record, problem), record["epoch"]
        self._mean, self._square = (problem.device.put(record[n]) for n in ("mean", "square"))
        self._earlier_loss = record["earlier_loss"]

    def run(self) -> Generator[Step, None, Optimum]:
        chart, problem = self._chart, self._chart.problem
        epochs, found = problem.settings.epochs, chart.evaluate(self._guess)
        while self._epoch < epochs:
            if self._epoch == epochs * 9 // 10:
                self._earlier_loss = found.loss
            trial = self._step(chart.gradient(self._guess, found) / problem.events)
            there = chart.evaluate(trial)
            if np.isfinite(there.loss):
                self._guess, found = trial, there
            yield Step.at(problem, found, "adam")
        # A loss also stands still when the steps are too small, or too wild to be taken.
        gradient = chart.gradient(self._guess, found)
        promise = float(gradient @ chart.preconditioner(self._guess, found)(gradient)) / 2
        settled = max(abs(self._earlier_loss - found.loss), promise) < _SETTLED * problem.events
        stop = Stop.SETTLED if settled else Stop.EPOCHS_DONE
        return Optimum(self._guess, found.loss, found.log_likelihood, stop)

    def _step(self, gradient: np.ndarray) -> Iterate:
        chart = self._chart
        xp = self._chart.problem.xp
        kernels = len(self._guess.gamma)
        # How far a coordinate moves when its parameter's logarithm moves by one. A Fourier
        # coordinate has a sign and starts at zero, so it moves at least by a constant.
        pace = chart.vector(self._guess) / 2
        pace[-kernels:] = 1
        if not chart.base.linear:
            pace[: chart.base.size] = xp.abs(pace[: chart.base.size]) + 0.5
        self._epoch += 1
        self._mean = _MOMENTUM * self._mean + (1 - _MOMENTUM) * (gradient * pace)
        self._square = _SMOOTHING * self._square + (1 - _SMOOTHING) * (gradient * pace) ** 2
        spread = xp.sqrt(self._square / (1 - _SMOOTHING**self._epoch)) + _EPSILON
        rate = chart.problem.settings.learning_rate / (1 - _MOMENTUM**self._epoch)
        step = -rate * self._mean / spread
        step[:-kernels] = 2 * xp.expm1(step[:-kernels] / 2)
        return chart.moved(self._guess, pace * step)
