"""Base rates that are a product of step functions: μ_p(t) = mu[p]·scale[p]·Π_f table_f[p, bin]."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple, Protocol

import numpy as np

from hawkes_dist.scan.carry import Array


class Layout(Protocol):
    """Where each factor's steps lie."""

    @property
    def sizes(self) -> list[int]:
        """Each factor's number of bins."""

    def bins(self, time: np.ndarray, sequence: np.ndarray) -> np.ndarray:
        """The bin of each factor at each time of a sequence: (factors, times)."""


class Shapes(NamedTuple):
    layout: Layout
    tables: list[np.ndarray]  # each has a row for every node, or one for them all
    scale: np.ndarray  # by node

    @property
    def size(self) -> int:
        return len(self.scale) + sum(table.size for table in self.tables)

    @classmethod
    def ones(cls, layout: Layout, nodes: int) -> Shapes:
        return cls(layout, [np.ones((1, size)) for size in layout.sizes], np.ones(nodes))

    def with_first(self, tables: list[np.ndarray]) -> Shapes:
        return self._replace(tables=[*tables, *self.tables[len(tables) :]])

    def times_by_sequence(self, factors: np.ndarray) -> Shapes:
        """For a layout whose last table has a bin for each sequence."""
        return self._replace(tables=[*self.tables[:-1], self.tables[-1] * factors])

    def flat(self) -> np.ndarray:
        return np.concatenate([self.scale, *(table.ravel() for table in self.tables)])

    @classmethod
    def from_flat(cls, layout: Layout, rows: Sequence[int], flat: Array) -> Shapes:
        """Views of `flat`, for tables with these numbers of rows."""
        sizes = [count * bins for count, bins in zip(rows, layout.sizes, strict=True)]
        cuts = list(accumulate(sizes, initial=len(flat) - sum(sizes)))
        tables = [flat[a:b].reshape(n, -1) for n, (a, b) in zip(rows, pairwise(cuts), strict=True)]
        return cls(layout, tables, flat[: cuts[0]])

    def on_nodes(self, places: np.ndarray) -> Shapes:
        tables = [table if len(table) == 1 else table[places] for table in self.tables]
        return Shapes(self.layout, tables, self.scale[places])
