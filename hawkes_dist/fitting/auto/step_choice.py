"""Steps and bursts in the base rates, and whether any excitation is left beside them.

Cuts are found on all the events, so held-out ones cannot judge them. Models are compared here by
their `criterion`, which charges for every cut.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np

from hawkes_dist.fitting.auto.baseline_choice import product_name
from hawkes_dist.fitting.auto.change_points import ChangePoints
from hawkes_dist.fitting.auto.model_selection import LEAST_EVIDENCE, ModelSelection
from hawkes_dist.fitting.auto.trials import Candidate
from hawkes_dist.fitting.plan import trial_plan_on_same_edges
from hawkes_dist.model.weights import Weights
from hawkes_dist.options.fit_options import FitOptions

_ROUNDS = 3  # of finding cuts and refitting. The second mends most of what the first got wrong.
_FINER = 6  # times the steps
_HOPELESS = 0.03  # in log L per event: more than a refit adds to a proposal's own total


class StepChoice:
    def __init__(self, selection: ModelSelection, simplest: FitOptions) -> None:
        trials = selection.trials
        self._selection, self._trials, self._simplest = selection, trials, simplest
        self._finder = ChangePoints(trials.session, trials.events, trials.stats)

    def choose(self) -> bool:
        """Whether the best model now has other cuts."""
        selection, first = self._selection, self._selection.best
        for trial in self._with_finer_trend(first):
            selection.enter(trial, self._finer_wins(trial, first))
        for trial in self._searches(first, is_excited=True):
            selection.enter(trial, self._wins(trial, selection.best))
        if selection.best is not first:
            self.drop_idle_factors()
        return selection.best is not first

    def baseline_alone(self, start: Candidate) -> Candidate:
        """The best, with every factor that was tried, since the kernels may have displaced some."""
        best = first = self._fit(start, [*start.factors, *self._displaced(start)])
        for trial in (
            [] if self._is_hopeless(first.criterion, 10) else self._with_finer_trend(first)
        ):
            best = trial if self._finer_wins(trial, best) else best
        for trial in self._searches(best, is_excited=False):
            best = trial if self._wins(trial, best) else best
        if not self._is_hopeless(best.criterion) and (fewer := self._without_idle(best)):
            return max(best, fewer, key=lambda each: each.criterion)
        return best

    def _wins(self, new: Candidate, old: Candidate) -> bool:
        """A first cut needs evidence. After that, any better cuts will do."""
        margin = 0 if _steps_in(old.factors) else LEAST_EVIDENCE * self._trials.stats.dispersion
        return new.criterion > old.criterion + margin

    def _finer_wins(self, new: Candidate, old: Candidate) -> bool:
        """Its last step is shorter, and so a worse guide to what follows. It must gain plainly."""
        margin = 2 * LEAST_EVIDENCE * self._trials.stats.dispersion
        return new.criterion > old.criterion + margin and new.held_out > old.held_out

    def _is_hopeless(self, criterion: float, times: float = 1) -> bool:
        slack = _HOPELESS * self._trials.stats.events + 10 * LEAST_EVIDENCE
        return criterion + times * slack < self._selection.best.criterion

    def _with_finer_trend(self, trial: Candidate) -> list[Candidate]:
        """For drifts that are too quick for the first, and too smooth for a few cuts."""
        stats, (first, last) = self._trials.stats, self._trials.events._span
        coarse = next((n for n in self._selection.candidates if n.startswith("trend")), "trend:0")
        bins = int(coarse.partition(":")[2])
        finer = int(min(_FINER * bins, (last - first) / (stats.resolution or 1e-300)))
        if finer <= bins or f"trend:{finer}" in trial.factors:
            return []
        names = [name for name in trial.factors if name != coarse]
        return [self._fit(trial, [*names, f"trend:{finer}"])]

    def _searches(self, first: Candidate, is_excited: bool) -> list[Candidate]:
        """A smooth trend that has bent to follow a step leaves ripples, which look like more steps.
        But without it, growth looks like a staircase. So the search starts both ways."""
        found: list[Candidate] = []
        tried = {_steps_in(first.factors)}
        starts = ("steps",), ("steps", "trend")
        for flat in (
            starts if any(name.startswith("trend") for name in first.factors) else starts[:1]
        ):
            last = first
            for _ in range(_ROUNDS):
                numbers = [n for n, name in enumerate(last.factors) if name.startswith(flat)]
                cuts, total = self._finder.best(last.model, numbers, is_excited)
                if (steps := self._name(cuts)) in tried or self._is_hopeless(total):
                    break
                tried.add(steps)
                names = [name for name in last.factors if not name.startswith("steps")]
                names += [name for name in self._displaced(last) if name.startswith("trend")]
                found.append(trial := self._fit(last, [*names, *filter(None, [steps])]))
                if steps and trial.criterion < self._selection.best.criterion < total:
                    found.append(self._afresh(trial, is_excited))
                    trial = max(found[-2:], key=lambda each: each.criterion)
                if trial.criterion < last.criterion and (last is not first or flat == starts[0]):
                    break
                last, flat = trial, starts[0]
        return found

    def _afresh(self, trial: Candidate, is_excited: bool) -> Candidate:
        """A slow kernel or a trend that stands for a step does not let go of it, so the steps
        are fitted first, and alone."""
        names = [name for name in trial.factors if not name.startswith("trend")]
        alone = self._fit(without_excitation(trial, self._simplest), names)
        if not is_excited:
            return alone
        return self._trials.fit(f"{product_name(names)}, afresh", alone.options, alone)

    def _displaced(self, trial: Candidate) -> list[str]:
        """The candidate factors that a trial has in no form."""
        forms = {_form(name) for name in trial.factors}
        return [name for name in self._selection.candidates if _form(name) not in forms]

    def drop_idle_factors(self) -> None:
        selection, best = self._selection, self._selection.best
        if fewer := self._without_idle(best):
            selection.enter(fewer, fewer.criterion > best.criterion - LEAST_EVIDENCE)

    def _without_idle(self, trial: Candidate) -> Candidate | None:
        """None if every factor has evidence."""
        gains = dict(zip(trial.factors, trial.evidence, strict=False))
        idle = [name for name, gain in gains.items() if gain < LEAST_EVIDENCE]
        names = [name for name in trial.factors if name not in idle]
        return self._fit(trial, names) if idle else None

    def _fit(self, warm: Candidate, names: list[str]) -> Candidate:
        name = product_name(names) + (", with no excitation" if warm.is_baseline_alone else "")
        options = replace(warm.options, baseline=names)
        return self._trials.fit(name, options, warm, trial_plan_on_same_edges, names)

    def _name(self, cuts: np.ndarray) -> str:
        """As an option, with the fewest digits that leave the same events in every step."""
        clock, stats = self._trials.events._clock, self._trials.stats
        early = (stats.resolution or stats.short_gap) / 4
        early = min(early, np.diff(cuts).min(initial=np.inf) / 4)
        digits = int(np.clip(np.ceil(-np.log10(early)), 0, 300))
        shown = cuts - early + (0 if clock.dated else clock.origin)
        words = dict.fromkeys(f"{cut:.{digits}f}" for cut in shown)
        return ":".join(["steps", *words]) if len(cuts) else ""


def without_excitation(trial: Candidate, simplest: FitOptions) -> Candidate:
    """To start a trial from, with the `simplest` options that the user allows."""
    model, training = copy(trial.model), trial.model._training
    assert training is not None
    model._alpha = Weights.of(np.zeros(0, np.int64), np.zeros(0), len(model.gamma), len(model.mu))
    model.mu = training.totals / training.duration
    return replace(trial, model=model, options=replace(simplest, baseline=trial.options.baseline))


def _steps_in(names: list[str]) -> str:
    return next((name for name in names if name.startswith("steps")), "")


def _form(name: str) -> str:
    """What is left of a factor's name without its number of bins."""
    parts = name.replace("hour_of_week", "day_of_week").split(":")
    return ":".join(parts[: 2 if parts[0] == "periodic" else 1])
