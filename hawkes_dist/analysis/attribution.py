"""What caused each event."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.parents import Candidates
from hawkes_dist.analysis.replay import Batch, replayed
from hawkes_dist.events.events import Events
from hawkes_dist.model.model import Model

_EMPTY = pa.schema(
    {"background": pa.float64(), "parent": pa.int64(), "parent_probability": pa.float64()}
).empty_table()


class Causes(NamedTuple):
    table: pa.Table  # as `attribute` gives it
    parent_time: np.ndarray  # these two mean nothing where there is no parent
    parent_node: np.ndarray


def attribute(model: Model, events: Events) -> pa.Table:
    """What caused each event.

    Parameters
    ----------
    model : Model
        Its nodes are matched to the events' by label.
    events : Events
        The events to explain.

    Returns
    -------
    pyarrow.Table
        A row for each event: the probability that it is `background`, its likeliest `parent` (a
        position in the events, or null where nothing excites it), and that `parent_probability`.
        An event that the model holds to be impossible, or that is not scored, has null
        probabilities.
    """
    (tables,) = replayed(
        Analysis(model, events), lambda each: [causes(b).table for b in each], parents=True
    )
    return pa.concat_tables([_EMPTY, *tables]).combine_chunks()


def causes(batch: Batch) -> Causes:
    """The past's candidates are swept as if they were the batch's first events."""
    aligned, shard, earlier = batch.aligned, batch.shard, batch.past.parents
    assert earlier is not None
    events = earlier.then(Candidates.of(shard, batch.past.events, aligned.at.marks is not None))
    count, offsets = len(earlier.row), np.r_[0, shard.offsets[1:] + len(earlier.row)]
    longer = replace(shard, time=events.time, node=events.node, mark=events.mark, offsets=offsets)
    excitation, _, parent, parent_rate = (
        column[count:] for column in aligned.by_event(longer, parents=True)
    )
    swept = aligned.left_at(longer.between(0, count), shard.time[0])
    excitation += batch.excitation_from(np.maximum(batch.past.summary.decayed - swept, 0))
    base, orphan = batch.base_rates(), parent < 0
    impossible = (base + excitation == 0) | ~shard.scored()
    intensity = np.where(impossible, 1.0, base + excitation)
    columns = [
        pa.array(base / intensity, mask=impossible),
        pa.array(events.row[parent], mask=orphan),
        pa.array(np.minimum(parent_rate / intensity, 1), mask=impossible),
    ]
    return Causes(pa.table(columns, schema=_EMPTY.schema), events.time[parent], events.node[parent])
