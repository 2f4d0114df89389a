"""α as a list of edges and perhaps a low-rank part, as models hold it and analyses read it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hawkes_dist import machine
from hawkes_dist.errors import InputError
from hawkes_dist.model.pairs import Pairs
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.factors import Factors


@dataclass(frozen=True, eq=False)
class Weights:
    edges: Edges
    values: np.ndarray
    kernels: int
    factors: Factors | None = None

    @classmethod
    def of(
        cls,
        flat: np.ndarray,
        values: np.ndarray,
        kernels: int,
        nodes: int,
        factors: Factors | None = None,
    ) -> Weights:
        """From distinct positions in the flat α, in any order. Zeros are left out."""
        kept = np.flatnonzero(values)
        kept = kept[np.argsort(flat[kept], kind="stable")]
        return cls(Edges(flat[kept], nodes), values[kept], kernels, factors)

    @classmethod
    def from_dense(cls, alpha: np.ndarray) -> Weights:
        flat = np.flatnonzero(alpha)
        return cls(Edges(flat, alpha.shape[-1]), alpha.reshape(-1)[flat], len(alpha))

    def __len__(self) -> int:
        """The listed edges."""
        return len(self.values)

    @property
    def nodes(self) -> int:
        return self.edges.nodes

    def count_nonzero(self) -> int:
        """α's entries above zero, with those of any low-rank part."""
        if self.factors is None:
            return len(self)
        listed = self.factors.entries(self.edges.kernel, self.edges.target, self.edges.source)
        count = np.count_nonzero(listed == 0)
        for sides in zip(*self.factors, strict=True):  # nodes with the same zeros count alike
            (targets, rows), (sources, columns) = (
                np.unique(side > 0, axis=0, return_counts=True) for side in sides
            )
            count += sum(
                n * columns[sources @ row].sum() for row, n in zip(targets, rows, strict=True)
            )
        return int(count)

    def dense(self) -> np.ndarray:
        """As [kernel, target, source]."""
        self._require_room("As a dense array", 8)
        alpha = self.edges.dense(self.values, self.kernels, HOST)
        return alpha if self.factors is None else np.add(alpha, self.factors.dense(), out=alpha)

    def folded(self, shares: np.ndarray | None) -> Weights | None:
        """The one slice A, if α[k] = shares[k]·A."""
        if shares is None or len(shares) != self.kernels:
            return None
        pairs, factors, best = self.pairs(), self.factors, int(shares.argmax())
        flat = pairs.target * self.nodes + pairs.source
        if factors is not None:
            factors = Factors(factors.targets[[best]], factors.sources[[best]] / shares[best])
        weight = pairs.weight / shares.sum()
        own = weight[np.searchsorted(flat, self.edges.pair)]
        if not np.allclose(self.values, shares[self.edges.kernel] * own, rtol=1e-9, atol=0):
            return None
        return Weights(Edges(flat, self.nodes), weight, 1, factors)

    def listed(self) -> Weights:
        """The same α, with any low-rank part multiplied out into edges."""
        if self.factors is None:
            return self
        self._require_room("As a list of all its entries", 64)
        return Weights.from_dense(self.dense())

    def offspring(self) -> np.ndarray:
        """The expected children of one event, by kernel and source."""
        return self.edges.offspring(self.values, self.factors, self.kernels, HOST)

    def pairs(self) -> Pairs:
        flat, weight = self.edges.flat, self.values
        if self.kernels > 1:
            flat, group = np.unique(self.edges.pair, return_inverse=True)
            weight = HOST.add_up(group, weight, len(flat))
        left, right = map(np.hstack, self.factors or np.zeros((2, 1, self.nodes, 0)))
        return Pairs(*np.divmod(flat, self.nodes), weight, left, right)

    def on_nodes(self, places: np.ndarray) -> Weights:
        """Renumbered, so that node n is the old `places[n]`; or has no edges, if that is -1."""
        number, size = np.full(self.nodes, -1), len(places)
        number[places[places >= 0]] = np.flatnonzero(places >= 0)
        target, source = number[self.edges.target], number[self.edges.source]
        kept = (target >= 0) & (source >= 0)
        flat = (self.edges.kernel * size + target) * size + source
        factors = self.factors and self.factors.mapped(
            lambda side: side[:, places] * (places >= 0)[:, None]
        )
        return Weights.of(flat[kept], self.values[kept], self.kernels, size, factors)

    def _require_room(self, form: str, bytes_an_entry: int) -> None:
        size = bytes_an_entry * self.kernels * self.nodes**2
        if size > machine.memory() / 2:
            mend = "model.edges(), which lists the entries that are not zero"
            if self.factors is not None:
                mend = "model.factors() and model.edges(low_rank=False), which hold all of it"
            raise InputError(
                f"{form}, the alpha of {self.nodes:,} nodes takes {machine.show_bytes(size)}, and "
                f"there is {machine.show_bytes(machine.memory())} of memory. Use {mend}."
            )
