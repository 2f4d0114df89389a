"""Every node's intensity at any times."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.analysis import alignment
from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.errors import InputError
from hawkes_dist.events.events import Events, require_events
from hawkes_dist.events.parsing.times import on_clock
from hawkes_dist.events.shards import Shard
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
    analysis = Analysis(model, events)
    aligned = AlignedModel(model, analysis.events, (moments.min(), moments.max()))
    number = analysis.sequence_number(sequence)
    nodes = aligned.nodes
    alignment.warn_of_unobserved(model, aligned.basis, aligned.basis.summed(moments))
    rates = aligned.base.at(
        np.repeat(moments, nodes), np.tile(np.arange(nodes), len(moments)), number
    ).reshape(-1, nodes)
    order = np.argsort(moments)
    rates[order] += analysis.summed(partial(_by_node, aligned, number, moments[order]))
    query, node = np.indices(rates.shape).reshape(2, -1)
    return pa.table(
        {
            "time": events._clock.column(moments[query]),
            "node": analysis.labels.take(node),
            "intensity": rates.ravel(),
        }
    )


def total_excitation(analysis: Analysis, sequence: int, times: np.ndarray) -> np.ndarray:
    """All nodes' λ less their base rates, at some rising times of one sequence."""
    return analysis.summed(partial(_of_all_nodes, analysis.aligned, sequence, times))


def _by_node(aligned: AlignedModel, sequence: int, times: np.ndarray, shard: Shard) -> np.ndarray:
    states = aligned.decayed_at(shard.in_sequence(sequence), times)
    return np.array([aligned.at.gamma @ aligned.children(decayed) for decayed in states])


def _of_all_nodes(
    aligned: AlignedModel, sequence: int, times: np.ndarray, shard: Shard
) -> np.ndarray:
    births = aligned.offspring() * aligned.at.gamma[:, None]
    states = aligned.decayed_at(shard.in_sequence(sequence), times)
    return np.array([np.sum(births * decayed) for decayed in states])
