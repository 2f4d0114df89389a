"""The best trial so far, and the rule by which another takes its place."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hawkes_dist.fitting.auto.trials import Candidate, Trials
from hawkes_dist.fitting.plan import trial_plan, trial_plan_of_kernels, trial_plan_on_same_edges
from hawkes_dist.fitting.results import MoreKernels
from hawkes_dist.fitting.setup.width import MOST_DENSE_NODES
from hawkes_dist.options.fit_options import FitOptions

LEAST_EVIDENCE = 5.0  # in log L, beyond what a part's parameters cost
_LEAST_SHARE = 1e-3  # of a kernel that is kept


class ModelSelection:
    best: Candidate  # once there is a row in `table`

    def __init__(self, trials: Trials, asked: FitOptions) -> None:
        self.trials, self.asked = trials, asked
        self.table: list[dict[str, Any]] = []
        self.candidates: list[str] = []  # the factors that the baseline may have
        self.more_kernels: MoreKernels | None = None  # than the first trial had

    @property
    def factors(self) -> list[str]:
        return self.best.factors if self.table else []

    @property
    def is_narrow(self) -> bool:
        """Whether a search for edges is cheap enough to repeat for every trial."""
        return self.trials.stats.nodes <= MOST_DENSE_NODES

    def is_better(self, new: Candidate, old: Candidate) -> bool:
        """Plainly so on the held-out events; or by BIC on the others, unless those deny it.

        Two models whose log L differ by G on n events differ on m others by a sum whose variance
        is about 2·G·m / n. That noise is waived where the criterion on all the events plainly
        agrees.
        """
        fitted, more = self.trials.holdout.stats.events, new.parameters - old.parameters
        gain, ahead = new.fitted - old.fitted, new.held_out - old.held_out
        noise = math.sqrt(2 * abs(gain) * self.trials.held_out / fitted)
        if gain > max(more, 0) * math.log(fitted) / 2 + LEAST_EVIDENCE:
            return ahead > -noise
        return ahead > 2 + (0 if new.criterion > old.criterion + LEAST_EVIDENCE else noise)

    def first_trial(self, name: str, options: FitOptions, factors: list[str]) -> Candidate:
        planner = trial_plan_of_kernels if self.asked.chooses("kernels") else trial_plan
        trial = self.trials.fit(name, options, planner=planner, factors=factors)
        self.more_kernels = trial.solution.more_kernels
        return trial

    def judge(self, trial: Candidate) -> bool:
        return self.enter(trial, kept=self.is_better(trial, self.best))

    def enter(self, trial: Candidate, kept: bool) -> bool:
        events = self.trials.held_out
        gain = (trial.held_out - self.best.held_out) / events if self.table and events else None
        self.table.append(
            {
                "tried": trial.name,
                "held_out": trial.held_out / events if events else None,
                "gain": gain,
                "spectral_radius": trial.radius,
                "edges": trial.solution.edges,
                "kept": bool(kept),
            }
        )
        if kept:
            self.best = trial
        return kept

    def options(self) -> FitOptions:
        """The best trial's, with the decays that it found. Those of a shared shape are then held,
        since its shares can make up for them."""
        if law := self.best.model._power_law:
            return replace(self.best.options, decays=np.array([1 / law.c]))
        decays, shares = self.best.model.gamma, self.best.model._shares
        if shares is not None and self.asked.chooses("kernels"):
            decays = decays[shares > _LEAST_SHARE]
        options = replace(self.best.options, kernels=len(decays), decays=decays)
        held = shares is not None and self.asked.chooses("learn_decays")
        return replace(options, learn_decays=False) if held else options

    def choose_edges_again(self) -> None:
        """Edges that were kept from a simpler model would flatter the next trial that searches."""
        kept_its_edges = self.best.planner is trial_plan_on_same_edges
        if self.is_narrow and kept_its_edges and self.best.options.penalty == "auto":
            self.enter(self.trials.fit("edges selected anew", self.options(), self.best), kept=True)
