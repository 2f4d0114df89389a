"""Running one fit after another as a single fit, with one count of passes and one checkpoint."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from hawkes_dist.analysis.evaluation import evaluate_on
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import InputError, recorded_warnings
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.auto.change_points import price_of_cut
from hawkes_dist.fitting.auto.holdout import Holdout
from hawkes_dist.fitting.checkpoints import stored_names
from hawkes_dist.fitting.driver import Driver
from hawkes_dist.fitting.plan import (
    Plan,
    Planner,
    full_plan,
    plan_after_trials,
    trial_plan,
    trial_plan_on_same_edges,
)
from hawkes_dist.fitting.results import Checkpoint, Record, Solution, Step, Stop
from hawkes_dist.fitting.setup.memory import MemoryNeeds
from hawkes_dist.fitting.setup.settings import Settings, settings_for
from hawkes_dist.fitting.solution import fitted_model
from hawkes_dist.model.model import Model
from hawkes_dist.options.fit_options import FitOptions

_ROUGH = 5e-5  # a trial's tolerance per event: far under what tells two trials apart
# Excitation on many time scales makes bursts of its own, and larger ones than the model allows for.
# Cuts would claim those, and leave nothing to foretell the next. So they cost this many times more.
_BURSTY = 4.0
_MANY_SCALES, _A_SCALE = 3, 0.03  # decades of delay, each with so many children for an event
_TO_EXCITATION = 3.0  # in log L, so that nine in ten of such near ties go to the kernel
_EXPLOSIVE = (
    10.0  # in log L, since a kernel that explodes fits steady growth as well as a trend does
)
_FINAL = "all events"


@dataclass(frozen=True)
class TrialStep(Step):
    trial: str


@dataclass(frozen=True, eq=False)
class Candidate:
    """A finished trial."""

    name: str
    options: FitOptions
    model: Model
    solution: Solution
    held_out: float  # log L
    planner: Planner
    factors: list[str]  # of its baseline, by name, if that is being chosen
    price_of_cuts: float  # among those

    @property
    def fitted(self) -> float:
        """log L, on the events that it was fitted to."""
        return self.solution.log_likelihood

    @property
    def marginal(self) -> float:
        """log L with the baseline's shapes integrated out, and the places of its cuts paid for."""
        costs = sum(each.cost for each in self.solution.smoothings)
        return -self.solution.loss - costs - self.price_of_cuts

    @property
    def criterion(self) -> float:
        """That over all the events, less a price for the excitation: AIC's for each entry of α,
        and BIC's for each time scale and for a trend's smoothness.

        A trend that wanders fits slow excitation about as well as the kernel does. It must win
        plainly, which a smooth one can: see `best_with_bends`.
        """
        trends = zip(self.factors, self.solution.smoothings, strict=False)
        whole = self.marginal + self.held_out
        whole += sum(
            max(each.if_smoother, 0) - self._log_events / 2 - _TO_EXCITATION
            for name, each in trends
            if name.startswith("trend")
        )
        if self.is_baseline_alone:
            return whole
        whole -= _EXPLOSIVE * (self.radius >= 1)
        factors = self.model._weights().factors
        entries = self.solution.edges + (factors.size // len(factors.targets) if factors else 0)
        scales = 2 if self.model._power_law else len(self.model.gamma)
        return whole - entries - scales * self._log_events / 2

    @cached_property
    def radius(self) -> float:
        return self.model.spectral_radius

    @property
    def is_baseline_alone(self) -> bool:
        return not self.model._weights().offspring().any()

    @property
    def _log_events(self) -> float:
        assert self.model._training is not None
        return math.log(self.model._training.totals.sum() + 1)

    @property
    def evidence(self) -> list[float]:
        """For each factor of the baseline."""
        return [each.gain for each in self.solution.smoothings]

    @property
    def parameters(self) -> int:
        assert self.model._training is not None
        return self.model._training.parameters


class OutOfPassesError(Exception):
    """No more trials can be afforded."""


class Trials:
    """A finished trial leaves one record. A resumed fit makes the same trials from those records,
    in a few passes each, and so comes to the same choices."""

    def __init__(
        self,
        session: Session,
        events: EventMetadata,
        stats: EventStats,
        resumed: Checkpoint,
        interval: float,
        save: Callable[[Checkpoint], None] | None,
    ) -> None:
        self.session, self.events, self.stats = session, events, stats
        self._interval, self._save = interval, save
        self._resumed, self._to_replay = resumed, list(resumed.records)
        self._finished: list[Record] = []
        self._passes, self._is_out_of_passes = 0, False
        self._driver: Driver | None = None

    def begin(self, on_step: Callable[[Step], None], first: FitOptions) -> None:
        def suits(part: EventMetadata) -> bool:
            try:
                own, whole = (_quiet_settings(each, first) for each in (part, self.events))
            except InputError:
                return False
            return own.basis.size == whole.basis.size

        self._on_step = on_step
        self.holdout = Holdout.of(self.session, self.events, self.stats, suits)
        self.held_out = self.stats.events - self.holdout.stats.events

    def fit(
        self,
        name: str,
        options: FitOptions,
        warm: Candidate | None = None,
        planner: Planner = trial_plan,
        factors: list[str] | None = None,
    ) -> Candidate:
        """`factors` names those of the baseline, where they are not the warm start's."""
        part = self.holdout
        rough = replace(options, tolerance=max(options.tolerance, _ROUGH))
        rough = replace(rough, warm_start=warm.model) if warm else rough
        # Every trial has auto's bounds on decays and base rates, even if only one option is chosen.
        settings = _quiet_settings(part.events, replace(rough, auto=True))
        settings = replace(settings, memory=MemoryNeeds.of(part.events, rough, settings.mask))
        self.session.restrict(part.restriction)
        solution = self._run(name, part.stats, planner(rough, settings))
        if solution.stop is Stop.OUT_OF_PASSES:
            self._is_out_of_passes = True
            raise OutOfPassesError
        model = fitted_model(solution, part.events)
        self.session.restrict(None)
        with recorded_warnings():  # of bins that only the held-out part reaches
            whole = evaluate_on(self.session, self.events, model, gradient=False)[0]
        held_out = whole - solution.log_likelihood if self.held_out else 0.0
        held_out = held_out if math.isfinite(whole) else -math.inf
        factors = (warm.factors if warm else []) if factors is None else factors
        cuts = sum(each.count(":") for each in factors if each.startswith("steps"))
        price = (
            cuts
            * price_of_cut(self.stats)
            * (_BURSTY if _has_long_memory(model, part.stats) else 1)
        )
        return Candidate(name, options, model, solution, held_out, planner, factors, price)

    def refit(self, options: FitOptions, warm: Candidate | None) -> tuple[Solution, Plan]:
        """On all the events."""
        options = replace(options, warm_start=warm.model) if warm else options
        planner = plan_after_trials if options.auto else full_plan
        if warm and warm.is_baseline_alone and options.penalty == "auto":
            planner = trial_plan_on_same_edges
        plan = planner(options, _quiet_settings(self.events, options))
        self.session.restrict(None)
        return self._run(_FINAL, self.stats, plan), plan

    def checkpoint(self) -> None:
        if self._driver is not None:
            self._driver.checkpoint()

    def _run(self, name: str, stats: EventStats, plan: Plan) -> Solution:
        prefix = stored_names.TRIAL_STAGE.format(trial=name, stage="")
        own = list(takewhile(lambda record: record["stage"].startswith(prefix), self._to_replay))
        # With none, rounding has taken this run another way.
        self._to_replay = self._to_replay[len(own) :] if own else []
        records = [record | {"stage": record["stage"].removeprefix(prefix)} for record in own]
        if not self._to_replay:
            self._passes = max(self._passes, self._resumed.passes)

        def named(records: list[Record]) -> list[Record]:
            return [record | {"stage": prefix + record["stage"]} for record in records]

        def save(checkpoint: Checkpoint) -> None:
            # A fit that ran out of passes is resumed from there, and not from what wraps it up.
            if self._save is not None and not (self._to_replay or self._is_out_of_passes):
                self._save(
                    Checkpoint(checkpoint.passes, self._finished + named(checkpoint.records))
                )

        def on_step(step: Step) -> None:
            self._on_step(step if name == _FINAL else TrialStep(**vars(step), trial=name))

        state = Checkpoint(self._passes, records)
        self._driver = Driver(self.session, stats, plan, state, self._interval, self._save and save)
        solution = self._driver.run(on_step)
        self._passes = solution.passes
        self._finished += named([solution.checkpoint_record])
        return solution


def _has_long_memory(model: Model, stats: EventStats) -> bool:
    children = model._weights().offspring() @ stats.totals / stats.events
    decade = np.rint(np.log10(model.gamma.max() / model.gamma)).astype(int)
    return bool(np.count_nonzero(np.bincount(decade, children) > _A_SCALE) >= _MANY_SCALES)


def _quiet_settings(events: EventMetadata, options: FitOptions) -> Settings:
    """Whatever there is to warn of was said when the fit began."""
    with recorded_warnings():
        return settings_for(events, options)
