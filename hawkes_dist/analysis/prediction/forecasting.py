"""What happens after the window's end."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.prediction.branching import Draws, TooManyEventsError
from hawkes_dist.analysis.prediction.future import Future
from hawkes_dist.analysis.prediction.mean_counts import expected_counts
from hawkes_dist.analysis.prediction.simulation import EXPLOSIVE_CAP, too_many
from hawkes_dist.errors import InputError, probability, whole_number
from hawkes_dist.events.events import Events
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.model import graph
from hawkes_dist.model.model import Model
from hawkes_dist.options.analysis_options import AnalysisOptions
from hawkes_dist.options.declaration import describes_options
from hawkes_dist.options.units import Duration

_DRAWS_AT_ONCE = 2e6
_MOST_STEPS, _MOST_COUNTS = 10_000, 250_000_000
_STRETCHES = 40  # of time in which to look for an immigrant, each 1.3 times the last


@describes_options(AnalysisOptions)
def forecast(
    model: Model,
    events: Events,
    horizon: float | str,
    *,
    steps: int | None = AnalysisOptions.steps,
    sequence: Any = None,
    simulations: int = 0,
    level: float = AnalysisOptions.level,
    seed: int = AnalysisOptions.seed,
) -> pa.Table:
    """Each node's expected count after the window's end, computed without simulation.

    With several sequences it is their sum, unless `sequence` names one. With `horizon=inf` it is a
    cascade's: all the descendants of the events so far, and no new background events.

    Parameters
    ----------
    model : Model
        Its nodes are matched to the events' by label.
    events : Events
        The history.
    simulations : int, default 0
        The number of continuations to simulate, for an interval.
    {options}

    Returns
    -------
    pyarrow.Table
        node and expected; with `simulations`, lower and upper too. With `steps` there is a row for
        each step and node, and `ahead` says when the step ends, as does `time` for one sequence.
        With `horizon=inf`, `final_size` adds the events so far to `expected`.
    """
    return forecast_of(
        Analysis(model, events), horizon, steps, sequence, simulations, level, seed
    ).table


class Forecast(NamedTuple):
    table: pa.Table
    total_bounds: np.ndarray | None  # of all nodes and steps together, if there were simulations


def forecast_of(
    analysis: Analysis,
    horizon: float | str,
    steps: int | None,
    sequence: Any,
    simulations: int,
    level: float,
    seed: int,
) -> Forecast:
    model, events = analysis.model, analysis.events
    length, parts = length_of(horizon, events), 1 if steps is None else whole_number("steps", steps)
    if parts > (_MOST_STEPS if length < np.inf else 1):
        raise InputError(f"steps may be {_MOST_STEPS:,} at most, and needs a finite horizon.")
    future = Future(analysis, length if length < np.inf else 0.0, sequence, seed)
    ends, nodes = length * np.arange(1, parts + 1) / parts, future.aligned.nodes
    with np.errstate(all="ignore"):
        expected = _expected(future, ends)
    if not np.isfinite(expected).all():
        raise InputError(
            f"The model is explosive (spectral radius {model.spectral_radius:.3g}). "
            "Forecast a shorter horizon."
        )
    columns: dict[str, Any] = {}
    if steps is not None:
        columns["ahead"] = np.repeat(ends, nodes)
        if len(future.ends) == 1:
            columns["time"] = events._clock.column(future.ends + columns["ahead"])
    columns["node"] = analysis.labels.take(np.tile(np.arange(nodes), parts))
    columns["expected"] = np.maximum(expected, 0).ravel()
    total_bounds = None
    if whole_number("simulations", simulations, least=0):
        tail = (1 - probability("level", level)) / 2
        try:
            counts = simulated_counts(future, ends, simulations, expected.sum())
        except TooManyEventsError:
            raise too_many(EXPLOSIVE_CAP, model.spectral_radius) from None
        bounds, total_bounds = (
            np.quantile(each, [tail, 1 - tail], axis=0, method="inverted_cdf")
            for each in (counts, counts.sum(axis=(1, 2)))
        )
        columns["lower"], columns["upper"] = bounds.reshape(2, -1).astype(np.int64)
    if length == np.inf:
        columns["final_size"] = columns["expected"] + future.counts_so_far()
    return Forecast(pa.table(columns), total_bounds)


@describes_options(AnalysisOptions)
def next_event(
    model: Model,
    events: Events,
    *,
    sequence: Any = None,
    simulations: int = 10_000,
    seed: int = AnalysisOptions.seed,
) -> pa.Table:
    """Draws of the first event after the window's end.

    Parameters
    ----------
    model : Model
        Its nodes are matched to the events' by label.
    events : Events
        The history.
    simulations : int, default 10000
        The number of draws.
    {options}

    Returns
    -------
    pyarrow.Table
        wait and node. Both are null in a draw where nothing ever happens.
    """
    return next_event_of(Analysis(model, events), sequence, simulations, seed)


def next_event_of(analysis: Analysis, sequence: Any, simulations: int, seed: int) -> pa.Table:
    events = analysis.events
    reach = float(np.max(events.ends - events.starts)) + 1
    future = Future(analysis, reach, sequence, seed)
    number = analysis.sequence_number(sequence)
    runs = whole_number("simulations", simulations)
    start = now = float(events.ends[number])
    # Until something happens nothing new is excited, so only the history's children and immigrants
    # count.
    wait, node = np.full(runs, np.inf), np.zeros(runs, np.int32)

    def offer(draws: Draws, run: np.ndarray) -> None:
        np.minimum.at(wait, run, draws.time - start)
        first = wait[run] == draws.time - start
        node[run[first]] = draws.node[first]

    left = future.all_decayed()
    step = max(1, int(_DRAWS_AT_ONCE / (1 + left.sum() * future.aligned.offspring().max())))
    for first in range(0, runs, step):
        draws = future.branching.owed(left, start, min(step, runs - first))
        offer(draws, first + draws.run)
    rate = future.aligned.base.peak(start, start + reach, number).sum()
    for stretch in range(_STRETCHES if rate else 0):
        open_runs = np.flatnonzero(wait > now - start)
        until = now + 1.3**stretch / rate
        if not len(open_runs):
            break
        draws = future.branching.immigrants(now, until, len(open_runs), np.inf, number)
        offer(draws, open_runs[draws.run])
        now = until
    never = np.isinf(wait)
    return pa.table(
        {
            "wait": pa.array(wait, mask=never),
            "node": analysis.labels.take(pa.array(node, mask=never)),
        }
    )


def length_of(horizon: Any, events: EventMetadata) -> float:
    if horizon in (np.inf, "inf"):
        return np.inf
    return Duration.of("horizon", horizon).in_units("horizon", events.unit)


def _expected(future: Future, ends: np.ndarray) -> np.ndarray:
    """As [step, node], for steps that end at these delays."""
    at, decayed = future.aligned.at, future.all_decayed()
    if ends[-1] == np.inf:
        if (
            radius := graph.spectral_radius(pairs := future.analysis.model._weights().pairs())
        ) >= 1:
            raise InputError(
                f"Counting children at every delay, the spectral radius is {radius:.3g}, so a "
                "cascade's expected size is infinite. Give a finite horizon."
            )
        return graph.with_descendants(pairs, future.aligned.children(decayed).sum(axis=0))[None]
    forcing = future.aligned.base.forcing(future.ends, np.array(future.numbers), ends[-1])
    return np.diff(expected_counts(at, decayed, forcing, ends), axis=0, prepend=0)


def simulated_counts(future: Future, ends: np.ndarray, runs: int, expected: float) -> np.ndarray:
    """As [run, step, node], for steps that end at these delays."""
    if expected > EXPLOSIVE_CAP:
        raise TooManyEventsError
    shape = runs, len(ends), future.aligned.nodes
    if math.prod(shape) > _MOST_COUNTS:
        raise InputError(
            f"{runs:,} simulations of {shape[1]:,} steps on {shape[2]:,} nodes are over "
            f"{_MOST_COUNTS:,} counts. Use fewer simulations or steps."
        )
    counts = np.zeros(shape, np.int32)
    for number, left, share in future.each_decayed_with_share(ends[-1]):
        start = future.aligned.ends[number]
        at_once = max(1, int(_DRAWS_AT_ONCE / (1 + share * expected)))
        for first in range(0, runs, at_once):
            draws = future.continued(
                number, left, ends[-1], min(at_once, runs - first), 3 * EXPLOSIVE_CAP
            )
            step = np.searchsorted(ends[:-1], draws.time - start)
            np.add.at(counts, (first + draws.run, step, draws.node), 1)
    return counts
