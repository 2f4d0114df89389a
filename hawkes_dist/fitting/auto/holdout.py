"""The part of the training events on which trials are fitted. It is cut out on the workers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hawkes_dist.cluster.group import first_rows
from hawkes_dist.cluster.session import Session
from hawkes_dist.cluster.worker import Restriction
from hawkes_dist.events.metadata import EventMetadata, label_order, metadata_of
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.spans import Spans
from hawkes_dist.events.statistics import EventStats

MANY_SEQUENCES = 50  # from which a fifth of them is a fair sample of the rest
_ONE_IN = 5
_FEWEST = 100  # events, of which any are held out
_BLOCKS = 500  # so that the trials see into any burst that holds a two-hundredth of the events
_SHORTEST_BLOCK = 10  # events


@dataclass(frozen=True)
class Holdout:
    restriction: Restriction | None  # None if nothing is held out
    events: EventMetadata  # with the windows that are left
    stats: EventStats

    @classmethod
    def of(
        cls,
        session: Session,
        events: EventMetadata,
        whole: EventStats,
        suits: Callable[[EventMetadata], bool],
    ) -> Holdout:
        """A fifth of many sequences, or else every fifth block of events.

        It `suits` the fit if the rest still shows every covariate and bin that the user gave.
        """
        for restriction, part in _choices(session, events) if whole.events >= _FEWEST else []:
            if part._duration > 0 and suits(part):
                session.restrict(restriction)
                stats = replace(session.stats(part), resolution=whole.resolution)
                if 0.5 <= _ONE_IN * (1 - stats.events / whole.events) <= 2.5:
                    return cls(restriction, part, stats)
        session.restrict(None)
        return cls(None, events, whole)


def _choices(
    session: Session, events: EventMetadata
) -> Iterator[tuple[Restriction, EventMetadata]]:
    events, count = metadata_of(events), len(events.starts)
    if count >= MANY_SEQUENCES:
        drawn = np.random.default_rng(1).permutation(count) < count / _ONE_IN
        part = replace(events, ends=np.where(drawn, events.starts, events.ends))
        yield np.where(drawn, np.nan, events.ends), part
    session.restrict(None)
    task = partial(_blocks, events._offsets, max(len(events) // _BLOCKS, _SHORTEST_BLOCK))
    parts = session.run(lambda group: group.on_shards(task, first_rows(group)))
    sequence, number, begins = map(np.concatenate, zip(*parts, strict=True))
    ends = np.where(np.diff(sequence, append=-1) == 0, np.r_[begins[1:], 0], np.inf)
    blocks = Spans(sequence, begins, np.nextafter(ends, np.inf))
    turn = number + np.argsort(label_order(events))[sequence]
    for held in range(_ONE_IN):
        # A block runs from just after one event to another, so its edges do not foretell any.
        held_out = Spans.union(blocks.taken(((turn + held) % _ONE_IN == 2) & (begins < ends)))
        observation = events._observation.within(held_out.complement(count))
        yield observation, replace(events, _windows=observation)


def _blocks(offsets: np.ndarray, size: int, shard: Shard, first_row: int) -> list[np.ndarray]:
    """The sequence, the number and the time of every `size`-th event of each sequence."""
    firsts, lasts = shard.offsets[:-1], shard.offsets[1:]
    skipped = firsts + first_row - offsets[shard.sequences]  # by the shards before this one
    counts = -((firsts + -skipped % size - lasts) // size).clip(None, 0)
    nth = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    rows = np.repeat(firsts + -skipped % size, counts) + size * nth
    return [
        np.repeat(shard.sequences, counts),
        np.repeat(-(-skipped // size), counts) + nth,
        shard.time[rows],
    ]
