"""Silences that are too long to be chance: closures, outages and placeholder dates.

Long waits in a Hawkes process have an exponential tail, however clustered it is. So a gap is a wait
far beyond the tail of the others. It must also be far longer than the waits on both sides of it,
or it may only be where the rate was low.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from hawkes_dist.cluster.group import Shards
from hawkes_dist.errors import counted, listing
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.observation import Observation
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.spans import Spans
from hawkes_dist.events.statistics import EventStats, waits_of
from hawkes_dist.record.finding import Finding
from hawkes_dist.record.outliers import MOST, count_outliers

_NEIGHBOURS = 16  # waits on each side, which show the rate there
_FEWEST_NEIGHBOURS = 4
_BEYOND_NEIGHBOURS = 8.0  # times their upper quartile, which chance gives 2 times in 100,000
_BULK = 0.95  # of the observed time, which sets the period that stray dates lie outside
_SHOWN = 3


@dataclass(frozen=True)
class Gaps:
    silent: Spans
    strays: Spans  # the scraps of time around dates that lie far from all the rest
    stray_dates: np.ndarray

    def left_out(self, events: EventMetadata) -> Observation:
        """The events' windows without them."""
        rest = Spans.union(self.silent, self.strays).complement(len(events.starts))
        rest = rest.clipped(events.starts, events.ends)
        is_whole = (events.starts == events.ends)[rest.sequence]
        return events._observation.within(rest.taken((rest.lengths > 0) | is_whole))

    def ends_in_strays(self, events: EventMetadata) -> bool:
        return bool((self.strays.ends >= events.ends[self.strays.sequence]).any())

    def findings(self, events: EventMetadata) -> list[Finding]:
        clock, found, silent = events._clock, [], self.silent
        if len(self.strays.starts):
            dates = listing(list(map(clock.show, self.stray_dates)))
            found.append(
                Finding(
                    "Outlying dates",
                    f"A few events lie far from all the rest, across a gap, at {dates}.",
                    "Such a date is often a placeholder for a missing one. It makes the window so "
                    "long that nearly every event looks excited. Give the true window with start= "
                    "and end=.",
                )
            )
            kept = self.left_out(events).windows
            silent = silent.taken(
                (silent.starts > kept.starts.min()) & (silent.ends < kept.ends.max())
            )
        if len(silent.starts):
            longest = silent.taken(np.argsort(-silent.lengths, kind="stable")[:_SHOWN])
            shown = "; ".join(
                f"{clock.show_span(end - start)} from {clock.show(start)}"
                + (f" in {events.sequences[s]}" if events.sequences else "")
                for s, start, end in zip(*longest, strict=True)
            )
            found.append(
                Finding(
                    "Long gaps",
                    f"The record has {counted(len(silent.starts), 'gap')} with no event, far too "
                    "long for chance "
                    f"({shown}{'; and shorter ones' * (len(silent.starts) > _SHOWN)}).",
                    "If nothing was being recorded then, the events around a gap look excited. "
                    "Leave the gaps out with mend=gaps, or give the times observed with windows=.",
                )
            )
        return found


def find_gaps(shards: Shards, events: EventMetadata, stats: EventStats) -> Gaps | None:
    """Most records are cleared by `stats` alone, with no look at the events."""
    edges = _edge_waits(events, stats)
    waits, items = stats.longest_waits, [None] * shards.size
    if events._windows or events.condition_on:
        waits = np.concatenate(shards.on_shards(_longest_observed_waits, items))
    lengths = np.sort(np.r_[waits, edges.lengths[edges.lengths > 0]])[::-1]
    if not (count := count_outliers(lengths, int(stats.gaps.sum()))):
        return None
    least = (lengths[count - 1] + lengths[count]) / 2
    parts = shards.on_shards(partial(_long_waits, least), items)
    long = Spans(*map(np.concatenate, zip(edges.taken(edges.lengths > least), *parts, strict=True)))
    around = np.concatenate(shards.on_shards(partial(_times_around, long), items), axis=2)
    usual = np.array([[_usual_wait(times) for times in sides] for sides in around]).reshape(-1, 2)
    usual = np.fmax(*usual.T)
    is_gap = long.lengths > _BEYOND_NEIGHBOURS * usual
    is_gap |= long.lengths > 10 * (stats.duration - lengths[:count].sum())  # between stray dates
    if not is_gap.any():
        return None
    # Observation went on for about one wait after the last event, and began so long before the
    # next.
    margin = np.fmin(usual, lengths[count]) / 2
    silent = Spans(long.sequence, long.starts + margin, long.ends - margin).taken(is_gap)
    at_edge = silent.starts - margin[is_gap] <= events.starts[silent.sequence]
    if len(edges.starts):  # where the window's own edge, and no event, bounds the gap
        at_end = long.ends[is_gap] >= events.ends[0]
        silent.starts[at_edge & (edges.lengths[0] > least)] = -np.inf
        silent.ends[at_end & (edges.lengths[1] > least)] = np.inf
    silent = Spans.union(silent.clipped(events.starts, events.ends))
    if events._observation.differs_by_node:  # time in which no node was observed is no gap
        silent = silent.intersection(Spans.union(*(w for w, _ in events._observation.members())))
        if not len((silent := silent.taken(silent.lengths > lengths[count])).starts):
            return None
    strays, bounds = _strays(shards, events, silent), np.r_[long.starts, long.ends]
    is_stray = strays.holding(bounds, np.tile(long.sequence, 2)) >= 0
    return Gaps(silent, strays, np.unique(bounds[is_stray]))


def _edge_waits(events: EventMetadata, stats: EventStats) -> Spans:
    """Before the first event and after the last. Among many sequences, or in a cascade, those are
    long for good reason."""
    if len(events.starts) > 1 or events.condition_on or events._windows:
        return Spans.one_each(np.zeros(0), np.zeros(0))
    first, last = stats.first_and_last
    return Spans(np.zeros(2, np.int64), np.r_[events.starts, last], np.r_[first, events.ends])


def _observed_waits(batch: Shard) -> np.ndarray:
    """Those that begin outside a window, or leave it, count as 0."""
    waits = waits_of(batch)
    if batch.observation is not None:
        windows = batch.windows()
        sequence = np.repeat(np.arange(len(batch.ends)), np.diff(batch.offsets))
        waits *= (
            batch.time + waits
            <= np.r_[windows.ends, -np.inf][windows.holding(batch.time, sequence)]
        )
    elif batch.starts is not None:
        waits *= batch.time >= np.repeat(batch.starts, np.diff(batch.offsets))
    return waits


def _longest_observed_waits(shard: Shard, _: None) -> np.ndarray:
    kept = np.zeros(0)
    for batch in shard.batches(2**20):
        kept = np.sort(np.r_[kept, _observed_waits(batch)])[-2 * MOST - 1 :]
    return kept[kept > 0]


def _long_waits(least: float, shard: Shard, _: None) -> Spans:
    found = [Spans.one_each(np.zeros(0), np.zeros(0))]
    for batch in shard.batches(2**20):
        rows = np.flatnonzero(_observed_waits(batch) > least)
        following = np.r_[batch.time[1:], np.nan if batch.until is None else batch.until]
        found.append(Spans(batch.sequence_of_each()[rows], batch.time[rows], following[rows]))
    return Spans(*map(np.concatenate, zip(*found, strict=True)))


def _times_around(waits: Spans, shard: Shard, _: None) -> np.ndarray:
    """[wait, before or after, nearest first]: how far from it this shard's distinct times lie."""
    found = np.full((len(waits.starts), 2, _NEIGHBOURS + 1), np.inf)
    for sides, (sequence, start, end) in zip(found, zip(*waits, strict=True), strict=True):
        time = shard.in_sequence(sequence).time
        first, last = np.searchsorted(time, [start + (end - start) / 2] * 2)
        near = start - time[max(first - 4096, 0) : first], time[last : last + 4096] - end
        for side, distances in zip(sides, near, strict=True):
            distances = np.unique(distances)[: len(side)]
            side[: len(distances)] = distances
    return found


def _usual_wait(distances: np.ndarray) -> float:
    waits = np.diff(np.sort(distances[distances < np.inf])[: _NEIGHBOURS + 1])
    return np.sort(waits)[len(waits) * 3 // 4] if len(waits) >= _FEWEST_NEIGHBOURS else np.nan


def _strays(shards: Shards, events: EventMetadata, silent: Spans) -> Spans:
    """What is left between the gaps, if it is further from the bulk than the bulk is long, and has
    too few times to be a record of its own."""
    pieces = events._observation.windows.intersection(silent.complement(len(events.starts)))
    order = np.argsort(-pieces.lengths)
    enough = np.searchsorted(np.cumsum(pieces.lengths[order]), _BULK * pieces.duration) + 1
    first, last = pieces.starts[order[:enough]].min(), pieces.ends[order[:enough]].max()
    is_far = np.maximum(first - pieces.ends, pieces.starts - last) > last - first
    is_cut_off = np.isin(pieces.ends, silent.starts) | np.isin(pieces.starts, silent.ends)
    far = pieces.taken(is_far & is_cut_off)
    task = partial(_distinct_times, far, events._resolution)
    times = np.sum(shards.on_shards(task, [None] * shards.size), axis=0)
    return far.taken((times > 0) & (times <= _NEIGHBOURS))


def _distinct_times(pieces: Spans, step: float | None, shard: Shard, _: None) -> np.ndarray:
    """In each piece. Times that were jittered within one `step` count as one."""
    counts = np.zeros(len(pieces.starts), np.int64)
    for n, (sequence, start, end) in enumerate(zip(*pieces, strict=True)):
        time = shard.in_sequence(sequence).time
        time = time[np.searchsorted(time, start) : np.searchsorted(time, end, side="right")]
        counts[n] = len(np.unique(time // step if step else time))
    return counts
