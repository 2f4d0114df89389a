"""The columns of each target's regression, made on a worker from its own events.

A row is one of the target's scored events. Each function keeps its block on the worker, and returns
the shard's share of the columns' integrals, which the driver adds up.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from hawkes_dist.cluster.worker import Workspace
from hawkes_dist.events.observation import Observation
from hawkes_dist.events.spans import Spans
from hawkes_dist.model.baselines.rates import BaseRates
from hawkes_dist.network.delays import Delay, Delays
from hawkes_dist.network.neighbours import Halo
from hawkes_dist.network.states import POOLED, Carry, Points, States, Trains
from hawkes_dist.regression import rows


@dataclass(frozen=True)
class Share:
    """What a worker is told, besides its events."""

    delays: Delays
    observation: Observation  # within its stretch of time
    base: BaseRates | None  # cycles and trends
    sizes: np.ndarray  # the scored events of each sequence
    lengths: np.ndarray  # and its observed time
    are_cascades: bool  # whether a node can fire only once in a sequence
    carries: tuple[Carry, ...] = ()  # forward, and backward
    halo: Halo | None = None


class Columns:
    def __init__(self, space: Workspace, share: Share) -> None:
        shard, decays, nodes = space.shard, share.delays.decays, len(share.observation.group_of)
        self._space, self._share, self.delays = space, share, share.delays
        points, scored = Points.of(shard), shard.scored()
        self._trains = Trains(points, shard.node, decays, share.carries[0])
        backward = Trains(points.reversed(), shard.node[::-1], decays, share.carries[1])
        self._past, self._future = (
            States(
                trains,
                share.halo and share.halo.source(trains, nodes, decays, is_backward),
                is_backward,
            )
            for trains, is_backward in ((self._trains, False), (backward, True))
        )
        self._rows = Trains(points.taken(scored), shard.node[scored], decays, share.carries[0]).of
        self._integrals: dict[tuple[States, int, int], np.ndarray] = {}
        self._pooled = self._pooled_by_target(points, scored)

    @classmethod
    def on(cls, space: Workspace) -> Columns:
        return space.kept[cls]

    def keep(self, name: Hashable, *parts: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """Each part has [event, column], and the columns' integrals."""
        block = np.empty((sum(values.shape[1] for values, _ in parts), len(parts[0][0])))
        rows.keep(self._space, name, np.concatenate([values.T for values, _ in parts], out=block))
        return np.hstack([integrals for _, integrals in parts])

    def past(self, target: int, source: int) -> tuple[np.ndarray, np.ndarray]:
        return self._past.at(source, self._rows(target)), self._integral(self._past, target, source)

    def future(self, target: int, source: int) -> tuple[np.ndarray, np.ndarray]:
        states = self._future
        return states.at(source, self._rows(target)), self._integral(states, target, source)

    def pooled(self, target: int) -> tuple[np.ndarray, np.ndarray]:
        """The past of all the nodes together."""
        return self._pooled[target], self._integral(self._past, target, POOLED)

    def base(self, target: int) -> tuple[np.ndarray, np.ndarray]:
        """A constant, the sequence's level, and the cycles and trend. The driver has the last
        one's integral.

        The level at an event is that of the sequence's *other* events. With the event counted
        too, a short sequence's events would seem to repel each other.
        """
        share, (sequence, time) = self._share, self._rows(target)
        level = (share.sizes - 1) / np.maximum(share.lengths, 1e-300)
        node = np.full(len(time), target)
        shape = share.base.at(time, node, sequence) if share.base else np.zeros(len(time))
        integrals = np.zeros(3)
        for spans, sign in ((self._windows(target), 1), (self._not_at_risk(target), -1)):
            parts = spans.lengths / np.maximum(share.lengths[spans.sequence], 1e-300)
            integrals += sign * np.r_[spans.duration, share.sizes[spans.sequence] @ parts, 0]
        return np.column_stack([np.ones(len(time)), level[sequence], shape]), integrals

    def quiet(self, target: int, source: int, delay: Delay) -> tuple[np.ndarray, np.ndarray]:
        """The sequence's level, but for a dip after each of the source's events; and the same with
        a dip before. A dip has the shape of one distribution of delays, and reaches zero."""
        share, points, spans = self._share, self._rows(target), self._windows(target)
        lengths, values, integrals = np.maximum(share.lengths, 1e-300), [], []
        for states in (self._past, self._future):
            dip, lost = states.of_nearest(source, points, spans, delay)
            values.append(
                ((share.sizes - 1) / lengths)[points.sequence] * (1 - dip / delay.peak).clip(0)
            )
            left = spans.lengths - lost * delay.seen(self.delays.step) / delay.peak
            integrals.append((share.sizes / lengths)[spans.sequence] @ left)
        return np.column_stack(values), np.array(integrals)

    def _pooled_by_target(self, points: Points, scored: np.ndarray) -> list[np.ndarray]:
        """In one scan, since one for each target would cost M·N."""
        node = self._space.shard.node[scored]
        order = np.argsort(node, kind="stable")
        states = self._past.at(POOLED, points.taken(scored))[order]
        nodes = len(self._share.observation.group_of)
        return np.split(states, np.searchsorted(node[order], np.arange(1, nodes)))

    def _windows(self, target: int) -> Spans:
        return self._share.observation.groups[self._share.observation.group_of[target]]

    def _not_at_risk(self, target: int) -> Spans:
        """In cascades: the target's observed time after it has fired."""
        if not self._share.are_cascades:
            return Spans.one_each(np.zeros(0), np.zeros(0))
        if (key := ("not at risk", target)) not in self._space.kept:
            (sequence, time), windows = self._trains.since_last(target), self._windows(target)
            near = windows.taken(np.isin(windows.sequence, sequence))
            after = Spans.union(Spans(sequence, time, np.full(len(time), np.inf)))
            self._space.kept[key] = near.intersection(after)
        return self._space.kept[key]

    def _integral(self, states: States, target: int, source: int) -> np.ndarray:
        key = states, int(self._share.observation.group_of[target]), source
        if key not in self._integrals:
            self._integrals[key] = states.integral(source, self._windows(target))
        found = self._integrals[key]
        if self._share.are_cascades:
            found = found - states.integral(source, self._not_at_risk(target))
        return found * self.delays.seen
