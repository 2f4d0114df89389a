"""How the leader (rank 0) tells the other workers which pass to join, by broadcasts.

Only the leader runs the solver, and the others take each point from it. No two replicas can then
round differently, take different branches and wait for each other for ever.

All goes from host to host, so that no worker waits for its GPU to learn what to do. Only a μ and α
that are large, or are on the GPU already, go from GPU to GPU.
"""

from __future__ import annotations

import enum
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.distributed as dist

from hawkes_dist.cluster.ray.peers import among_peers
from hawkes_dist.likelihood.operations import (
    CurvaturePass,
    GradientPass,
    SearchPass,
    ShardOperation,
    SupportPass,
    ValuePass,
)
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import HOST, Device
from hawkes_dist.scan.factors import Factors
from hawkes_dist.scan.mark_weights import MarkWeights
from hawkes_dist.scan.shapes import Layout, Shapes

# Those that a solver can start. The driver hands any other to every worker itself.
_OPERATIONS: list[type[ShardOperation]] = [
    ValuePass,
    GradientPass,
    CurvaturePass,
    SearchPass,
    SupportPass,
]
_DISMISSED = -1
_MOST_BY_HOST = 2**18  # entries of α


class _EdgeSet(enum.IntEnum):
    ALL = 0
    AS_BEFORE = 1
    NEW = 2  # the edges follow α


class _Header(NamedTuple):
    """What comes first, so that the others know the sizes of the arrays that follow."""

    operation: int = _DISMISSED  # a position in _OPERATIONS
    kernels: int = 0
    nodes: int = 0
    functions: int = 0  # of the basis
    entries: int = 0  # of α
    edge_set: int = _EdgeSet.ALL
    numbers: int = 0  # the operation's own
    factor_kernels: int = 0
    rank: int = 0
    shares: int = 0
    tables: int = 0  # of a product baseline
    marks: int = 0  # 1, or 2 for a power of them
    on_device: int = 0  # whether μ and α come there


class Announcements:
    def __init__(self, device: Device) -> None:
        self._device = device
        self._edges: Array | None = None

    def announce(self, operation: ShardOperation) -> None:
        at = operation.at
        if at.edges is None:
            edge_set = _EdgeSet.ALL
        elif at.edges is self._edges:
            edge_set = _EdgeSet.AS_BEFORE
        else:
            edge_set = _EdgeSet.NEW
        number, (nodes, functions) = _OPERATIONS.index(type(operation)), at.mu.shape
        on_device = len(at.alpha) > _MOST_BY_HOST or not isinstance(at.alpha, np.ndarray)
        _broadcast_header(
            _Header(
                number,
                len(at.gamma),
                nodes,
                functions,
                len(at.alpha),
                edge_set,
                len(operation.numbers),
                *((len(at.factors.targets), at.factors.rank) if at.factors else (0, 0)),
                0 if at.shares is None else len(at.shares),
                len(at.shapes.tables) if at.shapes else 0,
                1 + at.marks.in_logs if at.marks else 0,
                on_device,
            )
        )
        _send(np.r_[at.gamma, operation.numbers])
        for array in (at.mu.reshape(-1), at.alpha):
            _broadcast(self._device.put(array) if on_device else array)
        if edge_set == _EdgeSet.NEW:
            self._edges = at.edges
            _broadcast(self._device.fetch(at.edges))
        if at.factors:
            _send(at.factors.mapped(self._device.fetch))
        if at.shares is not None:
            _send(at.shares)
        if at.shapes:
            _send([len(table) for table in at.shapes.tables])
            _send(at.shapes.flat())
        if at.marks:
            _send(at.marks[:3])

    def dismiss(self) -> None:
        """End the others' `listen`."""
        _broadcast_header(_Header())

    def listen(self, basis: Any) -> Iterator[ShardOperation]:
        """The operations that the leader announces, until it dismisses the others.

        `basis` is their `Basis`, or the `Layout` of their shapes.
        """
        while True:
            header = _broadcast_header(_Header())
            if header.operation == _DISMISSED:
                return
            gamma, numbers = np.split(_received(header.kernels + header.numbers), [header.kernels])
            device = self._device if header.on_device else HOST
            mu = _broadcast(device.zeros(header.nodes * header.functions)).reshape(header.nodes, -1)
            alpha = _broadcast(device.zeros(header.entries))
            if header.edge_set == _EdgeSet.NEW:
                self._edges = _broadcast(np.empty(header.entries, np.int64))
            edges = None if header.edge_set == _EdgeSet.ALL else self._edges
            factors = None
            if header.rank:
                factors = Factors(*_received(2, header.factor_kernels, header.nodes, header.rank))
            shares = _received(header.shares) if header.shares else None
            shapes = _received_shapes(basis, header.nodes) if header.tables else None
            marks = None
            if header.marks:
                exponents, offsets, centres = _received(3, header.kernels)
                marks = MarkWeights(exponents, offsets, centres, header.marks == 2)
            at = Parameters(
                mu, alpha, gamma, edges, None if shapes else basis, factors, shares, shapes, marks
            )
            yield _OPERATIONS[header.operation].from_numbers(at, numbers.tolist())


def _broadcast_header(header: _Header) -> _Header:
    return _Header(*_broadcast(np.array(header, np.int64)).tolist())


def _send(numbers: Any) -> None:
    _broadcast(np.array(numbers, np.float64, order="C"))


def _received(*shape: int) -> np.ndarray:
    return _broadcast(np.zeros(shape))


def _received_shapes(layout: Layout, nodes: int) -> Shapes:
    rows = _received(len(layout.sizes)).astype(int)
    return Shapes.from_flat(layout, rows.tolist(), _received(int(nodes + rows @ layout.sizes)))


def _broadcast(array: Array) -> Array:
    """On the leader this sends the array. On the others it fills it."""
    if len(array):
        with among_peers():
            dist.broadcast(torch.as_tensor(array), src=0)
    return array
