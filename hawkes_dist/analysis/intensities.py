"""Every node's intensity at any times."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.errors import InputError
from hawkes_dist.events.events import Events, require_events
from hawkes_dist.events.parsing.times import on_clock
from hawkes_dist.model import alignment
from hawkes_dist.model.model import Model
from hawkes_dist.options.analysis_options import AnalysisOptions
from hawkes_dist.options.declaration import describes_options
from hawkes_dist.options.read_options import ReadOptions
from hawkes_dist.scan.carry import State, Summary


@describes_options(AnalysisOptions)
def intensity(model: Model, events: Events, times: Any, *, sequence: Any = None) -> pa.Table:
    """Every node's intensity at some times, given the events strictly before each.

    Parameters
    ----------
    model : Model
        Its nodes are matched to the events' by label.
    events : Events
        The history.
    times : time or array_like
        Dates, or numbers as the events' were (units from the origin, where those were dates).
    {options}

    Returns
    -------
    pyarrow.Table
        time, node and intensity.
    """
    require_events(events)
    if not len(asked := list(times) if np.ndim(times) else [times]):
        raise InputError("times is empty. Give at least one.")
    moments = on_clock("times", asked, events._clock, ReadOptions())
    aligned = AlignedModel(model, events, (moments.min(), moments.max()))
    number = aligned.sequence_number(sequence)
    at = aligned.at
    nodes = aligned.nodes
    alignment.warn_of_unwatched(model, aligned.basis, aligned.basis.summed(moments))
    first, last = events._offsets[number : number + 2]
    rates = aligned.base.at(
        np.repeat(moments, nodes), np.tile(np.arange(nodes), len(moments)), number
    ).reshape(-1, nodes)
    state, now = State(*np.zeros((2, len(at.gamma), nodes))), moments.min()
    for query in np.argsort(moments):
        span, now = moments[query] - now, moments[query]
        upto = first + int(np.searchsorted(events.time[first:last], now))
        state = Summary(
            np.exp(-at.gamma * span)[:, None], span, *aligned.state_at(first, upto, now)
        ).apply(state)
        rates[query] += aligned.children(at.gamma[:, None] * state.decayed)
        first = upto
    query, node = np.indices(rates.shape).reshape(2, -1)
    return pa.table(
        {
            "time": events._clock.column(moments[query]),
            "node": aligned.labels.take(node),
            "intensity": rates.ravel(),
        }
    )
