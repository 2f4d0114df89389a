"""Where the factors of a product baseline step, and how long each combination of bins lasts."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hawkes_dist.model.baselines.steps import Steps
from hawkes_dist.scan.device import HOST


@dataclass(frozen=True, eq=False)
class ProductLayout:
    """A `scan.shapes.Layout`, for some sequences. One factor at most follows their age."""

    factors: list[Steps]
    began: np.ndarray  # by sequence
    by_sequence: bool = False  # whether a last table, after the factors', has a bin for each

    @property
    def sizes(self) -> list[int]:
        return [factor.basis.size for factor in self.factors] + [len(self.began)] * self.by_sequence

    @property
    def age_edges(self) -> np.ndarray:
        """Of the age's bins, from -inf to inf. With no age there is one bin."""
        cuts = [factor.basis.jumps(0, np.inf) for factor in self.factors if factor.of_age]
        return np.concatenate([[-np.inf], *cuts, [np.inf]])

    def bins(self, time: np.ndarray, sequence: np.ndarray | int) -> np.ndarray:
        bins = np.empty((len(self.sizes), len(time)), np.int32)
        bins[len(self.factors) :] = sequence
        for row, factor in zip(bins, self.factors, strict=False):
            row[:] = factor.bins(time - self.began[sequence] if factor.of_age else time)
        return bins

    def grid(self, start: float, end: float) -> np.ndarray:
        """The window's edges, and between them every jump of a factor that follows the time."""
        on_time = [factor.basis for factor in self.factors if not factor.of_age]
        inside = np.concatenate([np.zeros(0), *(basis.jumps(start, end) for basis in on_time)])
        return np.r_[start, np.unique(inside[(start < inside) & (inside < end)]), end]

    def cells(
        self, starts: np.ndarray, ends: np.ndarray, sequences: np.ndarray | slice = slice(None)
    ) -> Cells:
        """Of some windows, which lie in these sequences: by default one in each."""
        grid, began = self.grid(starts.min(), ends.max()), self.began[sequences]
        bins = self.bins((grid[:-1] + grid[1:]) / 2, 0)[: len(self.factors)]
        of_age = np.array([factor.of_age for factor in self.factors], bool)
        bins[of_age] = 0
        distinct, cell = distinct_columns(bins)
        all_bins, durations, ages = [], [], []
        for number, (low, high) in enumerate(pairwise(self.age_edges)):
            opens, closes = (np.clip(began + age, starts, ends) for age in (low, high))
            covered = _covered(grid, opens, closes, np.ones(len(opens)))
            duration = HOST.add_up(cell, covered, distinct.shape[1])
            ages.append(_Age(opens, closes, duration > 0))
            all_bins.append(np.where(of_age[:, None], number, distinct)[:, duration > 0])
            durations.append(duration[duration > 0])
        windows = _Windows(sequences, grid, cell, ages) if self.by_sequence else None
        return Cells(self, np.hstack(all_bins), np.concatenate(durations), windows)


class _Age(NamedTuple):
    """The part of each window that lies in one bin of age."""

    opens: np.ndarray
    closes: np.ndarray
    reached: np.ndarray  # which combinations of the other factors' bins are cells at this age


class _Windows(NamedTuple):
    """The time that each sequence spends in each cell, as a matrix that is never formed.

    A product with it, or with its transpose, costs only the sequences plus the steps.
    """

    sequences: np.ndarray | slice
    grid: np.ndarray
    combination: np.ndarray  # of the bins, in each stretch of the grid
    ages: list[_Age]

    def durations(self, weights: np.ndarray) -> np.ndarray:
        """Of each cell, where each sequence's time counts by its weight."""
        parts = []
        for opens, closes, reached in self.ages:
            covered = _covered(self.grid, opens, closes, weights[self.sequences])
            parts.append(HOST.add_up(self.combination, covered, len(reached))[reached])
        return np.maximum(np.concatenate(parts), 1e-300)

    def integrals(self, rates: np.ndarray, size: int) -> np.ndarray:
        """Over each of `size` sequences' windows, of a rate for each cell."""
        found = np.zeros(size)
        for opens, closes, reached in self.ages:
            own = np.zeros(len(reached))
            own[reached], rates = np.split(rates, [reached.sum()])
            primitive = np.r_[0, np.cumsum(own[self.combination] * np.diff(self.grid))]
            at_closes, at_opens = (np.interp(t, self.grid, primitive) for t in (closes, opens))
            found += HOST.add_up(np.arange(size)[self.sequences], at_closes - at_opens, size)
        return found


class Cells:
    """The combinations of the factors' bins that some windows reach, and the time in each."""

    def __init__(
        self,
        layout: ProductLayout,
        bins: np.ndarray,
        durations: np.ndarray,
        windows: _Windows | None,
    ) -> None:
        self.layout, self.bins, self.durations, self._windows = layout, bins, durations, windows
        self._groups: dict[tuple[int, ...], tuple[np.ndarray, np.ndarray]] = {}

    def given(self, tables: list[np.ndarray]) -> Cells:
        """For the factors' tables alone, with any table by sequence taken into the durations."""
        if self._windows is None:
            return self
        weighted = copy(self)
        weighted.durations, weighted._windows = self._windows.durations(tables[-1][0]), None
        return weighted

    def integrals(self, tables: list[np.ndarray]) -> np.ndarray:
        """Of the tables' product: for each node, or one for them all."""
        weights, group, _, by_node = self.given(tables)._parts(tables[: len(self.bins)])
        return by_node @ HOST.add_up(group, weights, by_node.shape[1])

    def expected(
        self, tables: list[np.ndarray], levels: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The events that nodes at these levels expect in each cell, and in each table entry."""
        from scipy.sparse import csr_array

        if self._windows is not None:
            cells, last = self.given(tables), tables[-1]
            by_cell, by_entry = cells.expected(tables[:-1], levels)
            by_sequence = self._windows.integrals(by_cell / cells.durations, last.size)
            return by_cell, [*by_entry, last * by_sequence]
        weights, group, distinct, by_node = self._parts(tables)
        by_node = by_node * (levels[:, None] if len(by_node) > 1 else levels.sum())
        by_cell = weights * by_node.sum(axis=0)[group]
        by_node *= HOST.add_up(group, weights, by_node.shape[1])
        own_bins, groups, by_entry = iter(distinct), by_node.shape[1], []
        for table, bins in zip(tables, self.bins, strict=True):
            if len(table) == 1:
                by_entry.append(HOST.add_up(bins, by_cell, table.size)[None])
            else:
                entries = np.ones(groups), (np.arange(groups), next(own_bins))
                by_entry.append(by_node @ csr_array(entries, (groups, table.shape[1])))
        return by_cell, by_entry

    def grouped(self, factors: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The distinct combinations of these factors' bins, and which of them each cell has."""
        if factors not in self._groups:
            self._groups[factors] = distinct_columns(self.bins[list(factors)])
        return self._groups[factors]

    def _parts(self, tables: list[np.ndarray]) -> tuple[np.ndarray, ...]:
        """Tables that all nodes share go into a weight for each cell. Only the others cost M."""
        own = tuple(number for number, table in enumerate(tables) if len(table) > 1)
        weights, (distinct, group) = self.durations, self.grouped(own)
        by_node = np.ones((1, distinct.shape[1]))
        for number, table in enumerate(tables):
            if number in own:
                by_node = by_node * table[:, distinct[own.index(number)]]
            else:
                weights = weights * table[0, self.bins[number]]
        return weights, group, distinct, by_node


def distinct_columns(bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `np.unique(axis=1)` with its inverse, which is far slower."""
    group, first = np.zeros(bins.shape[1], np.int64), np.zeros(min(bins.shape[1], 1), np.int64)
    for row in bins:
        keys = group * (int(row.max(initial=0)) + 1) + row
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return bins[:, first], group


def _covered(
    grid: np.ndarray, starts: np.ndarray, ends: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The time that the windows together spend in each stretch of a grid, each by its weight."""
    size = len(grid) - 1
    first, last = (np.searchsorted(grid[1:-1], time, side="right") for time in (starts, ends))
    across = weights * (last > first)
    covered = HOST.add_up(first, weights * (np.minimum(ends, grid[first + 1]) - starts), size)
    covered += HOST.add_up(last, across * (ends - grid[last]), size)
    opened, closed = (HOST.add_up(at, across, size + 1)[:size] for at in (first + 1, last))
    return covered + np.cumsum(opened - closed) * np.diff(grid)
