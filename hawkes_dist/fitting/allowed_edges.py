"""The entries of α that a fit may raise above zero."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hawkes_dist.fitting.setup.masks import Mask
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import Device
from hawkes_dist.scan.edges import Edges


@dataclass(frozen=True)
class AllowedEdges:
    nodes: int
    device: Device
    mask: Mask | None
    are_searched: bool  # as in a wide network, which has too many for a gradient at each
    fixed: Edges | None = None  # a graph that is being refitted, in the place of the mask

    def flat(self, kernels: int) -> Array | None:
        """Their rising positions in the flat α, or None for all."""
        if self.fixed is not None:
            return self.fixed.flat
        return None if self.mask is None else self.device.put(self.mask.flat(kernels))

    def count(self, kernels: int) -> int:
        flat = self.flat(kernels)
        return kernels * self.nodes**2 if flat is None else len(flat)

    def every(self, kernels: int) -> Edges:
        flat = self.flat(kernels)
        return Edges(self.device.arange(self.count(kernels)) if flat is None else flat, self.nodes)

    def none(self) -> Edges:
        return Edges(self.device.arange(0), self.nodes)

    def self_edges(self, kernels: int) -> Edges:
        if self.flat(kernels) is None:
            pairs = Edges(np.arange(self.nodes) * (self.nodes + 1), self.nodes)
            return pairs.repeated(kernels).transferred(self.device.put)
        every = self.every(kernels)
        return every.taken(every.diagonal)
