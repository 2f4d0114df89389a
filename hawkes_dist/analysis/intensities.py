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
    rates = aligned.base.at(
        np.repeat(moments, nodes), np.tile(np.arange(nodes), len(moments)), number
    ).reshape(-1, nodes)
    order = np.argsort(moments)
    for query, decayed in zip(order, aligned.decayed_at(number, moments[order]), strict=True):
        rates[query] += aligned.children(at.gamma[:, None] * decayed)
    query, node = np.indices(rates.shape).reshape(2, -1)
    return pa.table(
        {
            "time": events._clock.column(moments[query]),
            "node": aligned.labels.take(node),
            "intensity": rates.ravel(),
        }
    )
