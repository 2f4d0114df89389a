"""Parts of events that may be held on workers: for validation, and as a history."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from hawkes_dist.analysis import alignment
from hawkes_dist.analysis.analysis import Analysis, on_each
from hawkes_dist.cluster.session import Session
from hawkes_dist.events.assembly import Assembled
from hawkes_dist.events.events import Events
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.splits import Split
from hawkes_dist.io.sorted_parquet.shard_plans import ParquetEvents
from hawkes_dist.scan.cpu.compiled.elementary import UNDERFLOW

_BATCH = 2**20


def for_validation(
    events: EventMetadata, split: Split, session: Session
) -> tuple[EventMetadata, EventMetadata]:
    """The events to fit, and those to score. By time the latter are all of them, in windows that
    open later, so that the fitted ones still excite."""
    first: EventMetadata
    rest: EventMetadata
    if isinstance(events, Events):
        first, rest = events.split(split.fraction, by=split.by, seed=split.seed)
    else:
        assert isinstance(events, ParquetEvents)
        first, rest = _stored_parts(events, split, session)
    if split.by == "sequence":
        return first, rest
    # Under "first", an event at its window's start is not scored. The fit has had that one.
    return first, replace(events, starts=first.ends, condition_on="first", _began=first._began)


def _stored_parts(
    events: ParquetEvents, split: Split, session: Session
) -> tuple[ParquetEvents, ParquetEvents]:
    sizes = np.diff(events._offsets)
    if split.by == "sequence":
        chosen = split.chosen(events)
        first, rest = (events.part(kept, sizes, events.ends) for kept in (chosen, ~chosen))
    else:
        cuts = split.cuts(events)
        session.hold(events)
        early = session.run(lambda group: on_each(group, partial(_counts_until, cuts)))
        first, rest = events.part(np.ones(len(cuts), bool), np.sum(early, axis=0), cuts), events
    if not 0 < len(first) < len(events):
        raise split.refusal()
    return first, rest


def _counts_until(cuts: np.ndarray, shard: Shard) -> np.ndarray:
    counts = np.zeros(len(cuts), np.int64)
    for batch in shard.batches(_BATCH):
        early = batch.time <= cuts[batch.sequence_of_each()]
        counts[batch.sequences] += np.add.reduceat(early, batch.offsets[:-1], dtype=np.int64)
    return counts


def as_history(analysis: Analysis) -> Events:
    """In memory, without the events whose excitation has underflowed by their window's end."""
    events = analysis.events
    slowest = analysis.model.gamma.min() * alignment.rate_scale(analysis.model, events._clock)
    parts = [
        part for own in analysis.on_shards(partial(_recent, UNDERFLOW / slowest)) for part in own
    ]
    sequence, time, node, *mark = map(np.concatenate, zip(*parts, strict=True))
    offsets = np.searchsorted(sequence, np.arange(len(events.starts) + 1))
    return Events._of(
        Assembled(replace(events, _offsets=offsets), time, node, mark[0] if mark else None)
    )


def _recent(reach: float, shard: Shard) -> list[list[np.ndarray]]:
    parts = []
    for batch in shard.batches(_BATCH):
        kept = batch.time >= np.repeat(batch.ends, np.diff(batch.offsets)) - reach
        kept[batch.offsets[1:] - 1] = True  # so that a history that runs on too far can be told
        columns = batch.sequence_of_each(), batch.time, batch.node, batch.mark
        parts.append([column[kept] for column in columns if column is not None])
    return parts
