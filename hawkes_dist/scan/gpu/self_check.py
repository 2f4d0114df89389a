"""Comparing every Triton kernel that a fit can launch with torch, on a sample of its own events.

The sample is folded onto a few nodes, so that the check takes little memory. It keeps the shard's
chunk and tile, so that it launches the very binaries that the fit will.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.factors import Factors
from hawkes_dist.scan.gpu.batches import Geometry
from hawkes_dist.scan.gpu.dense.chunk_sweep import CHUNKS
from hawkes_dist.scan.gpu.gpu_backend import GpuBackend
from hawkes_dist.scan.gpu.routing import Route
from hawkes_dist.scan.gpu.tiles import TILES
from hawkes_dist.scan.gpu.torch_device import TorchDevice
from hawkes_dist.scan.mark_weights import MarkWeights
from hawkes_dist.scan.search import Query

_MOST_NODES = 200
_CHUNKS = 40  # more than one program of the dense scan takes, so that its groups are joined
_SOURCES = 20  # of the first target, whose curvature then has several blocks


def disagreement(
    shard: Shard, geometry: Geometry, device: TorchDevice, precision: str
) -> str | None:
    """The first kind of pass in which Triton differs from torch, if there is one."""
    if not len(shard):
        return None
    sample = folded(shard, geometry)
    ours, theirs = (
        GpuBackend(*sample, name, device, precision, None) for name in ("triton", "torch")
    )
    allowed = max(1e-9, 1e3 * ours.rounding)
    for (name, found), (_, right) in zip(answers(ours), answers(theirs), strict=True):
        if name == "search":  # rounding may move an edge across the threshold
            if len(np.setxor1d(found, right)) > len(right) / 50:
                return name
        elif not np.abs(found - right).max(initial=0) <= allowed * np.abs(right).max(initial=0):
            return name
    return None


def every_case() -> Iterator[tuple[Shard, Geometry]]:
    """Made-up shards, with every chunk and tile between them."""
    random, size = np.random.default_rng(0), _CHUNKS * max(CHUNKS) + 1
    time = np.cumsum(random.integers(3, size=size), dtype=float)
    for nodes, chunk, tile in zip((22, 301, 257, 230), CHUNKS, cycle(TILES)):
        node = random.integers(nodes, size=size, dtype=np.int32)
        shard = Shard(time, node, np.array([0, 77, size]), np.full(2, time[-1] + 1))
        yield shard, Geometry(nodes, chunk, tile)


def folded(shard: Shard, geometry: Geometry) -> tuple[Shard, Geometry]:
    sample, nodes = shard.head(_CHUNKS * geometry.chunk), min(geometry.nodes, _MOST_NODES)
    marks = np.arange(len(sample)) % 3.0
    sample = replace(sample, node=sample.node % nodes, mark=marks, starts=None)
    return sample, geometry._replace(nodes=nodes)


def answers(backend: GpuBackend) -> Iterator[tuple[str, np.ndarray]]:
    """Between them, these passes launch every variant of every kernel."""
    at, fetch = _some_point(backend.shard, backend.geometry.nodes), backend.device.fetch
    plain = replace(at, marks=None)
    carry, plain_carry = (State(*np.ones((2, rows, len(at.mu)))) for rows in (4, 2))
    for route, point, state in ((Route.CHUNKS, plain, plain_carry), (Route.PAIRS, at, carry)):
        yield f"value {route.value}", fetch(backend.replay(point, state, False, route).log_sum)
        buffer = fetch(backend.replay(point, state, True, route).buffer)
        sums = Sums(backend.device, point, True, buffer)
        assert sums.grad_factors is not None
        for part in (
            sums.log_sum,
            sums.grad_alpha,
            sums.grad_gamma,
            sums.grad_marks,
            *sums.grad_factors,
        ):
            yield f"gradient {route.value}", part
    yield "curvature", fetch(backend.curvature(plain, plain_carry))
    yield "evidence", fetch(backend.evidence(plain, plain_carry, 0.0, by_pair=True))
    yield (
        "search",
        backend.search(plain, plain_carry, Query(1.0, 1.0, max_lag=3, first_kernel=1)).edges,
    )


def _some_point(sample: Shard, nodes: int) -> Parameters:
    random, span = np.random.default_rng(0), np.ptp(sample.time) or 1.0
    gamma = np.array([3.0, len(sample) / 10 + 1]) / span
    pairs = np.union1d(np.arange(nodes) * (nodes + 1), np.arange(min(nodes, _SOURCES)))
    edges = Edges(pairs, nodes).repeated(2)
    return Parameters(
        np.full((nodes, 1), gamma[1] / nodes),
        random.random(len(edges)) / _SOURCES,
        gamma,
        edges,
        factors=Factors(*random.random((2, 2, nodes, 1)) / nodes**0.5),
        marks=MarkWeights(np.array([0.3, -0.2]), np.zeros(2), np.zeros(2), False),
    )
