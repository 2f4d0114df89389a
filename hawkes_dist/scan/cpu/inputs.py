"""Events, base rates and rows of α, in the forms the compiled sweeps read."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Basis
from hawkes_dist.scan.cpu.jit import aligned_zeros, helper, read_only
from hawkes_dist.scan.cpu.simd import LANES
from hawkes_dist.scan.device import HOST


class Batch(NamedTuple):
    time: np.ndarray
    node: np.ndarray
    offsets: np.ndarray
    columns: np.ndarray  # the basis's terms at each event; empty for constant rates
    values: np.ndarray

    @classmethod
    def of(cls, shard: Shard, basis: Basis | None) -> Batch:
        constant = np.zeros((0, 0), np.int64), np.zeros((0, 0))
        terms = constant if basis is None else basis.terms(shard.time, HOST)
        return cls(*map(read_only, (shard.time, shard.node, shard.offsets, *terms)))


@helper
def base_rate(batch: Batch, mu: np.ndarray, target: int, event: int) -> float:
    if not len(batch.values):
        return mu[np.uint64(target), 0]
    rate = 0.0
    for term in range(batch.values.shape[1]):
        rate += mu[target, batch.columns[event, term]] * batch.values[event, term]
    return max(rate, 0.0)


@helper
def add_base_terms(batch: Batch, sums: np.ndarray, row: int, event: int, weight: float) -> None:
    """The transpose of `base_rate`."""
    if not len(batch.values):
        sums[np.uint64(row), 0] += weight
    for term in range(batch.values.shape[1]):
        sums[row, batch.columns[event, term]] += weight * batch.values[event, term]


class PackedAlpha:
    """A packing of α by (target, kernel), each row padded to whole vectors.

    Dense rows hold every source in turn. Sparse ones hold their edges, named by `sources`.
    """

    def __init__(self, kernels: int, nodes: int, edges: np.ndarray | None, sparse: bool) -> None:
        entries = np.arange(kernels * nodes * nodes) if edges is None else edges
        row = entries // nodes
        source = entries - row * nodes
        lengths = np.full(kernels * nodes, nodes)
        if sparse:
            lengths = np.bincount(row, minlength=kernels * nodes)
        self.lengths = read_only(lengths.reshape(kernels, nodes).T.ravel())
        self.starts = read_only(np.concatenate([[0], np.cumsum(-(-self.lengths // LANES) * LANES)]))
        first = self.starts[:-1].reshape(nodes, kernels).T.ravel()
        sources = np.zeros(self.starts[-1] if sparse else 0, np.int32)
        if sparse:
            self.slots = np.arange(len(entries)) + (first - np.cumsum(lengths) + lengths)[row]
            sources[self.slots] = source
        else:
            self.slots = first[row] + source
        self.sources = read_only(sources)

    def pack(self, alpha: np.ndarray) -> np.ndarray:
        packed = aligned_zeros(self.starts[-1])
        packed[self.slots] = alpha
        return read_only(packed)
