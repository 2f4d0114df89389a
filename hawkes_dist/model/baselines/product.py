"""Where the factors of a product baseline step, and how long each combination of bins lasts."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hawkes_dist.model.baselines.steps import Steps
from hawkes_dist.scan.device import HOST


@dataclass(frozen=True, eq=False)
class ProductLayout:
    """A `scan.shapes.Layout`, for some sequences. One factor at most follows their age."""

    factors: list[Steps]
    began: np.ndarray  # by sequence

    @property
    def sizes(self) -> list[int]:
        return [factor.basis.size for factor in self.factors]

    @property
    def age_edges(self) -> np.ndarray:
        """Of the age's bins, from -inf to inf. With no age there is one bin."""
        cuts = [factor.basis.jumps(0, np.inf) for factor in self.factors if factor.of_age]
        return np.concatenate([[-np.inf], *cuts, [np.inf]])

    def bins(self, time: np.ndarray, sequence: np.ndarray | int) -> np.ndarray:
        bins = np.empty((len(self.factors), len(time)), np.int32)
        for row, factor in zip(bins, self.factors, strict=True):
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
        """Of a window in each of these sequences."""
        grid, began = self.grid(starts.min(), ends.max()), self.began[sequences]
        bins = self.bins((grid[:-1] + grid[1:]) / 2, 0)
        of_age = np.array([factor.of_age for factor in self.factors])
        bins[of_age] = 0
        distinct, cell = distinct_columns(bins)
        all_bins, durations = [], []
        for number, (low, high) in enumerate(pairwise(self.age_edges)):
            covered = _covered(grid, *(np.clip(began + age, starts, ends) for age in (low, high)))
            duration = HOST.add_up(cell, covered, distinct.shape[1])
            all_bins.append(np.where(of_age[:, None], number, distinct)[:, duration > 0])
            durations.append(duration[duration > 0])
        return Cells(self, np.hstack(all_bins), np.concatenate(durations))


class Cells:
    """The combinations of bins that some windows reach, with the time spent in each."""

    def __init__(self, layout: ProductLayout, bins: np.ndarray, durations: np.ndarray) -> None:
        self.layout, self.bins, self.durations = layout, bins, durations
        self._groups: dict[tuple[int, ...], tuple[np.ndarray, np.ndarray]] = {}

    def integrals(self, tables: list[np.ndarray]) -> np.ndarray:
        """Of the tables' product: for each node, or one for them all."""
        weights, group, _, by_node = self._parts(tables)
        return by_node @ HOST.add_up(group, weights, by_node.shape[1])

    def expected(
        self, tables: list[np.ndarray], levels: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The events that nodes at these levels expect in each cell, and in each table entry."""
        from scipy.sparse import csr_array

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


def _covered(grid: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The time that the windows together spend in each stretch of a grid."""
    size = len(grid) - 1
    first, last = (np.searchsorted(grid[1:-1], time, side="right") for time in (starts, ends))
    apart = last > first
    covered = HOST.add_up(first, np.minimum(ends, grid[first + 1]) - starts, size)
    covered += HOST.add_up(last[apart], (ends - grid[last])[apart], size)
    opened, closed = (np.bincount(at[apart], minlength=size) for at in (first + 1, last))
    return covered + np.cumsum(opened - closed) * np.diff(grid)
