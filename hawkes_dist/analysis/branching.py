"""The branching construction: immigrants, then each generation's children."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hawkes_dist.model.alignment import edge_parts
from hawkes_dist.model.baselines.product_rates import rates_of
from hawkes_dist.scan.backend import Parameters


class Draws(NamedTuple):
    """Events in no order. `run` says which of several independent simulations each belongs to."""

    time: np.ndarray
    node: np.ndarray
    run: np.ndarray

    @classmethod
    def joined(cls, parts: list[Draws]) -> Draws:
        nothing = cls(np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int32))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def take(self, rows: np.ndarray) -> Draws:
        return Draws(self.time[rows], self.node[rows], self.run[rows])


class TooManyEventsError(Exception):
    """A simulation passed the number of events it was allowed."""


class Branching:
    """A low-rank part's components are further targets, numbered from M on. A child on one of them
    then draws its node from that component's column of U."""

    def __init__(self, at: Parameters, random: np.random.Generator) -> None:
        self._at = at
        self.base = rates_of(at)
        self._random = random
        nodes = len(at.mu)
        kernel, target, source, alpha = _with_components(at)
        order = np.argsort(source, kind="stable")
        self._kernel, self._target, self._source = kernel[order], target[order], source[order]
        self._alpha = alpha[order]
        self._children = np.bincount(self._source, self._alpha, nodes)
        self._ceilings = np.cumsum(self._alpha)
        self._last_edge = np.cumsum(np.bincount(self._source, minlength=nodes)) - 1
        targets = np.hstack(at.factors.targets) if at.factors else np.zeros((nodes, 0))
        self._columns = targets.T.cumsum(axis=1)

    def immigrants(
        self, start: float, end: float, runs: int, most: float, sequence: int = 0
    ) -> Draws:
        """Drawn at each node's peak rate, and thinned to its rate at the time."""
        peak = self.base.peak(start, end, sequence)
        if peak.sum() * (end - start) * runs > 20 * most + 1e3:
            raise TooManyEventsError
        counts = self._random.poisson(peak * (end - start) * runs)
        node = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        draws = Draws(
            self._random.uniform(start, end, len(node)), node, self._runs(runs, len(node))
        )
        if not self.base.varies:
            return draws
        chance = self.base.at(draws.time, node, sequence) / peak[node]
        return draws.take(self._random.random(len(node)) < chance)

    def owed(self, decayed: np.ndarray, start: float, runs: int) -> Draws:
        """The children still to come from a history that leaves the sums `decayed` at `start`."""
        sizes = self._random.poisson(self._alpha * decayed[self._kernel, self._source] * runs)
        edge = np.repeat(np.arange(len(sizes)), sizes)
        return self._born(edge, start, self._runs(runs, len(edge)))

    def descendants(self, founders: Draws, end: float, most: float) -> tuple[Draws, Draws]:
        """The founders and their descendants up to `end`, and those just born beyond it."""
        inside, beyond, generation, count = [], [], founders, 0
        while len(generation.time):
            early = generation.time <= end
            beyond.append(generation.take(~early))
            inside.append(parents := generation.take(early))
            count = count + len(parents.time)
            expected = self._children[parents.node]
            if count > most or expected.sum() > 20 * most + 1e3:
                raise TooManyEventsError
            parent = np.repeat(np.arange(len(expected)), self._random.poisson(expected))
            last = self._last_edge[parents.node[parent]]
            height = self._ceilings[last] - self._random.random(len(parent)) * expected[parent]
            edge = np.minimum(np.searchsorted(self._ceilings, height), last)
            generation = self._born(edge, parents.time[parent], parents.run[parent])
        return Draws.joined(inside), Draws.joined(beyond)

    def _born(self, edge: np.ndarray, parent_time: np.ndarray | float, run: np.ndarray) -> Draws:
        delay = self._random.standard_exponential(len(edge)) / self._at.gamma[self._kernel[edge]]
        node = self._target[edge].astype(np.int32)
        for component, ceilings in enumerate(self._columns, len(self._at.mu)):
            passed_on = np.flatnonzero(node == component)
            heights = self._random.random(len(passed_on)) * ceilings[-1]
            node[passed_on] = np.searchsorted(ceilings[:-1], heights, side="right")
        return Draws(parent_time + delay, node, run)

    def _runs(self, runs: int, size: int) -> np.ndarray:
        return self._random.integers(runs, size=size, dtype=np.int32)


def _with_components(at: Parameters) -> list[np.ndarray]:
    """The kernel, target, source and α of each edge, and of one from each source to a component."""
    listed = [*edge_parts(at), at.alpha]
    if at.factors is None:
        return listed
    children = at.factors.sources * at.factors.targets.sum(axis=1)[:, None]
    kernel, source, component = np.nonzero(children)
    target = len(at.mu) + kernel * at.factors.rank + component
    added = kernel, target, source, children[kernel, source, component]
    return [np.r_[own, more] for own, more in zip(listed, added, strict=True)]
