"""Between a point's edges and factors, and the `Links` that the weighted sweeps read."""

from __future__ import annotations

import numpy as np

from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.cpu.compiled.jit import read_only
from hawkes_dist.scan.cpu.kernel_vectors import padded
from hawkes_dist.scan.cpu.source_rows.rows import Links


class Linking:
    """For one set of edges and one rank.

    A link is an edge or, `by_pair`, all the edges of a pair of nodes; or a target and a component.
    """

    def __init__(self, at: Parameters, by_pair: bool = True) -> None:
        nodes, self.rank = len(at.mu), at.factors.rank if at.factors else 0
        keys = at.edges.pair if by_pair else at.edges.pair * at.slices + at.edges.kernel
        keys, link = np.unique(keys, return_inverse=True)
        target, source = np.divmod(keys if by_pair else keys // at.slices, nodes)
        of_keys = np.arange(len(keys)) + self.rank * target
        self.of_edges = of_keys[link]
        self.starts = np.r_[0, np.cumsum(np.bincount(target, minlength=nodes) + self.rank)]
        self.of_components = self.starts[1:, None] - self.rank + np.arange(self.rank)
        self.source = np.empty(self.starts[-1], np.int64)
        self.source[of_keys], self.source[self.of_components] = source, nodes + np.arange(self.rank)

    def links(self, at: Parameters) -> Links:
        alpha = np.zeros((len(self.source), at.slices))
        feeds = np.zeros((len(at.mu), self.rank, at.slices))
        alpha[self.of_edges, at.edges.kernel] = at.alpha
        if at.factors:
            slices = len(at.factors.targets)
            alpha[self.of_components, :slices] = at.factors.targets.transpose(1, 2, 0)
            feeds[:, :, :slices] = at.factors.sources.transpose(1, 2, 0)
        feeds = padded(np.broadcast_to(feeds, (*feeds.shape[:2], len(at.gamma))))
        return Links(
            self.starts, self.source, read_only(alpha) if at.slices == 1 else padded(alpha), feeds
        )
