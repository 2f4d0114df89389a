"""The structures that α can have: maps from free parameters to each edge's count of children.

An edge's count is α times its source's exposure: the events that the edge is expected to cause in
the data. `fitting.parameterization` divides by the exposure, and gives α to a backend.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from hawkes_dist.components.low_rank import LowRank, gradient_in_factors
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import Device
from hawkes_dist.scan.edges import Edges


class Structure(ABC):
    """The free parameters are a flat vector x of square roots, so no count can turn negative."""

    # Whether each entry of x is one edge's own. Then edges can be opened and dropped one by one,
    # and the loss is convex in x². Otherwise the edges are fixed, and the fit starts from an
    # edge list's through `from_edge_list`.
    separable: ClassVar[bool]

    @abstractmethod
    def counts(self, x: Array, edges: Edges, kernels: int, device: Device) -> Array:
        """Each edge's count."""

    @abstractmethod
    def pull_back(
        self, x: Array, edges: Edges, kernels: int, grad_counts: Array, device: Device
    ) -> Array:
        """A gradient in the edges' counts as a gradient in x."""

    @abstractmethod
    def from_edge_list(self, x: Array, edges: Edges, kernels: int, device: Device) -> Array:
        """Free parameters whose counts are near x², on these edges."""

    @abstractmethod
    def count_parameters(self, nonzero_edges: int, kernels: int, nodes: int) -> int:
        """The degrees of freedom in a fitted α."""

    @abstractmethod
    def fingerprint(self) -> dict[str, Any]:
        """What tells this structure from the others. Checkpoints store these names."""


class EdgeList(Structure):
    """count = x², for each edge. A dense α is the list of all edges."""

    separable = True

    def counts(self, x: Array, edges: Edges, kernels: int, device: Device) -> Array:
        return x**2

    def pull_back(
        self, x: Array, edges: Edges, kernels: int, grad_counts: Array, device: Device
    ) -> Array:
        return 2 * x * grad_counts

    def from_edge_list(self, x: Array, edges: Edges, kernels: int, device: Device) -> Array:
        return x

    def count_parameters(self, nonzero_edges: int, kernels: int, nodes: int) -> int:
        return nonzero_edges

    def fingerprint(self) -> dict[str, Any]:
        return {"rank": None}


@dataclass(frozen=True)
class LowRankOnEdges(Structure):
    """The entries of a low-rank product at some edges, for a mask or a penalty that needs them."""

    whole: LowRank

    separable = False

    def counts(self, x: Array, edges: Edges, kernels: int, device: Device) -> Array:
        factors = self.whole.counts(self._shaped(x, kernels))
        return factors.entries(edges.kernel, edges.target, edges.source)

    def pull_back(
        self, x: Array, edges: Edges, kernels: int, grad_counts: Array, device: Device
    ) -> Array:
        x = self._shaped(x, kernels)
        gradient = gradient_in_factors(self.whole.counts(x), edges, grad_counts, device)
        return self.whole.pull_back(x, gradient, device).reshape(-1)

    def from_edge_list(self, x: Array, edges: Edges, kernels: int, device: Device) -> Array:
        return self.whole.from_edge_list(x**2, edges, kernels, device).reshape(-1)

    def count_parameters(self, nonzero_edges: int, kernels: int, nodes: int) -> int:
        return min(nonzero_edges, self.whole.count_parameters(kernels, nodes))

    def fingerprint(self) -> dict[str, Any]:
        return {"rank": self.whole.rank}

    def _shaped(self, x: Array, kernels: int) -> Array:
        return x.reshape(2, kernels, -1, self.whole.rank)
