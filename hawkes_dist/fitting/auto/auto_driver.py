"""A `Driver` for a fit whose options are chosen by trials."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hawkes_dist.components.delays.kernels import slowest_resolved
from hawkes_dist.fitting.auto import choice
from hawkes_dist.fitting.auto.model_selection import ModelSelection
from hawkes_dist.fitting.auto.outlook import with_outlook
from hawkes_dist.fitting.auto.trials import Trials
from hawkes_dist.fitting.results import Solution, Step
from hawkes_dist.options.fit_options import FitOptions


class AutoDriver:
    def __init__(self, trials: Trials, asked: FitOptions) -> None:
        self._trials, self._asked, self._selection = trials, asked, ModelSelection(trials, asked)

    def run(self, on_step: Callable[[Step], None]) -> Solution:
        first = choice.first_options(self._asked, self._trials.stats.nodes)
        self._trials.begin(on_step, first)
        choice.choose(self._selection)
        best = self._selection.best if self.table else None  # the passes may have run out
        self._options = self._selection.options() if best else first
        self._solution, self.plan = self._trials.refit(self._options, best)
        fields = with_outlook(self._solution.fields, self._selection.factors)
        return replace(self._solution, fields=fields)

    def checkpoint(self) -> None:
        self._trials.checkpoint()

    @property
    def table(self) -> list[dict[str, Any]]:
        return self._selection.table

    @property
    def chosen(self) -> dict[str, Any]:
        """Arguments of `fit` which, with those that the user gave, ask for the same model."""
        options, fields = self._options, self._solution.fields
        gamma = np.array([1 / fields._power_law.c]) if fields._power_law else fields.gamma
        found: dict[str, Any] = {
            "baseline": self._selection.factors or "constant",
            "penalty": "auto",
            "kernel_shape": options.kernel_shape,
            "rank": options.rank,
            "shrinkage": options.shrinkage,
            "tolerance": options.tolerance if options.tolerance != self._asked.tolerance else None,
        }
        if fields._marks is not None:
            found |= {"mark_form": options.mark_form, "mark_exponent": fields._marks.learned}
        found = {name: v for name, v in found.items() if v and self._asked.chooses(name)}
        if self._asked.chooses("kernels") and self._asked.learn_decays:
            found["decays"] = [float(f"{decay:.6g}") for decay in gamma]
            # Only auto keeps a decay from going slower.
            at_limit = gamma.min() < 1.001 * slowest_resolved(self._trials.stats.typical_window)
            if at_limit or not options.learn_decays:
                found["learn_decays"] = False
        return found
