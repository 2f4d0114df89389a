"""The compensator's excited part, where targets differ in when they were observed.

It is then Σ α[k, p, q]·exposure[k, g(p)·M + q], where g(p) is the target's group. So an exposure
has a *column* for each kernel, group and source. Most records have one group.
"""

from __future__ import annotations

import numpy as np

from hawkes_dist.events.observation import Observation
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import HOST, Device
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.factors import Factors


class NodeGroups:
    def __init__(self, observation: Observation, device: Device = HOST) -> None:
        self.count, self.nodes = len(observation.groups), len(observation.group_of)
        self.device, self.of_node = device, device.put(observation.group_of)
        self._members = device.put(1.0 * (np.arange(self.count)[:, None] == observation.group_of))

    def columns(self, edges: Edges) -> Array:
        """Each edge's place in the flat exposure."""
        if self.count == 1:
            return edges.column

        def build() -> Array:
            row = edges.kernel * self.count + self.of_node[edges.target]
            return row * self.nodes + edges.source

        return edges.layout(self, None, build)

    def offspring(self, at: Parameters) -> Array:
        """One event's expected children: [slice of α, group·M + source]."""
        size = at.slices * self.count * self.nodes
        sums = self.device.add_up(self.columns(at.edges), at.alpha, size).reshape(at.slices, -1)
        if at.factors is not None:
            own = self._members @ at.factors.targets @ at.factors.sources.swapaxes(1, 2)
            sums[: len(own)] += own.reshape(len(own), -1)
        return sums

    def dense_offspring(self, alpha: Array) -> Array:
        """The same, from α as [kernel, target, source]."""
        return (self._members @ alpha).reshape(len(alpha), -1)

    def children(self, at: Parameters, exposure: Array) -> Array:
        """The events that an exposure causes: [slice of α, target]."""
        edges, terms = at.edges, at.alpha * exposure.reshape(-1)[self.columns(at.edges)]
        sums = self.device.add_up(
            edges.kernel * self.nodes + edges.target, terms, at.slices * self.nodes
        ).reshape(at.slices, -1)
        if at.factors is not None:
            own = (at.factors.targets * self.factor_costs(at.factors, exposure).targets).sum(2)
            sums[: len(own)] += own
        return sums

    def factor_costs(self, factors: Factors, exposure: Array) -> Factors:
        """The gradient of the compensator in U and V."""
        exposure = exposure.reshape(-1, self.count, self.nodes)[: len(factors.sources)]
        by_source = exposure.swapaxes(1, 2) @ (self._members @ factors.targets)
        return Factors((exposure @ factors.sources)[:, self.of_node], by_source)

    def dense(self, exposure: Array) -> Array:
        """So that it broadcasts against [kernel, target, source]."""
        exposure = exposure.reshape(-1, self.count, self.nodes)
        return exposure if self.count == 1 else exposure[:, self.of_node]
