"""A solver's position."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from hawkes_dist.components.scales import Scales
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.edges import Edges

Arrays: TypeAlias = Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Iterate:
    """The components' arrays by name, and the active set of edges.

    Base rates and edges are held as the square roots of their counts: the numbers of events that
    they are expected to cause. So nothing can turn negative, nothing depends on the unit of time,
    and a change of decay leaves the expected number of events about the same.
    """

    scales: Scales
    edges: Edges
    arrays: Arrays

    def __getitem__(self, name: str) -> Array:
        return self.arrays[name]

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    def updated(self, edges: Edges | None = None, **arrays: Array) -> Iterate:
        return Iterate(
            self.scales, self.edges if edges is None else edges, {**self.arrays, **arrays}
        )

    def without(self, name: str) -> Iterate:
        return Iterate(self.scales, self.edges, {n: a for n, a in self.arrays.items() if n != name})

    @property
    def gamma(self) -> np.ndarray:
        return self["gamma"]

    @property
    def slices(self) -> int:
        """Of α. Kernels that share a shape have one between them."""
        return 1 if "shares" in self else len(self.gamma)

    @cached_property
    def exposure(self) -> Array:
        """An estimate of the flat exposure by slice and source, that takes no pass.

        Kernels that share a shape are taken to have all their children inside the window.
        """
        inside = np.ones(1) if "shares" in self else self.scales.share_inside(self.gamma)
        return (self.scales.device.put(inside)[:, None] * self.scales.sources).reshape(-1)

    def exposure_of(self, edges: Edges) -> Array:
        """α times this is an edge's count."""
        exposure = self.exposure[edges.column]
        return exposure if self.scales.groups.count == 1 else exposure * self.scales.overlap(edges)

    def by_target(self, values: Array) -> Array:
        """A value for each edge, added up."""
        return self.scales.device.add_up(self.edges.target, values, self.scales.nodes)

    def by_kernel(self, values: Array) -> np.ndarray:
        """A value for each edge, added up on the host."""
        device = self.scales.device
        return device.fetch(device.add_up(self.edges.kernel, values, self.slices))
