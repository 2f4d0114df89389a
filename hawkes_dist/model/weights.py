"""α as a list of its non-zero entries, which is how models hold it and analyses read it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkes_dist import machine
from hawkes_dist.errors import InputError
from hawkes_dist.model.edges import Edges
from hawkes_dist.scan.device import HOST


class Pairs(NamedTuple):
    """α summed over the kernels, for each pair of nodes that has any. By target, then source."""

    target: np.ndarray
    source: np.ndarray
    weight: np.ndarray
    nodes: int

    def strongest(self, most: int) -> list[tuple[int, int, float]]:
        """(target, source, weight), falling."""
        order = np.argsort(-self.weight, kind="stable")[:most]
        return [(int(self.target[n]), int(self.source[n]), float(self.weight[n])) for n in order]

    def block(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """A small part of the matrix, for distinct targets and distinct sources."""
        row, column = np.full((2, self.nodes), -1)
        row[targets], column[sources] = np.arange(len(targets)), np.arange(len(sources))
        row, column = row[self.target], column[self.source]
        inside = (row >= 0) & (column >= 0)
        block = np.zeros((len(targets), len(sources)))
        block[row[inside], column[inside]] = self.weight[inside]
        return block

    def children(self) -> np.ndarray:
        """Of one event on each node."""
        return HOST.add_up(self.source, self.weight, self.nodes)


@dataclass(frozen=True, eq=False)
class Weights:
    edges: Edges
    values: np.ndarray
    kernels: int

    @classmethod
    def of(cls, flat: np.ndarray, values: np.ndarray, kernels: int, nodes: int) -> Weights:
        """From distinct positions in the flat α, in any order. Zeros are left out."""
        kept = np.flatnonzero(values)
        kept = kept[np.argsort(flat[kept], kind="stable")]
        return cls(Edges(flat[kept], nodes), values[kept], kernels)

    @classmethod
    def from_dense(cls, alpha: np.ndarray) -> Weights:
        flat = np.flatnonzero(alpha)
        return cls(Edges(flat, alpha.shape[-1]), alpha.reshape(-1)[flat], len(alpha))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def nodes(self) -> int:
        return self.edges.nodes

    def dense(self) -> np.ndarray:
        """As [kernel, target, source]."""
        size = 8 * self.kernels * self.nodes**2
        if size > machine.memory() / 2:
            raise InputError(
                f"As a dense array, the alpha of {self.nodes:,} nodes takes "
                f"{machine.show_bytes(size)}, and there is {machine.show_bytes(machine.memory())} "
                "of memory. Use model.edges(), which lists the entries that are not zero."
            )
        return self.edges.dense(self.values, self.kernels, HOST)

    def offspring(self) -> np.ndarray:
        """The expected children of one event, by kernel and source."""
        sums = HOST.add_up(self.edges.column, self.values, self.kernels * self.nodes)
        return sums.reshape(self.kernels, self.nodes)

    def pairs(self) -> Pairs:
        flat, weight = self.edges.flat, self.values
        if self.kernels > 1:
            flat, group = np.unique(flat % self.nodes**2, return_inverse=True)
            weight = HOST.add_up(group, weight, len(flat))
        return Pairs(*np.divmod(flat, self.nodes), weight, self.nodes)

    def on_nodes(self, places: np.ndarray) -> Weights:
        """Renumbered, so that node n is the old `places[n]`; or has no edges, if that is -1."""
        number, size = np.full(self.nodes, -1), len(places)
        number[places[places >= 0]] = np.flatnonzero(places >= 0)
        target, source = number[self.edges.target], number[self.edges.source]
        kept = (target >= 0) & (source >= 0)
        flat = (self.edges.kernel * size + target) * size + source
        return Weights.of(flat[kept], self.values[kept], self.kernels, size)
