"""A low-rank part of α: α[k] has U[k]·V[k]ᵀ added to its edges."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from hawkes_dist.scan.carry import Array


class Factors(NamedTuple):
    """Each of shape (kernels, nodes, rank). A point's later kernels may have none."""

    targets: Array  # U
    sources: Array  # V

    @property
    def rank(self) -> int:
        return self.targets.shape[2]

    @property
    def size(self) -> int:
        """Of both together."""
        return 2 * len(self.targets) * self.targets.shape[1] * self.rank

    def mapped(self, transform: Callable[[Array], Array]) -> Factors:
        return Factors(transform(self.targets), transform(self.sources))

    def dense(self) -> Array:
        """As [kernel, target, source]."""
        return self.targets @ self.sources.swapaxes(1, 2)

    def entries(self, kernel: Array, target: Array, source: Array) -> Array:
        return (self.targets[kernel, target] * self.sources[kernel, source]).sum(1)

    def offspring(self) -> Array:
        """The expected children of one event, by kernel and source."""
        return (self.sources @ self.targets.sum(1)[:, :, None])[:, :, 0]

    def children(self, exposure: Array) -> Array:
        """By kernel and target, of events with this exposure by kernel and source."""
        reached = exposure[: len(self.sources), None] @ self.sources
        return (self.targets @ reached.swapaxes(1, 2))[:, :, 0]
