"""α summed over the kernels: who excites whom, and by how much."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hawkes_dist.scan.device import HOST


class Pairs(NamedTuple):
    """The matrix [target, source] is the listed weights plus left·rightᵀ."""

    target: np.ndarray  # rising
    source: np.ndarray
    weight: np.ndarray
    left: np.ndarray  # (nodes, components); with no low-rank part there are no components
    right: np.ndarray

    @property
    def nodes(self) -> int:
        return len(self.left)

    @property
    def components(self) -> int:
        return self.left.shape[1]

    def strongest(self, most: int) -> list[tuple[int, int, float]]:
        """(target, source, weight), falling."""
        target, source, weight = self.target, self.source, self.weight
        if self.components:
            listed = target * self.nodes + source
            flat = HOST.union(listed, self._strongest_products(most))
            target, source = np.divmod(flat, self.nodes)
            weight = (self.left[target] * self.right[source]).sum(axis=1)
            weight[np.searchsorted(flat, listed)] += self.weight
        order = np.argsort(-weight, kind="stable")[:most]
        return [(int(target[n]), int(source[n]), float(weight[n])) for n in order if weight[n]]

    def block(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """A small part of the matrix, for distinct targets and distinct sources."""
        row, column = np.full((2, self.nodes), -1)
        row[targets], column[sources] = np.arange(len(targets)), np.arange(len(sources))
        row, column = row[self.target], column[self.source]
        inside = (row >= 0) & (column >= 0)
        block = self.left[targets] @ self.right[sources].T
        block[row[inside], column[inside]] += self.weight[inside]
        return block

    def coarse(self, cell: np.ndarray) -> np.ndarray:
        """With each node in a cell: the strongest edge or component between each two cells."""
        size = cell.max() + 1
        view, (left, right) = np.zeros((size, size)), np.zeros((2, size, self.components))
        np.maximum.at(view, (cell[self.target], cell[self.source]), self.weight)
        np.maximum.at(left, cell, self.left)
        np.maximum.at(right, cell, self.right)
        return np.maximum(view, (left[:, None] * right).max(axis=2, initial=0))

    def children(self) -> np.ndarray:
        """Of one event on each node."""
        return HOST.add_up(self.source, self.weight, self.nodes) + self.right @ self.left.sum(0)

    def diagonal(self) -> np.ndarray:
        own = self.weight * (self.source == self.target)
        return HOST.add_up(self.source, own, self.nodes) + (self.left * self.right).sum(axis=1)

    def _strongest_products(self, most: int) -> np.ndarray:
        """Rising target·M + source. Rows are read in order of a bound, until none can matter."""
        bounds = self.left @ self.right.max(axis=0)
        flat, weight = np.zeros(0, np.int64), np.zeros(0)
        for target in np.argsort(-bounds):
            if len(flat) == most and bounds[target] <= weight.min():
                break
            row = self.right @ self.left[target]
            best = np.argpartition(-row, min(most, self.nodes - 1))[:most]
            flat, weight = np.r_[flat, target * self.nodes + best], np.r_[weight, row[best]]
            kept = np.argsort(-weight)[:most]
            flat, weight = flat[kept], weight[kept]
        return np.sort(flat)
