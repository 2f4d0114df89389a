"""The few numbers about a set of events that a solver needs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hawkes_dist.events.marks import MarkTable
from hawkes_dist.events.observation import Observation
from hawkes_dist.events.resolution import sample_of
from hawkes_dist.events.shards import Shard

_EXPONENTS = 2048  # that a float64 can have
_LONGEST_KEPT = 8200  # waits: twice the gaps that can be found, and a few more
_ODD = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class EventStats:
    totals: np.ndarray  # scored events on each node
    sources: np.ndarray  # and all events
    marks: MarkTable | None
    scored_marks: MarkTable | None
    observation: Observation  # of every sequence, the empty ones too
    shortest_gap: float  # between events that are not tied, or inf with no such gap
    gaps: np.ndarray  # how many gaps between events have each binary exponent, in longest windows
    longest_waits: np.ndarray  # from one event to the next, in no order
    first_and_last: tuple[float, float]  # of the times
    tied: int  # events that share their time with another
    sample: np.ndarray  # some of the times, from which to estimate the clock's resolution
    oldest: float  # the longest time from an event to its window's end
    digest: int  # of every time and node, and the same however they are cut into shards
    resolution: float | None = None  # the clock's step, where a fit must keep above it
    dispersion: float = 1.0  # how much simultaneous events raise the variance of any count

    @classmethod
    def of(cls, shard: Shard, observation: Observation) -> EventStats:
        nodes = len(observation.group_of)
        shortest, gaps, tied, digest = np.inf, np.zeros(_EXPONENTS, np.int64), 0, 0
        longest, given, marks, scored = observation.lengths.max(), np.zeros(nodes), [], []
        waits, firsts, lasts = np.zeros(0), shard.offsets[:-1], shard.offsets[1:] - 1
        for batch in shard.batches(2**20):
            steps = waits_of(batch)
            repeat = np.r_[False, batch.time[1:] == batch.time[:-1]]
            repeat[batch.offsets[:-1]] = False
            tied += int(np.count_nonzero(repeat) + np.count_nonzero(repeat[1:] & ~repeat[:-1]))
            steps = steps[steps > 0]
            shortest = min(shortest, steps.min(initial=np.inf))
            gaps += np.bincount((steps / longest).view(np.int64) >> 52, minlength=_EXPONENTS)
            waits = _longest(waits, steps, gaps, longest)
            mixed = batch.time.view(np.uint64) * _ODD + batch.node.view(np.uint32)
            is_scored = None if batch.is_all_scored else batch.scored()
            if batch.mark is not None:
                mixed = mixed * _ODD + batch.mark.view(np.uint64)
                marks.append(MarkTable.of(batch.mark))
                scored.append(
                    marks[-1] if is_scored is None else MarkTable.of(batch.mark[is_scored])
                )
            if is_scored is not None:
                given += np.bincount(batch.node[~is_scored], minlength=nodes)
            digest += int(((mixed ^ (mixed >> 32)) * _ODD >> 16).sum())
        sources = shard.totals(nodes)
        return cls(
            totals=sources - given,
            sources=sources,
            marks=None if shard.mark is None else MarkTable.merged(marks),
            scored_marks=None if shard.mark is None else MarkTable.merged(scored),
            observation=observation,
            shortest_gap=float(shortest),
            gaps=gaps,
            longest_waits=waits,
            first_and_last=(
                shard.time[firsts].min(initial=np.inf),
                shard.time[lasts].max(initial=-np.inf),
            ),
            tied=tied,
            oldest=float(np.max(shard.ends - shard.time[shard.offsets[:-1]], initial=0)),
            sample=sample_of(shard.time),
            digest=digest % 2**64,
        )

    @classmethod
    def merged(cls, parts: list[EventStats], observation: Observation) -> EventStats:
        return cls(
            totals=np.sum([part.totals for part in parts], axis=0),
            sources=np.sum([part.sources for part in parts], axis=0),
            marks=parts[0].marks and MarkTable.merged([p.marks for p in parts if p.marks]),
            scored_marks=parts[0].scored_marks
            and MarkTable.merged([p.scored_marks for p in parts if p.scored_marks]),
            observation=observation,
            shortest_gap=min(part.shortest_gap for part in parts),
            gaps=np.sum([part.gaps for part in parts], axis=0),
            longest_waits=np.sort(np.concatenate([p.longest_waits for p in parts]))[
                -_LONGEST_KEPT:
            ],
            first_and_last=(
                min(p.first_and_last[0] for p in parts),
                max(p.first_and_last[1] for p in parts),
            ),
            tied=sum(part.tied for part in parts),
            oldest=max(part.oldest for part in parts),
            sample=np.concatenate([part.sample for part in parts]),
            digest=sum(part.digest for part in parts) % 2**64,
        )

    def gaps_under(self, lengths: np.ndarray) -> np.ndarray:
        """At least as many gaps as are shorter than each length."""
        exponents = (np.asarray(lengths, float) / self.longest).view(np.int64) >> 52
        return np.cumsum(self.gaps)[exponents]

    @property
    def short_gap(self) -> float:
        """About the gap that one in twenty is shorter than."""
        if not self.gaps.any():
            return self.longest
        exponent = np.searchsorted(np.cumsum(self.gaps), self.gaps.sum() / 20)
        return max(2.0 ** (int(exponent) - 1023) * self.longest, self.shortest_gap)

    @property
    def nodes(self) -> int:
        return len(self.totals)

    @property
    def events(self) -> int:
        return int(self.totals.sum())

    @property
    def tied_share(self) -> float:
        return self.tied / max(int(self.sources.sum()), 1)

    @property
    def duration(self) -> float:
        return self.observation.windows.duration

    @cached_property
    def longest(self) -> float:
        """The most time that one sequence was observed for."""
        return float(self.observation.lengths.max())

    @property
    def horizon(self) -> float:
        """The longest delay that the events can show."""
        return max(self.longest, self.oldest)

    @property
    def typical_window(self) -> float:
        """How long the sequence that a random moment falls in was observed for."""
        lengths = self.observation.lengths
        return float(lengths @ (lengths / self.duration))


def waits_of(shard: Shard) -> np.ndarray:
    """The time from each event to the next in its sequence, or 0 with none."""
    waits = np.empty(len(shard))
    np.subtract(shard.time[1:], shard.time[:-1], out=waits[:-1])
    waits[shard.offsets[1:] - 1] = 0
    if shard.until is not None:
        waits[-1] = shard.until - shard.time[-1]
    return waits


def _longest(kept: np.ndarray, waits: np.ndarray, gaps: np.ndarray, unit: float) -> np.ndarray:
    """Of both. The histogram of `gaps` rules most of them out, far faster than a partition."""
    exponent = _EXPONENTS - 1 - np.searchsorted(np.cumsum(gaps[::-1]), _LONGEST_KEPT)
    found = np.r_[kept, waits[waits >= unit * 2.0 ** (exponent - 1023)]]
    return (
        found
        if len(found) <= _LONGEST_KEPT
        else np.partition(found, -_LONGEST_KEPT)[-_LONGEST_KEPT:]
    )
