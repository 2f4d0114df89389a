"""What a node's earlier events leave at any time, and what its later ones do, on one shard.

The states of the later events are those of the earlier ones when time runs backward. So there is
one scan and one carry, and the backward ones get negated sequences and times, in reverse order.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple, Protocol

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.events.spans import Spans, sort_keys
from hawkes_dist.network.delays import Delay
from hawkes_dist.scan.cpu.age_moments import DENSITY, MOMENTS, SPENT, sweep
from hawkes_dist.scan.cpu.compiled.jit import read_only

POOLED = -1  # as a source: all the nodes together


class Points(NamedTuple):
    """In order of sequence, and then of time."""

    sequence: np.ndarray
    time: np.ndarray

    @classmethod
    def of(cls, shard: Shard) -> Points:
        return cls(shard.sequence_of_each().astype(np.int64), shard.time)

    @classmethod
    def at_edges(cls, spans: Spans) -> Points:
        return cls(np.repeat(spans.sequence, 2), np.column_stack(spans[1:]).ravel())

    def taken(self, which: np.ndarray | slice) -> Points:
        return Points(self.sequence[which], self.time[which])

    def reversed(self) -> Points:
        return Points(-self.sequence[::-1], -self.time[::-1])

    def last_before(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """For each point, the last of these before it, or -1; and the wait since, which is 0 if
        that is in another sequence."""
        last = np.searchsorted(sort_keys(*self), sort_keys(*points)) - 1
        sequence, time = (np.r_[column, 0][last] for column in self)
        return last, np.where((last >= 0) & (sequence == points.sequence), points.time - time, 0)


class Carry(NamedTuple):
    """What some events leave just after the last of them. `POOLED` has the last row."""

    sequence: int
    time: float
    moments: np.ndarray  # [source, decay, moment]
    counts: np.ndarray  # of the sequence's events so far, by source
    latest: np.ndarray  # and the time of the last of them, or -inf

    @classmethod
    def empty(cls, nodes: int, scales: int) -> Carry:
        moments = np.broadcast_to(0.0, (nodes + 1, scales, MOMENTS))
        return cls(
            np.iinfo(np.int64).min, 0.0, moments, np.zeros(nodes + 1), np.full(nodes + 1, -np.inf)
        )

    def then(self, later: Carry | None, decays: np.ndarray) -> Carry:
        if later is None or later.sequence != self.sequence:
            return later or self
        v = decays * (later.time - self.time)
        terms = np.cumprod([np.exp(-v), v, v / 2, v / 3], axis=0)  # exp(-v)·v^d / d!
        moments = later.moments.copy()
        for d, term in enumerate(terms):
            moments[:, :, d:] += term[:, None] * self.moments[:, :, : MOMENTS - d]
        counts, latest = self.counts + later.counts, np.maximum(self.latest, later.latest)
        return Carry(later.sequence, later.time, moments, counts, latest)


def left_by(points: Points, node: np.ndarray, nodes: int, decays: np.ndarray) -> Carry | None:
    if not len(node):
        return None
    last = slice(np.searchsorted(points.sequence, points.sequence[-1]), None)
    node, ages = node[last], points.time[-1] - points.time[last]
    moments = np.zeros((nodes + 1, len(decays), MOMENTS))
    for k, decay in enumerate(decays):
        term = np.exp(-decay * ages)
        for r in range(MOMENTS):
            moments[:, k, r] = np.bincount(node, term, nodes + 1)
            term = term * decay * ages / (r + 1)
    counts = np.bincount(node, minlength=nodes + 1).astype(float)
    moments[POOLED], counts[POOLED] = moments.sum(axis=0), counts.sum()
    latest = np.full(nodes + 1, -np.inf)
    np.maximum.at(latest, node, points.time[last])
    return Carry(int(points.sequence[-1]), float(points.time[-1]), moments, counts, latest)


def entering(left: Sequence[Carry | None], nodes: int, decays: np.ndarray) -> list[Carry]:
    """The carry into each shard, from what each leaves."""
    empty = Carry.empty(nodes, len(decays))
    return list(accumulate(left[:-1], lambda a, b: a.then(b, decays), initial=empty))  # type: ignore[union-attr,arg-type]


class Trains:
    """Each node's events, in one direction of time."""

    def __init__(self, points: Points, node: np.ndarray, decays: np.ndarray, carry: Carry) -> None:
        order = np.argsort(node, kind="stable")
        self._all, self._by_node = (
            Points(*map(read_only, p)) for p in (points, points.taken(order))
        )
        self._offsets = np.searchsorted(node[order], np.arange(len(carry.counts)))
        self._decays, self.carry = read_only(decays), carry

    def of(self, source: int) -> Points:
        if source == POOLED:
            return self._all
        return self._by_node.taken(slice(*self._offsets[source : source + 2]))

    def write(self, source: int, points: Points, wanted: int, out: np.ndarray) -> None:
        carry = self.carry
        since = int(carry.sequence), float(carry.time), float(carry.counts[source])
        state = np.array(carry.moments[source], order="C")
        sweep(*self.of(source), *map(read_only, points), self._decays, state, since, wanted, out)

    def since_last(self, source: int) -> Points:
        """The source's events, from the last one before the shard."""
        own, carry = self.of(source), self.carry
        if not carry.counts[source]:
            return own
        return Points(np.r_[carry.sequence, own.sequence], np.r_[carry.latest[source], own.time])


class Source(Protocol):
    def write(self, source: int, points: Points, wanted: int, out: np.ndarray) -> None:
        """Fill `out[point, distribution of delays]` with the source's states."""


class States:
    """In one direction. The sequence's own states come first, and then any of its neighbours'."""

    def __init__(self, own: Trains, neighbours: Source | None, is_backward: bool) -> None:
        self._own, self._neighbours, self._is_backward = own, neighbours, is_backward

    def at(self, source: int, points: Points) -> np.ndarray:
        """[point, distribution of delays]"""
        if self._is_backward:
            return self._swept(source, points.reversed(), DENSITY)[::-1]
        return self._swept(source, points, DENSITY)

    def integral(self, source: int, spans: Spans) -> np.ndarray:
        """Of `at`, over spans that lie in the shard's stretch of time."""
        edges = Points.at_edges(spans)
        spent = self._swept(source, edges.reversed() if self._is_backward else edges, SPENT)
        return np.sum(spent[1::2] - spent[::2], axis=0)

    def _swept(self, source: int, points: Points, wanted: int) -> np.ndarray:
        parts = [self._own] if self._neighbours is None else [self._own, self._neighbours]
        out = np.empty((len(points.time), len(parts) * 2 * self._own.carry.moments.shape[1]))
        for part, columns in zip(parts, np.hsplit(out, len(parts)), strict=True):
            part.write(source, points, wanted, columns)
        return out

    def of_nearest(
        self, source: int, points: Points, spans: Spans, delay: Delay
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `at` and `integral`, under one distribution and for the nearest event alone, so that
        the state is never over the density's peak. Each span has its own integral."""
        edges, order = Points.at_edges(spans), slice(None, None, -1 if self._is_backward else 1)
        if self._is_backward:
            points, edges = points.reversed(), edges.reversed()
        events = self._own.since_last(source)
        gaps = np.diff(events.time) * (np.diff(events.sequence) == 0)
        last, wait = events.last_before(edges)
        spent = np.r_[0, 0, np.cumsum(delay.mass(gaps))][last + 1] + delay.mass(wait)
        last, wait = events.last_before(points)
        return (delay.density(wait) * (wait > 0))[order], (spent[1::2] - spent[::2])[order]
