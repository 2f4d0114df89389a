"""A point's edges in order of target, as the edge-list pass reads them."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from torch import Tensor

from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.gpu.batches import Batch
from hawkes_dist.scan.gpu.torch_device import TorchDevice


class Links:
    """A link joins a source to a target in `parts` kernels in a row, so one search serves them all.

    It is an edge or, `by_pair`, all the edges of a pair of nodes. A target's links that are edges
    keep the order of `at.edges`.
    """

    def __init__(
        self, edges: np.ndarray, at: Parameters, by_pair: bool, device: TorchDevice
    ) -> None:
        nodes, self._device = len(at.mu), device
        kernel, pair = np.divmod(edges, nodes**2)
        self.shared = at.shares is not None
        self.parts = len(at.gamma) if by_pair or self.shared else 1
        if at.slices == 1:
            place = np.arange(len(edges))
        elif by_pair:
            pair, link = np.unique(pair, return_inverse=True)
            place, kernel = link * self.parts + kernel, 0 * pair
        else:
            order = np.argsort(pair // nodes, kind="stable")
            pair, kernel, place = pair[order], kernel[order], np.argsort(order)
        target, source = np.divmod(pair, nodes)
        self.degrees = np.bincount(target, minlength=nodes)  # on the host
        self.first = device.put(np.r_[0, np.cumsum(self.degrees)])  # by target
        self.source, self.kernel = (device.put(each.astype(np.int32)) for each in (source, kernel))
        self.place = device.put(place)  # each edge's link if shared; else link·parts + part

    def __len__(self) -> int:
        return len(self.source)

    @cached_property
    def kernels(self) -> Tensor:
        """[link, part]"""
        return self.kernel[:, None] + self._device.arange(self.parts)

    def spread(self, alpha: Tensor) -> Tensor:
        """From edges to [link, part]."""
        if self.shared:
            return alpha[:, None].expand(-1, self.parts)
        values = alpha.new_zeros(len(self) * self.parts).index_copy_(0, self.place, alpha)
        return values.view(-1, self.parts)

    def gathered(self, values: Tensor) -> Tensor:
        """From [link, part] to edges: the transpose of `spread`."""
        return values.sum(1) if self.shared else values.reshape(-1)[self.place]

    def by_kernel(self, values: Tensor, kernels: int) -> Tensor:
        """From [row, link, part] to [row, kernel]."""
        if self.parts == kernels:
            return values.sum(1)
        return values.new_zeros(len(values), kernels).index_add_(1, self.kernel, values[:, :, 0])


class Sources(NamedTuple):
    """All that a target's events read."""

    batch: Batch
    links: Links
    heights: Tensor  # [link, part]: α·share·γ
    gamma: Tensor
    state: State  # [row, slot]: just after each slot's event


class Totals(NamedTuple):
    """What a sweep adds to, in float64. At most one of the two is given.

    `slopes[which, link, part]` has Σ x / λ, where x is `decayed`, `ages`, and any marked sum.
    `evidence[which, link]` has the attributed events, and what Σ log(λ + floor) owes the link.
    """

    slopes: Tensor | None = None
    evidence: Tensor | None = None
    floor: float = 0.0


class Squares(NamedTuple):
    """Each target's Σ u·uᵀ, where u is the gradient of one event's log λ in its μ and its links."""

    sums: Tensor  # the blocks, end to end
    first: Tensor  # by target
    functions: int  # of the basis
    longest_side: int

    @classmethod
    def zeros(cls, links: Links, functions: int, device: TorchDevice) -> Squares:
        sides = functions + links.degrees
        first = np.r_[0, np.cumsum(sides**2)]
        return cls(device.zeros(int(first[-1])), device.put(first), functions, int(sides.max()))


class Walks(NamedTuple):
    """Each adds weight·parent[j]·exp(-γ·(now - t_j)) to [row, node_j], for j in low:high."""

    low: Tensor
    high: Tensor
    now: Tensor
    weight: Tensor
    row: Tensor
