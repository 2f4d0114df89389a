"""The free parameters of a low-rank matrix of counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import Device
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.factors import Factors

_FACTORING_STEPS = 200  # they take no pass, and give only a start


@dataclass(frozen=True)
class Factorisation:
    """counts[k] = U[k]·V[k]ᵀ·R / N, where x² holds U and then V, each (kernels, nodes, R).

    With the factor R / N, a component that explains N / R events has columns that each add up to
    N / R. So an entry of U or V is itself about a count, and has the scale of an edge's.
    """

    rank: int
    events: int

    def counts(self, x: Array) -> Factors:
        """Whose product is each pair's count of children."""
        return Factors(x[0] ** 2, x[1] ** 2 * (self.rank / self.events))

    def count_per_square(self, x: Array, device: Device) -> Array:
        """The children that an entry stands for when its x² is 1: (2, kernels, 1, R)."""
        sums = (x**2).sum(2)[:, :, None] * (self.rank / self.events)
        return device.xp.stack([sums[1], sums[0]])

    def pull_back(self, x: Array, gradient: Factors, device: Device) -> Array:
        """A gradient in `counts` as a gradient in x."""
        sides = [gradient.targets, gradient.sources * (self.rank / self.events)]
        return 2 * x * device.xp.stack(sides)

    def balanced(self, counts: Factors, device: Device) -> Array:
        """The x of these counts, with the same sums on both sides. Entries are lifted off zero,
        where they would stick."""
        xp, nodes = device.xp, counts.targets.shape[1]
        totals = counts.mapped(lambda side: side.sum(1)[:, None] + 1e-100)
        size = xp.sqrt(totals.targets * totals.sources * (self.events / self.rank))
        shares = [side / total + 0.01 / nodes for side, total in zip(counts, totals, strict=True)]
        return xp.sqrt(size * xp.stack(shares))

    def noise(self, kernels: int, nodes: int, device: Device) -> Factors:
        """Components must start unlike each other, or they would stay alike."""
        shape = 2, kernels, nodes, self.rank
        return Factors(*device.put(np.random.default_rng(0).uniform(0.5, 1.5, shape)))

    def from_edge_list(self, counts: Array, edges: Edges, kernels: int, device: Device) -> Array:
        """By Lee and Seung's (2001) multiplicative updates for the Poisson divergence."""
        found = self.noise(kernels, edges.nodes, device)
        for step in range(2 * _FACTORING_STEPS):
            side = step % 2
            ratio = counts / (found.entries(edges.kernel, edges.target, edges.source) + 1e-300)
            explained = gradient_in_factors(found, edges, ratio, device)[side]
            found[side][:] *= explained / (found[1 - side].sum(1)[:, None] + 1e-300)
        return self.balanced(found, device)


def gradient_in_factors(factors: Factors, edges: Edges, gradient: Array, device: Device) -> Factors:
    """From a gradient in some entries of their product."""
    shape, rank = factors.targets.shape, factors.rank
    rows = edges.flat // edges.nodes, edges.column

    def pulled(own: Array, other: Array, side: Array) -> Array:
        places = own[:, None] * rank + device.arange(rank)
        terms = gradient[:, None] * side.reshape(-1, rank)[other]
        return device.add_up(places.reshape(-1), terms.reshape(-1), factors.size // 2).reshape(
            shape
        )

    return Factors(pulled(*rows, factors.sources), pulled(*rows[::-1], factors.targets))
