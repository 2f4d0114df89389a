"""Fitting a model to events."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any

from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.inference import edge_evidence
from hawkes_dist.analysis.misfit import misfit
from hawkes_dist.analysis.scoring import Score, score_of
from hawkes_dist.analysis.subsets import for_validation
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import InputError, recorded_warnings, warn
from hawkes_dist.events.events import Events, require_events
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.splits import Split
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.auto import choice
from hawkes_dist.fitting.auto.auto_driver import AutoDriver
from hawkes_dist.fitting.auto.trials import Trials
from hawkes_dist.fitting.checkpoints.stored_names import stored_settings
from hawkes_dist.fitting.driver import Driver
from hawkes_dist.fitting.fit_warnings import warnings_for
from hawkes_dist.fitting.more_kernels import radius_with_one_more
from hawkes_dist.fitting.plan import full_plan
from hawkes_dist.fitting.results import Checkpoint, Step, Stop
from hawkes_dist.fitting.setup import warm_starts
from hawkes_dist.fitting.setup.parts import Parts, mended_parts
from hawkes_dist.fitting.setup.settings import Settings, settings_for
from hawkes_dist.fitting.setup.starting_options import with_start_checked
from hawkes_dist.fitting.solution import fitted_model
from hawkes_dist.model.baselines.covariate_tables import read_covariates
from hawkes_dist.model.model import Model
from hawkes_dist.options.cluster_options import ClusterOptions, ComputeOptions
from hawkes_dist.options.declaration import describes_options, notes_given
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.options.model_options import Penalty
from hawkes_dist.record.check import RecordCheck

# Between checkpoints in memory, which is the most that a lost worker costs.
_RECOVERY_SECONDS = 30.0
# The events whose residuals are tested, so that the test costs a small part of the fit.
_TESTED, _TESTED_BY_AUTO = 3000, 200_000
_NO_CAUSE = (
    "With baseline=zero, some scored event has no earlier event near enough to have caused it. "
    "Let the base rates be fitted, or give slower decays or more edges."
)


@dataclass(frozen=True, kw_only=True)
class Fit:
    """What `fit` returns.

    Attributes
    ----------
    model : Model
        The fitted parameters.
    log_likelihood : float
        The total over the fitted events, without any penalty.
    converged : bool
        Whether the solver reached its tolerance.
    message : str
        Why the solver stopped.
    passes : int
        The number of sweeps over the events.
    optimality_bound : float or None
        With these decays, no μ and α have a log-likelihood higher by more. It is None with a
        penalty, a rank, a search for edges, or a shared or Fourier baseline.
    warnings : list of str
        Reasons to doubt the model, with what to do.
    validation : Score or None
        The score of the events that were held out.
    workers : int
        The number of workers at the end.
    backend : str
        The backend that they ran.
    seconds : float
        The time that the fit took.
    history : list of dict
        For each step: passes, method, log_likelihood, decays, edges and seconds. A step of a trial
        has its name, as `trial`.
    trials : list of dict
        What `auto` tried: its held-out log-likelihood per event, its gain over the best before it,
        its spectral radius, its edges, and whether it was kept.
    chosen : dict
        The arguments of `fit` that repeat what `auto` chose, beside any others that were given.
    mended : Events or None
        The events as they were fitted, if `auto` or `mend` changed their windows or their times.
        Give these to the analyses.
    """

    model: Model
    log_likelihood: float
    converged: bool
    message: str
    passes: int
    optimality_bound: float | None
    warnings: list[str]
    validation: Score | None
    workers: int
    backend: str
    seconds: float
    history: list[dict[str, Any]] = field(repr=False)
    trials: list[dict[str, Any]] = field(default_factory=list, repr=False)
    chosen: dict[str, Any] = field(default_factory=dict)
    mended: Any = field(default=None, repr=False)


@describes_options(FitOptions, ClusterOptions, ComputeOptions)
@notes_given
def fit(
    events: Events,
    kernels: int | str = FitOptions.kernels,
    decays: Any = FitOptions.decays,
    learn_decays: bool = FitOptions.learn_decays,
    penalty: Penalty | str | None = FitOptions.penalty,
    solver: str = FitOptions.solver,
    workers: int | None = ClusterOptions.workers,
    *,
    auto: bool = FitOptions.auto,
    mend: Any = FitOptions.mend,
    baseline: Any = FitOptions.baseline,
    covariates: Any = FitOptions.covariates,
    kernel_shape: str = FitOptions.kernel_shape,
    shrinkage: float | str | None = FitOptions.shrinkage,
    mark_form: str = FitOptions.mark_form,
    mark_exponent: Any = FitOptions.mark_exponent,
    mark_reference: float | None = FitOptions.mark_reference,
    components: Any = FitOptions.components,
    mask: Any = FitOptions.mask,
    rank: int | None = FitOptions.rank,
    warm_start: Any = FitOptions.warm_start,
    validation: float | None = FitOptions.validation,
    validate_by: str = FitOptions.validate_by,
    tolerance: float = FitOptions.tolerance,
    max_passes: int = FitOptions.max_passes,
    epochs: int = FitOptions.epochs,
    learning_rate: float = FitOptions.learning_rate,
    adam_coordinates: str = FitOptions.adam_coordinates,
    backend: str = ComputeOptions.backend,
    device: str = ComputeOptions.device,
    precision: str = ComputeOptions.precision,
    threads: int | None = ComputeOptions.threads,
    batch_size: int | None = ComputeOptions.batch_size,
    address: str | None = ClusterOptions.address,
    _given: frozenset[str] = frozenset(),
) -> Fit:
    """Fit a model by exact maximum likelihood.

    With no options this is the unpenalised MLE, with one kernel and constant base rates. For real
    data, start with `auto=True`. Reasons to doubt the answer are raised as `FitWarning`s, and kept
    in the result.

    Parameters
    ----------
    events : Events
        From `read_events` or `Events.from_arrays`.
    {options}

    Returns
    -------
    Fit
        The model, and how the solver fared.
    """
    given = dict(locals(), given=_given)  # the arguments, which the option classes take by name
    require_events(events)
    options = FitOptions(**{option.name: given[option.name] for option in fields(FitOptions)})
    compute = ComputeOptions(
        **{option.name: given[option.name] for option in fields(ComputeOptions)}
    )
    with Session(ClusterOptions(compute=compute, workers=workers, address=address)) as session:
        result = Fitting(session, events, options).run()
    for message in result.warnings:
        warn(message)
    return result


class Fitting:
    """One fit, ready to run: its options are checked and its events are on the workers."""

    def __init__(self, session: Session, events: EventMetadata, options: FitOptions) -> None:
        self._began, self._session = time.perf_counter(), session
        options = replace(options, max_passes=options.most_passes)
        self._options = options = _with_covariates_read(with_start_checked(options), events)
        self._first = choice.first_options(options, len(events.nodes))
        self.parts, split = Parts(events, events, None, {}), None
        if options.validation is not None:
            split = Split(1 - options.validation, options.validate_by)
            self.parts = Parts(events, *for_validation(events, split, session), {})
        self._settings, self._record = self._loaded()
        # A checkpoint is matched with the events and options as they were given.
        self.given = self.events, self.stats, stored_settings(self._first, self._settings, options)
        self._options = replace(options, mask=self._settings.mask)  # so that trials do not read it
        whole = self._record if split is None else RecordCheck.on(session, events)
        if options.mends and (parts := mended_parts(session, whole, split, options.mends)).mends:
            self.parts = parts
            self._settings, self._record = self._loaded()
        session.hold(self.events)
        # Gaps among the held-out events spoil their score, so it is the whole record's that count.
        gaps = whole.gaps.findings(events) if whole.gaps and "gaps" not in options.mends else []
        self._record.gaps = None
        self._doubts = [*self.parts.mends.values(), *map(str, gaps), *warm_starts.left_out(options)]

    @property
    def events(self) -> EventMetadata:
        """Those that are fitted."""
        return self.parts.fitted

    @property
    def stats(self) -> EventStats:
        return self._record.stats

    def _loaded(self) -> tuple[Settings, RecordCheck]:
        session, settings = self._session, settings_for(self.events, self._first)
        settings.memory.require(session.run(lambda group: group.rooms()), session.distributed)
        session.hold(self.events)
        stats = session.stats(self.events)
        for component in settings.components:
            component.check(stats)
        if not stats.events:
            raise InputError("No event is left to score. Check start= and condition_on=.")
        return settings, RecordCheck.on(session, self.events, stats)

    def driver(
        self, state: Checkpoint, interval: float, save: Callable[[Checkpoint], None] | None
    ) -> Driver | AutoDriver:
        if self._options.needs_trials:
            record = self._record
            stats = replace(self.stats, resolution=record.resolution, dispersion=record.dispersion)
            trials = Trials(self._session, self.events, stats, state, interval, save)
            return AutoDriver(trials, self._options)
        plan = full_plan(self._options, self._settings)
        return Driver(self._session, self.stats, plan, state, interval, save)

    def run(
        self,
        driver: Driver | AutoDriver | None = None,
        on_step: Callable[[dict[str, Any]], None] | None = None,
        on_model: Callable[[Model], None] | None = None,
        with_evidence: bool = False,
    ) -> Fit:
        """`on_model` gets the model before anything else is done with it, which could fail, and
        again if it then gets its evidence."""
        history: list[dict[str, Any]] = []

        def record(step: Step) -> None:
            history.append(vars(step) | {"seconds": round(time.perf_counter() - self._began, 4)})
            if on_step is not None:
                on_step(history[-1])

        driver = driver or self.driver(Checkpoint(), _RECOVERY_SECONDS, None)
        solution, keep = driver.run(record), on_model or (lambda _: None)
        options, settings = self._options, driver.plan.settings
        if solution.stop is Stop.NOT_FINITE:
            raise InputError(_NO_CAUSE if options.has_no_background else solution.stop.value)
        keep(model := fitted_model(solution, self.events))
        if with_evidence or settings.selects_edges or options.auto:
            model._evidence = edge_evidence.measured(Analysis(model, self.events, self._session))
            keep(model)
        workers, backend = self._session.run(lambda group: (group.size, group.backend))
        with recorded_warnings():
            most = _TESTED_BY_AUTO if options.auto else max(_TESTED, len(self.events) // 100)
            self._misfit = failed = misfit(Analysis(model, self.events, self._session), most)
        with recorded_warnings() as from_scoring:
            validation = self._validation(model)
        doubts = self._doubts + warnings_for(
            model, solution, self._record, settings, validation, failed, options.auto
        )
        chosen = driver.chosen if isinstance(driver, AutoDriver) else {}
        if options.mend is None and self.parts.mends:
            chosen["mend"] = list(self.parts.mends)
        return Fit(
            model=model,
            log_likelihood=solution.log_likelihood,
            converged=solution.stop.converged,
            message=solution.stop.value,
            passes=solution.passes,
            optimality_bound=solution.bound,
            warnings=doubts + from_scoring,
            validation=validation,
            workers=workers,
            backend=backend,
            seconds=time.perf_counter() - self._began,
            history=history,
            trials=driver.table if isinstance(driver, AutoDriver) else [],
            chosen=chosen,
            mended=self.parts.whole if self.parts.mends else None,
        )

    def radius_with_more_kernels(self, fit: Fit) -> float | None:
        """Where the residuals of `run`'s result call for another."""
        if not self._misfit:
            return None
        return radius_with_one_more(
            self._session, self._record, self._options, fit.model, fit.log_likelihood
        )

    def _validation(self, model: Model) -> Score | None:
        if self.parts.held_out is None:
            return None
        return score_of(Analysis(model, self.parts.held_out, self._session))


def _with_covariates_read(options: FitOptions, events: EventMetadata) -> FitOptions:
    """Once, however many fits follow."""
    if options.covariates is None:
        return options
    table = read_covariates(options.covariates, events._clock, events.nodes)
    if table.changes[0] > events._span[0]:
        warn(
            f"The covariates begin at {events._clock.show(table.changes[0])}, after the events. "
            "Their first values are taken to hold before that: if they do not, add an earlier row."
        )
    return replace(options, covariates=table)
