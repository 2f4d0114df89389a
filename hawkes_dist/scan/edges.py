"""Sets of α's entries."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import Device
from hawkes_dist.scan.factors import Factors


@dataclass(frozen=True, eq=False)
class Edges:
    """Some entries of α[kernel, target, source], with the indices that group them."""

    flat: Array  # rising: (kernel·M + target)·M + source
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
    def source(self) -> Array:
        return self.column - self.kernel * self.nodes

    @property
    def diagonal(self) -> Array:
        """Which are self-edges."""
        return self.source == self.target

    def dense(self, values: Array, kernels: int, device: Device) -> Array:
        """A value for each edge, as [kernel, target, source] with zeros elsewhere."""
        matrices = device.zeros(kernels * self.nodes**2)
        matrices[self.flat] = values
        return matrices.reshape(kernels, self.nodes, self.nodes)

    def offspring(
        self, alpha: Array, factors: Factors | None, kernels: int, device: Device
    ) -> Array:
        """The expected children of one event by kernel and source, through edges and factors."""
        sums = device.add_up(self.column, alpha, kernels * self.nodes).reshape(kernels, self.nodes)
        if factors is not None:
            sums[: len(factors.sources)] += factors.offspring()
        return sums
