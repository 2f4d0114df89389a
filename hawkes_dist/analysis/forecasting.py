"""What happens after the window's end."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.analysis.branching import Branching, Draws, TooManyEventsError
from hawkes_dist.analysis.mean_counts import expected_counts
from hawkes_dist.analysis.simulation import EXPLOSIVE_CAP, too_many
from hawkes_dist.errors import InputError, positive_number, probability, whole_number
from hawkes_dist.events.events import Events, require_events
from hawkes_dist.model import alignment
from hawkes_dist.model.model import Model
from hawkes_dist.options.analysis_options import AnalysisOptions
from hawkes_dist.options.declaration import describes_options
from hawkes_dist.scan.cpu import tails

_DRAWS_AT_ONCE = 2e6
_STRETCHES = 40  # of time in which to look for an immigrant, each 1.3 times the last


class _Future:
    """The chosen sequences' ends, and the state that each leaves there."""

    def __init__(
        self, model: Model, events: Events, horizon: float, sequence: Any, seed: int
    ) -> None:
        require_events(events)
        self.aligned = aligned = AlignedModel(
            model, events, (events.ends.min(), events.ends.max() + horizon)
        )
        self.numbers = (
            range(len(events.ends)) if sequence is None else [aligned.sequence_number(sequence)]
        )
        self.ends = events.ends[list(self.numbers)]
        ahead = aligned.basis.integrals(self.ends, self.ends + horizon)
        alignment.warn_of_unwatched(model, aligned.basis, ahead)
        random = np.random.default_rng(whole_number("seed", seed, least=0))
        self.branching = Branching(aligned.at, random)

    def all_decayed(self) -> np.ndarray:
        """`decayed`, summed over the sequences."""
        if len(self.numbers) == 1:
            return self.decayed(self.numbers[0])
        aligned = self.aligned
        return tails.left_at_ends(aligned.shard, aligned.at.gamma, aligned.nodes)

    def decayed(self, number: int) -> np.ndarray:
        events = self.aligned.events
        first, last = events._offsets[number : number + 2]
        return self.aligned.state_at(first, last, events.ends[number]).decayed


@describes_options(AnalysisOptions)
def forecast(
    model: Model,
    events: Events,
    horizon: float,
    *,
    sequence: Any = None,
    simulations: int = 0,
    level: float = AnalysisOptions.level,
    seed: int = AnalysisOptions.seed,
) -> pa.Table:
    """Each node's expected count after the window's end, computed exactly.

    With several sequences it is their sum, unless `sequence` names one.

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
        node and expected; with `simulations`, lower and upper too.
    """
    future = _Future(model, events, positive_number("horizon", horizon), sequence, seed)
    with np.errstate(all="ignore"):
        expected = _expected(future, horizon)
    if not np.isfinite(expected).all():
        raise InputError(
            f"The model is explosive (spectral radius {model.spectral_radius:.3g}). "
            "Forecast a shorter horizon."
        )
    columns = {"node": future.aligned.labels, "expected": np.maximum(expected, 0)}
    if whole_number("simulations", simulations, least=0):
        tail = (1 - probability("level", level)) / 2
        try:
            counts = _simulated(future, horizon, simulations, expected.sum())
        except TooManyEventsError:
            raise too_many(EXPLOSIVE_CAP, model.spectral_radius) from None
        columns["lower"], columns["upper"] = np.quantile(
            counts, [tail, 1 - tail], axis=0, method="inverted_cdf"
        )
    return pa.table(columns)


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
    require_events(events)
    reach = float(np.max(events.ends - events.starts)) + 1
    future = _Future(model, events, reach, sequence, seed)
    number = future.aligned.sequence_number(sequence)
    runs = whole_number("simulations", simulations)
    start = now = float(events.ends[number])
    # Until something happens nothing new is excited, so only the history's children and immigrants
    # count.
    wait, node = np.full(runs, np.inf), np.zeros(runs, np.int32)

    def offer(draws: Draws, run: np.ndarray) -> None:
        np.minimum.at(wait, run, draws.time - start)
        first = wait[run] == draws.time - start
        node[run[first]] = draws.node[first]

    left = future.decayed(number)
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
            "node": future.aligned.labels.take(pa.array(node, mask=never)),
        }
    )


def _expected(future: _Future, horizon: float) -> np.ndarray:
    forcing = future.aligned.base.forcing(future.ends, np.array(future.numbers), horizon)
    return expected_counts(future.aligned.at, future.all_decayed(), forcing)


def _simulated(future: _Future, horizon: float, runs: int, expected: float) -> np.ndarray:
    """Counts as [run, node]."""
    if expected > EXPLOSIVE_CAP:
        raise TooManyEventsError
    nodes, branching = future.aligned.nodes, future.branching
    counts = np.zeros((runs, nodes), np.int64)
    step = max(1, int(_DRAWS_AT_ONCE / (1 + expected)))
    for number, start in zip(future.numbers, future.ends, strict=True):
        left = future.decayed(number)
        for first in range(0, runs, step):
            some = min(step, runs - first)
            founders = [
                branching.owed(left, start, some),
                branching.immigrants(start, start + horizon, some, np.inf, number),
            ]
            draws, _ = branching.descendants(
                Draws.joined(founders), start + horizon, 3 * EXPLOSIVE_CAP
            )
            cells = draws.run.astype(np.int64) * nodes + draws.node
            counts[first : first + some] += np.bincount(cells, minlength=some * nodes).reshape(
                some, nodes
            )
    return counts
