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
_LARGE_MARKS = 10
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
        for restriction, part in (
            _choices(session, events, whole) if whole.events >= _FEWEST else []
        ):
            if part._duration > 0 and suits(part):
                session.restrict(restriction)
                stats = replace(
                    session.stats(part), resolution=whole.resolution, dispersion=whole.dispersion
                )
                if 0.5 <= _ONE_IN * (1 - stats.events / whole.events) <= 2.5:
                    return cls(restriction, part, stats)
        session.restrict(None)
        return cls(None, events, whole)


def _choices(
    session: Session, events: EventMetadata, whole: EventStats
) -> Iterator[tuple[Restriction, EventMetadata]]:
    events, count = metadata_of(events), len(events.starts)
    session.restrict(None)
    marked, marked_at = _large_marks(session, whole)
    if count >= MANY_SEQUENCES:
        drawn = np.random.default_rng(1).permutation(count) < count / _ONE_IN
        drawn[marked] = False
        part = replace(events, ends=np.where(drawn, events.starts, events.ends))
        yield np.where(drawn, np.nan, events.ends), part
    task = partial(_blocks, events._offsets, max(len(events) // _BLOCKS, _SHORTEST_BLOCK))
    parts = session.run(lambda group: group.on_shards(task, first_rows(group)))
    sequence, number, begins = map(np.concatenate, zip(*parts, strict=True))
    ends = np.where(np.diff(sequence, append=-1) == 0, np.r_[begins[1:], 0], np.inf)
    blocks = Spans(sequence, begins, np.nextafter(ends, np.inf))
    # It ends early once it has far outlasted those before it, or a whole gap could hide in one.
    lengths = np.r_[np.full(_ONE_IN - 1, np.inf), blocks.lengths[:-1]]
    longest = np.lib.stride_tricks.sliding_window_view(lengths, _ONE_IN - 1).max(axis=1)
    shortened = blocks._replace(ends=np.minimum(blocks.ends, begins + 2 * longest))
    turn = number + np.argsort(label_order(events))[sequence]
    may_be_held = begins < ends
    place = blocks.holding(marked_at, marked)
    may_be_held[np.r_[place, place + 1].clip(0, len(begins) - 1)] = False
    for held in range(_ONE_IN):
        # A block runs from just after one event to another, so its edges do not foretell any.
        held_out = Spans.union(shortened.taken(((turn + held) % _ONE_IN == 2) & may_be_held))
        observation = events._observation.within(held_out.complement(count))
        yield observation, replace(events, _windows=observation)


def _large_marks(session: Session, whole: EventStats) -> list[np.ndarray]:
    """The sequences and times of the few largest. The trials must see what followed those, or they
    would extrapolate the marks' exponent to them."""
    if whole.marks is None:
        return [np.zeros(0, np.int64), np.zeros(0)]
    values, counts = whole.marks.values[::-1], whole.marks.counts[::-1]
    few = min(_LARGE_MARKS, whole.events // 100, counts.sum() - 1)
    task = partial(_marks_over, values[np.searchsorted(np.cumsum(counts), few, "right")])
    parts = session.run(lambda group: group.on_shards(task, [None] * group.size))
    return list(map(np.concatenate, zip(*parts, strict=True)))


def _marks_over(least: float, shard: Shard, _: None) -> tuple[np.ndarray, np.ndarray]:
    assert shard.mark is not None
    rows = np.flatnonzero(shard.mark > least)
    return shard.sequences[np.searchsorted(shard.offsets, rows, "right") - 1], shard.time[rows]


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
