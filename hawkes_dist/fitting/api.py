"""Fitting a model to events."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from hawkes_dist.analysis.scoring import Score, score
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import InputError, recorded_warnings, warn
from hawkes_dist.events.events import Events, require_events
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.fitting.driver import Driver
from hawkes_dist.fitting.fit_warnings import warnings_for
from hawkes_dist.fitting.results import Solution, Step, Stop
from hawkes_dist.fitting.settings import settings_for
from hawkes_dist.fitting.starting_options import with_start_checked
from hawkes_dist.fitting.state import Checkpoint
from hawkes_dist.model.baselines.coordinates import count_free_rates
from hawkes_dist.model.baselines.watched import with_unwatched
from hawkes_dist.model.fields import Training, checked_fields
from hawkes_dist.model.model import Model
from hawkes_dist.model.weights import Weights
from hawkes_dist.options.cluster_options import ClusterOptions, ComputeOptions
from hawkes_dist.options.declaration import describes_options
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.options.model_options import Baseline, Penalty

_RECOVERY_SECONDS = 30.0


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
        For each step: passes, method, log_likelihood, decays, edges and seconds.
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


@describes_options(FitOptions, ClusterOptions, ComputeOptions)
def fit(
    events: Events,
    kernels: int | str = FitOptions.kernels,
    decays: Any = FitOptions.decays,
    learn_decays: bool = FitOptions.learn_decays,
    penalty: Penalty | str | None = FitOptions.penalty,
    solver: str = FitOptions.solver,
    workers: int | None = ClusterOptions.workers,
    *,
    baseline: Baseline | str | None = FitOptions.baseline,
    mask: Any = FitOptions.mask,
    rank: int | None = FitOptions.rank,
    warm_start: Any = FitOptions.warm_start,
    validation: float | None = FitOptions.validation,
    validate_by: str = FitOptions.validate_by,
    tolerance: float = FitOptions.tolerance,
    max_passes: int = FitOptions.max_passes,
    epochs: int = FitOptions.epochs,
    learning_rate: float = FitOptions.learning_rate,
    backend: str = ComputeOptions.backend,
    device: str = ComputeOptions.device,
    precision: str = ComputeOptions.precision,
    threads: int | None = ComputeOptions.threads,
    batch_size: int | None = ComputeOptions.batch_size,
    address: str | None = ClusterOptions.address,
) -> Fit:
    """Fit a model by exact maximum likelihood.

    With no options this is the plain maximum, with one kernel and constant base rates. Reasons to
    doubt the answer are raised as `FitWarning`s, and kept in the result.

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
    given = dict(locals())  # the arguments, which the option classes take by name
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
        self._began = time.perf_counter()
        self._session = session
        self._options = options = with_start_checked(options)
        self.events, self._held_out = events, None
        if options.validation is not None:
            assert isinstance(events, Events)
            self.events, self._held_out = events.split(
                1 - options.validation, by=options.validate_by
            )
        self.settings = settings_for(self.events, options)
        session.hold(self.events)
        self.stats = session.stats()

    def driver(
        self, state: Checkpoint, interval: float, save: Callable[[Checkpoint], None] | None
    ) -> Driver:
        return Driver(self._session, self.stats, self.settings, state, interval, save)

    def run(
        self,
        driver: Driver | None = None,
        on_step: Callable[[dict[str, Any]], None] | None = None,
        on_model: Callable[[Model], None] | None = None,
    ) -> Fit:
        """`on_model` gets the model before anything else is done with it, which could fail."""
        history: list[dict[str, Any]] = []

        def record(step: Step) -> None:
            history.append(asdict(step) | {"seconds": round(time.perf_counter() - self._began, 4)})
            if on_step is not None:
                on_step(history[-1])

        solution = (driver or self.driver(Checkpoint(), _RECOVERY_SECONDS, None)).run(record)
        if solution.stop is Stop.NOT_FINITE:
            raise InputError(solution.stop.value)
        model = self._model(solution)
        if on_model is not None:
            on_model(model)
        workers, backend = self._session.run(lambda group: (group.size, group.backend))
        with recorded_warnings() as from_scoring:
            validation = self._validation(model)
        doubts = warnings_for(model, solution, self.events, self.stats, self.settings, validation)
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
        )

    def _model(self, solution: Solution) -> Model:
        at, events, settings, stats = solution.at, self.events, self.settings, self.stats
        assert at.edges is not None
        background = at.mu @ settings.basis.integrals(events.starts, events.ends)
        mu = np.maximum(background, 0) / stats.duration
        shape = None
        if settings.baseline is not None:
            shape = np.divide(at.mu, mu[:, None], out=np.zeros(at.mu.shape), where=mu[:, None] > 0)
            shape = with_unwatched(shape, settings.watched)
        kernels, edges = len(at.gamma), int(np.count_nonzero(at.alpha))
        parameters = (
            count_free_rates(at.mu, settings.shared_shape)
            + settings.structure.count_parameters(edges, kernels, stats.nodes)
            + (settings.low_rank.count_parameters(kernels, stats.nodes) if settings.low_rank else 0)
            + (kernels if settings.learn_decays else 0)
        )
        unwatched = np.flatnonzero(~settings.watched).tolist()
        fitted = checked_fields(
            mu,
            Weights.of(at.edges, at.alpha, kernels, stats.nodes, at.factors),
            at.gamma,
            events.nodes,
            clock=events._clock,
            baseline=settings.baseline,
            shape=shape,
            labelled=True,
            training=Training(
                stats.totals, stats.duration, settings.learn_decays, parameters, unwatched
            ),
        )
        return Model._of(fitted)

    def _validation(self, model: Model) -> Score | None:
        if self._held_out is None:
            return None
        assert isinstance(self.events, Events)
        return score(
            model,
            self._held_out,
            history=self.events if self._options.validate_by == "time" else None,
        )
