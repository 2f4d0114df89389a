"""Between a point's edges and factors, and the `Links` that the weighted sweeps read."""

from __future__ import annotations

import numpy as np

from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.cpu.jit import read_only
from hawkes_dist.scan.cpu.mixtures import padded
from hawkes_dist.scan.cpu.weighted.faded_rows import Links


class Linking:
    """For one set of edges and one rank. A link is a pair of nodes, or a target and a component."""

    def __init__(self, at: Parameters) -> None:
        nodes, self.rank = len(at.mu), at.factors.rank if at.factors else 0
        self.kernel = at.edges.kernel
        pairs, pair = np.unique(at.edges.pair, return_inverse=True)
        target, source = np.divmod(pairs, nodes)
        self.of_pairs = np.arange(len(pairs)) + self.rank * target
        self.of_edges = self.of_pairs[pair]
        self.starts = np.r_[0, np.cumsum(np.bincount(target, minlength=nodes) + self.rank)]
        self.of_components = self.starts[1:, None] - self.rank + np.arange(self.rank)
        self.source = np.empty(self.starts[-1], np.int64)
        self.source[self.of_pairs], self.source[self.of_components] = (
            source,
            nodes + np.arange(self.rank),
        )

    def links(self, at: Parameters) -> Links:
        alpha = np.zeros((len(self.source), at.kernels))
        feeds = np.zeros((len(at.mu), self.rank, at.kernels))
        alpha[self.of_edges, self.kernel] = at.alpha
        if at.factors:
            slices = len(at.factors.targets)
            alpha[self.of_components, :slices] = at.factors.targets.transpose(1, 2, 0)
            feeds[:, :, :slices] = at.factors.sources.transpose(1, 2, 0)
        feeds = padded(np.broadcast_to(feeds, (*feeds.shape[:2], len(at.gamma))))
        return Links(
            self.starts, self.source, read_only(alpha) if at.kernels == 1 else padded(alpha), feeds
        )

    def members(self, at: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """Each link's edges' places in their target's block of the curvature, or -1; and the
        blocks' sides."""
        nodes, functions = at.mu.shape
        target = np.searchsorted(self.starts, self.of_edges, side="right") - 1
        order, degrees = np.argsort(target, kind="stable"), np.bincount(target, minlength=nodes)
        members = np.full((len(self.source), at.kernels), -1)
        places = np.arange(len(order)) - (np.cumsum(degrees) - degrees)[target[order]]
        members[self.of_edges[order], self.kernel[order]] = functions + places
        return members, functions + degrees
