"""The branching construction: immigrants, then each generation's children."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hawkes_dist.events.marks import MarkTable
from hawkes_dist.model.baselines.product_rates import rates_of
from hawkes_dist.scan.backend import Parameters


class Draws(NamedTuple):
    """Events in no order. `run` says which of several independent simulations each belongs to."""

    time: np.ndarray
    node: np.ndarray
    run: np.ndarray
    mark: np.ndarray  # empty, for a model without marks

    @classmethod
    def joined(cls, parts: list[Draws]) -> Draws:
        nothing = cls(np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def take(self, rows: np.ndarray) -> Draws:
        return Draws(
            self.time[rows],
            self.node[rows],
            self.run[rows],
            self.mark[rows] if len(self.mark) else self.mark,
        )


class TooManyEventsError(Exception):
    """A simulation passed the number of events it was allowed."""


class _EdgesBySource:
    """Some edges, from which each parent draws its children's."""

    def __init__(
        self, numbers: np.ndarray, source: np.ndarray, alpha: np.ndarray, nodes: int
    ) -> None:
        """`numbers` are in order of source."""
        self._numbers, self._ceilings = numbers, np.cumsum(alpha[numbers])
        self.children = np.bincount(source[numbers], alpha[numbers], nodes)
        self._last = np.cumsum(np.bincount(source[numbers], minlength=nodes)) - 1

    def drawn(self, node: np.ndarray, random: np.random.Generator) -> np.ndarray:
        last = self._last[node]
        height = self._ceilings[last] - random.random(len(node)) * self.children[node]
        return self._numbers[np.minimum(np.searchsorted(self._ceilings, height), last)]


class Branching:
    """A low-rank part's components are further targets, numbered from M on. A child on one of them
    then draws its node from that component's column of U."""

    def __init__(
        self, at: Parameters, random: np.random.Generator, marks: MarkTable | None = None
    ) -> None:
        self._at, self._random, self._marks = at, random, marks
        self.base = rates_of(at)
        nodes = len(at.mu)
        kernel, target, source, alpha = _with_components(at)
        order = np.argsort(source, kind="stable")
        self._kernel, self._target, self._source = kernel[order], target[order], source[order]
        self._alpha = alpha[order]
        # Kernels with one mark exponent weigh a parent alike. Each group is known by its first.
        exponents = at.marks.exponents if at.marks else 0 * at.gamma
        self._groups = {
            k: _EdgesBySource(
                np.flatnonzero(exponents[self._kernel] == exponents[k]),
                self._source,
                self._alpha,
                nodes,
            )
            for k in np.unique(exponents, return_index=True)[1]
        }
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
        time = self._random.uniform(start, end, len(node))
        draws = Draws(time, node, self._runs(runs, len(node)), self._new_marks(len(node)))
        if not self.base.varies:
            return draws
        chance = self.base.at(draws.time, node, sequence) / peak[node]
        return draws.take(self._random.random(len(node)) < chance)

    def owed(self, decayed: np.ndarray, start: float, runs: int, within: float = np.inf) -> Draws:
        """The children still to come from a history that leaves the sums `decayed` at `start`."""
        soon = -np.expm1(-self._at.gamma * within)[:, None]
        sizes = self._random.poisson(
            self._alpha * (soon * decayed)[self._kernel, self._source] * runs
        )
        edge = np.repeat(np.arange(len(sizes)), sizes)
        return self._born(edge, start, self._runs(runs, len(edge)), within)

    def descendants(self, founders: Draws, end: float, most: float) -> tuple[Draws, Draws]:
        """The founders and their descendants up to `end`, and those just born beyond it."""
        inside, beyond, generation, count = [], [], founders, 0
        while len(generation.time):
            early = generation.time <= end
            beyond.append(generation.take(~early))
            inside.append(parents := generation.take(early))
            if (count := count + len(parents.time)) > most:
                raise TooManyEventsError
            generation = Draws.joined([self._children(parents, k, most) for k in self._groups])
        return Draws.joined(inside), Draws.joined(beyond)

    def _children(self, parents: Draws, group: int, most: float) -> Draws:
        edges, marks = self._groups[group], self._at.marks
        expected = edges.children[parents.node] * (marks.of(parents.mark, group) if marks else 1)
        if expected.sum() > 20 * most + 1e3:
            raise TooManyEventsError
        parent = np.repeat(np.arange(len(expected)), self._random.poisson(expected))
        edge = edges.drawn(parents.node[parent], self._random)
        return self._born(edge, parents.time[parent], parents.run[parent])

    def _born(
        self,
        edge: np.ndarray,
        parent_time: np.ndarray | float,
        run: np.ndarray,
        within: float = np.inf,
    ) -> Draws:
        gamma = self._at.gamma[self._kernel[edge]]
        # An exponential delay has no memory, so one that must be shorter is its remainder.
        delay = self._random.standard_exponential(len(edge)) / gamma % within
        node = self._target[edge].astype(np.int32)
        for component, ceilings in enumerate(self._columns, len(self._at.mu)):
            passed_on = np.flatnonzero(node == component)
            heights = self._random.random(len(passed_on)) * ceilings[-1]
            node[passed_on] = np.searchsorted(ceilings[:-1], heights, side="right")
        return Draws(parent_time + delay, node, run, self._new_marks(len(node)))

    def _new_marks(self, size: int) -> np.ndarray:
        return np.zeros(0) if self._marks is None else self._marks.drawn(self._random, size)

    def _runs(self, runs: int, size: int) -> np.ndarray:
        return self._random.integers(runs, size=size, dtype=np.int32)


def _with_components(at: Parameters) -> list[np.ndarray]:
    """The kernel, target, source and α of each edge, and of one from each source to a component."""
    listed = [at.edges.kernel, at.edges.target, at.edges.source, at.alpha]
    if at.factors is None:
        return listed
    children = at.factors.sources * at.factors.targets.sum(axis=1)[:, None]
    kernel, source, component = np.nonzero(children)
    target = len(at.mu) + kernel * at.factors.rank + component
    added = kernel, target, source, children[kernel, source, component]
    return [np.r_[own, more] for own, more in zip(listed, added, strict=True)]
