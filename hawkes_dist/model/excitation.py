"""The structures that α can have."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from hawkes_dist.scan.carry import Array


@dataclass(frozen=True, eq=False)
class Edges:
    """A set of α's entries, with the index arrays that a solver groups them by."""

    flat: Array
    nodes: int

    def __len__(self) -> int:
        return len(self.flat)

    @cached_property
    def kernel(self) -> Array:
        return self.flat // self.nodes**2

    @cached_property
    def target(self) -> Array:
        return self.flat // self.nodes - self.kernel * self.nodes

    @cached_property
    def column(self) -> Array:
        """kernel·M + source: a position in the flat exposure."""
        return self.flat - (self.target + self.kernel * (self.nodes - 1)) * self.nodes

    @property
    def diagonal(self) -> Array:
        return self.column - self.kernel * self.nodes == self.target
