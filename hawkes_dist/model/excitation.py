"""The structures that α can have: maps from free parameters to each edge's count of children.

An edge's count is α times its source's exposure: the events that the edge is expected to cause in
the data. `fitting.parameterization` divides by the exposure, and gives α to a backend.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hawkes_dist.model.edges import Edges
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import Device

_FACTORING_STEPS = 200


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
class LowRank(Structure):
    """counts[k] = U[k]·V[k]ᵀ·R / N, where x² holds U and then V, each (kernels, nodes, R).

    With the factor R / N, a component that explains N / R events has columns that each add up to
    N / R. So an entry of U or V is itself about a count, and has the scale of an edge's.
    """

    rank: int
    events: int

    separable = False

    def counts(self, x: Array, edges: Edges, kernels: int, device: Device) -> Array:
        targets, sources = self._factors(x, kernels)
        products = (targets @ sources.swapaxes(1, 2)).reshape(-1)[edges.flat]
        return products * (self.rank / self.events)

    def pull_back(
        self, x: Array, edges: Edges, kernels: int, grad_counts: Array, device: Device
    ) -> Array:
        targets, sources = self._factors(x, kernels)
        gradient = edges.dense(grad_counts, kernels, device)
        grad_factors = device.xp.stack([gradient @ sources, gradient.swapaxes(1, 2) @ targets])
        return 2 * x * (grad_factors.reshape(-1) * (self.rank / self.events))

    def from_edge_list(self, x: Array, edges: Edges, kernels: int, device: Device) -> Array:
        """By Lee and Seung's (2001) multiplicative updates for the Poisson divergence."""
        xp, nodes = device.xp, edges.nodes
        counts = edges.dense(x**2, kernels, device) + 1e-3
        noise = np.random.default_rng(0).uniform(0.5, 1.5, (2, kernels, nodes, self.rank))
        targets, sources = device.put(noise)
        for _ in range(_FACTORING_STEPS):
            ratio = counts / (targets @ sources.swapaxes(1, 2))
            targets = targets * (ratio @ sources) / sources.sum(1)[:, None]
            ratio = counts / (targets @ sources.swapaxes(1, 2))
            sources = sources * (ratio.swapaxes(1, 2) @ targets) / targets.sum(1)[:, None]
        # Give both sides the same sums, and lift them off zero, where they would stick.
        size = xp.sqrt(targets.sum(1) * sources.sum(1) * (self.events / self.rank))[:, None]
        sides = [size * (side / side.sum(1)[:, None] + 0.01 / nodes) for side in (targets, sources)]
        return xp.sqrt(xp.stack(sides)).reshape(-1)

    def count_parameters(self, nonzero_edges: int, kernels: int, nodes: int) -> int:
        return min(nonzero_edges, kernels * self.rank * (2 * nodes - self.rank))

    def fingerprint(self) -> dict[str, Any]:
        return {"rank": self.rank}

    def _factors(self, x: Array, kernels: int) -> Array:
        return x.reshape(2, kernels, -1, self.rank) ** 2


def structure_for(rank: int | None, events: int) -> Structure:
    return EdgeList() if rank is None else LowRank(rank, events)
