"""Events, base rates, rows of α and results, in the forms that the compiled sweeps take."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.cpu.compiled.jit import aligned_zeros, helper, read_only
from hawkes_dist.scan.cpu.compiled.simd import LANES, load, spread
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.edges import Edges


class Added(NamedTuple):
    """What of each event's λ is computed apart, and the 1/λ that its gradient needs."""

    rate: np.ndarray  # infinite for an event that is not scored
    inverse: np.ndarray  # for a sweep to fill, unless it is empty
    scale: np.ndarray  # of the event's base rate, unless it is empty

    def of(self, part: Shard) -> Added:
        return Added(*(array[part.first : part.first + len(part)] for array in self))


NOTHING_ADDED = Added(np.zeros(0), np.zeros(0), np.zeros(0))
_CONSTANT = read_only(np.zeros((0, 0), np.int64)), read_only(np.zeros((0, 0)))


class Batch(NamedTuple):
    time: np.ndarray
    node: np.ndarray
    offsets: np.ndarray
    columns: np.ndarray  # the basis's terms at each event; empty for constant rates
    values: np.ndarray
    added: np.ndarray
    inverse: np.ndarray
    weights: np.ndarray | None  # [row of the state, event]; None compiles to no code at all

    @classmethod
    def of(cls, shard: Shard, at: Parameters, added: Added = NOTHING_ADDED) -> Batch:
        return cls.unweighted(shard, at, added)._replace(weights=weights_of(shard, at))

    @classmethod
    def unweighted(cls, shard: Shard, at: Parameters, added: Added = NOTHING_ADDED) -> Batch:
        columns, values = (
            _CONSTANT if at.basis is None else map(read_only, at.basis.terms(shard.time, HOST))
        )
        rate, inverse, scale = added.of(shard)
        if len(scale):
            columns, values = map(read_only, (np.zeros((len(scale), 1), np.int64), scale[:, None]))
        time, node, offsets = map(read_only, (shard.time, shard.node, shard.offsets))
        return cls(time, node, offsets, columns, values, rate, inverse, None)


def weights_of(shard: Shard, at: Parameters) -> np.ndarray | None:
    if at.marks is None or shard.mark is None:
        return None
    return at.marks.table(shard.mark, len(at.gamma))


@helper
def weight_of(weights: np.ndarray | None, row: int, event: int) -> float:
    if weights is None:
        return 1.0
    return weights[np.uint64(row), np.uint64(event)]


@helper
def weights_from(weights: np.ndarray | None, row: int, column: int) -> Any:
    """A vector of them."""
    if weights is None:
        return spread(1.0)
    return load(weights, row * weights.shape[1] + column)


@helper
def base_rate(batch: Batch, mu: np.ndarray, target: int, event: int) -> float:
    """All of λ that does not come through an edge."""
    added = batch.added[np.uint64(event)] if len(batch.added) else 0.0
    if not len(batch.values):
        return mu[np.uint64(target), 0] + added
    rate = 0.0
    for term in range(batch.values.shape[1]):
        rate += mu[target, batch.columns[event, term]] * batch.values[event, term]
    return max(rate, 0.0) + added


@helper
def add_base_terms(batch: Batch, sums: np.ndarray, row: int, event: int, weight: float) -> None:
    """The transpose of `base_rate`."""
    if len(batch.inverse):
        batch.inverse[np.uint64(event)] = weight
    if not len(batch.values):
        sums[np.uint64(row), 0] += weight
    for term in range(batch.values.shape[1]):
        sums[row, batch.columns[event, term]] += weight * batch.values[event, term]


class PackedAlpha:
    """A packing of α by (target, kernel), each row padded to whole vectors.

    Dense rows hold every source in turn. Sparse ones hold their edges, named by `sources`.
    """

    def __init__(self, kernels: int, edges: Edges, sparse: bool) -> None:
        entries, nodes = edges.flat, edges.nodes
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

    @classmethod
    def of(cls, at: Parameters, sparse: bool, owner: object) -> PackedAlpha:
        build = partial(cls, at.slices, at.edges, sparse)
        return at.edges.layout(owner, (cls, at.slices, sparse), build)

    def pack(self, alpha: np.ndarray) -> np.ndarray:
        packed = aligned_zeros(self.starts[-1])
        packed[self.slots] = alpha
        return read_only(packed)


class Outputs(NamedTuple):
    """By event. Those that are not wanted are empty."""

    excitation: np.ndarray  # λ less the base rate
    compensator: np.ndarray  # the excitation's integral so far, with the sequences laid end to end
    parent: np.ndarray  # -1 where there is none
    parent_rate: np.ndarray  # the parent's own part of λ

    @classmethod
    def zeros(cls, size: int, compensator: bool, parents: bool) -> Outputs:
        parent = np.zeros(size * parents, np.int64)
        return cls(np.zeros(size), np.zeros(size * compensator), parent, np.zeros(size * parents))
