"""Running one fit after another as a single fit, with one count of passes and one checkpoint."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import takewhile

from hawkes_dist.analysis.evaluation import evaluate_on
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import recorded_warnings
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.auto.holdout import Holdout
from hawkes_dist.fitting.checkpoints import stored_names
from hawkes_dist.fitting.checkpoints.records import Record
from hawkes_dist.fitting.driver import Driver
from hawkes_dist.fitting.fitted_model import fitted_model
from hawkes_dist.fitting.results import Solution, Step, Stop
from hawkes_dist.fitting.setup.settings import Settings, settings_for
from hawkes_dist.fitting.stages.journal import Checkpoint
from hawkes_dist.model.model import Model
from hawkes_dist.options.fit_options import FitOptions

_ROUGH = 5e-5  # a trial's tolerance, an event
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
    keeps_edges: bool  # those of an earlier trial

    @property
    def fitted(self) -> float:
        """log L, on the events that it was fitted to."""
        return self.solution.log_likelihood

    @property
    def marginal(self) -> float:
        """log L with the baseline's shapes integrated out."""
        cost = sum(each.cost for pair in self.solution.smoothings for each in pair)
        return -self.solution.record["outcome.loss"] - cost

    @property
    def evidence(self) -> list[float]:
        """For each factor of the baseline."""
        return [shared.gain + own.gain for shared, own in self.solution.smoothings]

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
        self._passes, self._spent = 0, False
        self._driver: Driver | None = None

    def begin(self, on_step: Callable[[Step], None]) -> None:
        self._on_step = on_step
        self.holdout = Holdout.of(self.session, self.events, self.stats)
        self.held_out = self.stats.events - self.holdout.stats.events

    def fit(
        self,
        name: str,
        options: FitOptions,
        warm: Candidate | None = None,
        keeps_edges: bool = False,
        probes: bool = False,
    ) -> Candidate:
        part = self.holdout
        rough = replace(options, tolerance=max(options.tolerance, _ROUGH))
        settings = _quiet_settings(
            part.events, replace(rough, warm_start=warm.model) if warm else rough
        )
        settings = replace(
            settings,
            guarded=True,
            is_trial=True,
            hasty=True,
            keeps_edges=keeps_edges,
            probes=probes,
        )
        self.session.restrict(part.ends)
        solution = self._run(name, part.stats, settings)
        if solution.stop is Stop.OUT_OF_PASSES:
            self._spent = True
            raise OutOfPassesError
        model = fitted_model(solution, part.events, part.stats, settings)
        self.session.restrict(None)
        with recorded_warnings():  # of bins that only the held-out part reaches
            whole = evaluate_on(self.session, self.events, model, gradient=False)[0]
        held_out = whole - solution.log_likelihood if self.held_out else 0.0
        return Candidate(
            name,
            options,
            model,
            solution,
            held_out if math.isfinite(whole) else -math.inf,
            keeps_edges,
        )

    def refit(self, options: FitOptions, warm: Candidate | None) -> tuple[Solution, Settings]:
        """On all the events."""
        started = replace(options, warm_start=warm.model) if warm else options
        settings = replace(
            _quiet_settings(self.events, started), guarded=options.auto, is_trial=options.auto
        )
        self.session.restrict(None)
        return self._run(_FINAL, self.stats, settings), settings

    def checkpoint(self) -> None:
        if self._driver is not None:
            self._driver.checkpoint()

    def _run(self, name: str, stats: EventStats, settings: Settings) -> Solution:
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
            if self._save is not None and not (self._to_replay or self._spent):
                self._save(
                    Checkpoint(checkpoint.passes, self._finished + named(checkpoint.records))
                )

        def on_step(step: Step) -> None:
            self._on_step(step if name == _FINAL else TrialStep(**vars(step), trial=name))

        state = Checkpoint(self._passes, records)
        self._driver = Driver(
            self.session, stats, settings, state, self._interval, self._save and save
        )
        solution = self._driver.run(on_step)
        self._passes = solution.passes
        self._finished += named([solution.record])
        return solution


def _quiet_settings(events: EventMetadata, options: FitOptions) -> Settings:
    """Whatever there is to warn of was said when the fit began."""
    with recorded_warnings():
        return settings_for(events, options)
