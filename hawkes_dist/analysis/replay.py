"""Results for each event, a batch at a time, on any number of shards.

A batch is swept as if nothing came before it. λ is linear in the state, so what earlier events add
is then a closed form in the state that enters the batch:

    Σ_k γ_k · exp(-γ_k·(t - t₀)) · Σ_q α[k, p, q]·decayed[k, q]

Its integral from t₀ to t is Σ_k (1 - exp(-γ_k·(t - t₀))) · Σ_q α[k, p, q]·decayed[k, q].

That state comes from the shards' affine summaries, as it does in a fit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.analysis.analysis import Analysis, Result, on_each
from hawkes_dist.analysis.gap_integrals import missed_children
from hawkes_dist.analysis.parents import Candidates
from hawkes_dist.cluster.group import Shards
from hawkes_dist.events.observation import Observation
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.spans import Spans
from hawkes_dist.scan.carry import Summary
from hawkes_dist.scan.cpu.compiled.elementary import UNDERFLOW


class Past(NamedTuple):
    """What some events leave to those that follow."""

    events: int
    summary: Summary
    sequence: int  # the first that has not ended,
    time: float  # and its next event's time, or -inf if it has not begun
    parents: Candidates | None  # if they are wanted

    @classmethod
    def empty(cls, aligned: AlignedModel, parents: bool) -> Past:
        summary = Summary.identity(len(aligned.at.gamma), aligned.nodes)
        return cls(0, summary, 0, -np.inf, Candidates.none() if parents else None)

    def with_batch(self, aligned: AlignedModel, batch: Shard) -> Past:
        last, summary = int(batch.sequences[-1]), aligned.summary(batch)
        if batch.until is None:
            return self.then(Past(len(batch), summary, last + 1, -np.inf, Candidates.none()))
        parents = None
        if self.parents is not None:
            marked = aligned.at.marks is not None
            parents = Candidates.of(batch.in_sequence(last), batch.offsets[-2], marked)
        return self.then(Past(len(batch), summary, last, batch.until, parents))

    def then(self, later: Past) -> Past:
        if not later.events:
            return self
        parents = None
        if self.parents is not None and later.parents is not None:
            earlier = self.parents if self.sequence == later.sequence else Candidates.none()
            moved = later.parents._replace(row=later.parents.row + self.events)
            parents = earlier.then(moved).pruned()
        summary = self.summary.then(later.summary)
        return Past(self.events + later.events, summary, later.sequence, later.time, parents)


@dataclass(frozen=True)
class Batch:
    """Some events, and their stretch of time: from where the past ends to the next batch."""

    aligned: AlignedModel
    shard: Shard
    past: Past

    def base_rates(self) -> np.ndarray:
        sequence = self.shard.sequence_of_each() if self.aligned.at.shapes else 0
        return self.aligned.base.at(self.shard.time, self.shard.node, sequence)

    def excitation(self) -> np.ndarray:
        """λ less the base rate."""
        own = self.aligned.by_event(self.shard).excitation
        return own + self.excitation_from(self.past.summary.decayed)

    def excitation_from(self, decayed: np.ndarray) -> np.ndarray:
        """What a state that enters the batch adds to each event's λ."""
        found, shard = np.zeros(len(self.shard)), self.shard
        if decayed.any():
            elapsed = shard.time[: shard.offsets[1]] - shard.time[0]
            for rate, due in zip(
                self.aligned.at.gamma, self.aligned.children(decayed), strict=True
            ):
                near = slice(np.searchsorted(elapsed, UNDERFLOW / rate))
                found[near] += rate * due[shard.node[near]] * np.exp(-rate * elapsed[near])
        return found

    def compensators(self) -> np.ndarray:
        """At each scored event, its node's ∫λ over the stretch so far.

        The windows are laid end to end. So no wait is lost at a window's end, which would favour
        short residuals.
        """
        shard, (starts, ends) = self.shard, self._windows
        sequence = shard.sequence_of_each() - self.past.sequence
        time = shard.time if shard.starts is None else np.maximum(shard.time, starts[sequence])
        found = self.aligned.by_event(shard, compensator=True).compensator - self._missed[0]
        for windows, nodes in self._observation.members():
            # To the base rates, each window is as good as a sequence.
            rows = np.isin(shard.node, nodes) if len(nodes) < self.aligned.nodes else slice(None)
            place = sequence
            if shard.observation is not None:
                place = windows.following(time[rows], sequence[rows])
            base = self.aligned.base.in_sequences(windows.sequence + self.past.sequence)
            found[rows] += base.so_far(*windows[1:], time[rows], shard.node[rows], place)
        if (pending := self._pending()).any():
            elapsed = np.where(sequence == 0, time, ends[0]) - starts[0]
            for rate, due in zip(
                self.aligned.at.gamma, self.aligned.children(pending), strict=True
            ):
                found -= due[shard.node] * np.expm1(-rate * elapsed)
        return found

    def integrals(self) -> np.ndarray:
        """Each node's ∫λ over the whole stretch."""
        aligned, shard, (starts, ends) = self.aligned, self.shard, self._windows
        whole = replace(shard, ends=ends[shard.sequences - self.past.sequence], observation=None)
        exposure = aligned.exposure(whole)
        exposure -= self._pending() * np.expm1(-aligned.at.gamma * (ends[0] - starts[0]))[:, None]
        found = aligned.children(exposure).sum(axis=0) - self._missed[1]
        if self._observation.windows.duration:
            base = aligned.base.in_sequences(self._sequences).exposure(self._observation)
            found += (aligned.at.mu * base).sum(axis=1)
        return found

    @cached_property
    def _observation(self) -> Observation:
        """Of the stretch, whose sequences are numbered from 0."""
        first, stop = self._sequences.start, self._sequences.stop
        if self.shard.observation is None:
            return Observation.of(Spans.one_each(*self._windows), self.aligned.nodes, stop - first)
        return self.shard.observation.changed(
            lambda windows: windows.in_sequences(first, stop).clipped(*self._windows), stop - first
        )

    @cached_property
    def _missed(self) -> tuple[np.ndarray, np.ndarray]:
        """The children that are born in gaps: before each event, and on each node in all."""
        shard, observation = self.shard, self._observation
        by_event, by_node = np.zeros(len(shard)), np.zeros(self.aligned.nodes)
        for group, windows in enumerate(observation.groups if shard.observation else []):
            nodes = np.flatnonzero(observation.group_of == group)
            gaps = windows.complement(observation.sequences).clipped(*self._windows)
            gaps = gaps._replace(sequence=gaps.sequence + self.past.sequence).taken(
                gaps.lengths > 0
            )
            if len(nodes):
                by_event[np.isin(shard.node, nodes)], by_node[nodes] = missed_children(
                    self.aligned, shard, gaps, nodes, self.past.summary.decayed
                )
        return by_event, by_node

    @property
    def _sequences(self) -> slice:
        """Those that the stretch reaches, with or without events."""
        return slice(self.past.sequence, self.shard.sequences[-1] + 1)

    @cached_property
    def _windows(self) -> tuple[np.ndarray, np.ndarray]:
        """Their windows, cut to the stretch."""
        starts, ends = self.aligned.starts[self._sequences], self.aligned.ends[self._sequences]
        starts = np.r_[max(starts[0], self.past.time), starts[1:]]
        if self.shard.until is not None:
            ends = np.r_[ends[:-1], max(self.shard.until, starts[-1])]
        return starts, ends

    def _pending(self) -> np.ndarray:
        """The past's `decayed` where the stretch begins, which is later if the window opens so."""
        wait = self._windows[0][0] - self.past.time
        return self.past.summary.decayed * np.exp(-self.aligned.at.gamma * wait)[:, None]


def replayed(
    analysis: Analysis, task: Callable[[Iterator[Batch]], Result], parents: bool = False
) -> list[Result]:
    """`task` of each shard's batches. With `parents`, each past has its candidates."""
    aligned = analysis.aligned
    return analysis.run(
        lambda shards: shards.on_shards(
            partial(_replay, aligned, task), pasts_of(shards, aligned, parents)
        )
    )


def pasts_of(shards: Shards, aligned: AlignedModel, parents: bool = False) -> list[Past]:
    """What enters each shard."""
    empty = Past.empty(aligned, parents)
    if shards.size == 1:
        return [empty]
    each = on_each(shards, partial(_left_by, aligned, empty))
    return list(accumulate(each[:-1], Past.then, initial=empty))


def batches_of(aligned: AlignedModel, shard: Shard, past: Past) -> Iterator[Batch]:
    batch = None
    for part in aligned.batches(shard):
        past = past if batch is None else past.with_batch(aligned, batch.shard)
        yield (batch := Batch(aligned, part, past))


def _replay(
    aligned: AlignedModel, task: Callable[[Iterator[Batch]], Result], shard: Shard, past: Past
) -> Result:
    return task(batches_of(aligned, shard, past))


def _left_by(aligned: AlignedModel, empty: Past, shard: Shard) -> Past:
    return reduce(
        lambda past, batch: past.with_batch(aligned, batch), aligned.batches(shard), empty
    )
