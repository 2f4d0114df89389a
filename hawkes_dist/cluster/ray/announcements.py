"""How the leader (rank 0) tells the other workers which pass to join.

Only the leader runs the solver, and the others take each point from it. No two replicas can then
round differently, take different branches and wait for each other for ever.

An announcement is one broadcast from host to host, so that no worker waits for its GPU to learn
what to do. A point too long for it takes a second. Only a μ and α that are large, or are on the GPU
already, go from GPU to GPU.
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
    EvidencePass,
    GradientPass,
    SearchPass,
    ShardOperation,
    ValuePass,
)
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import Device
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.factors import Factors
from hawkes_dist.scan.mark_weights import MarkWeights
from hawkes_dist.scan.shapes import Shapes

# Those that a solver can start. The driver hands any other to every worker itself.
_OPERATIONS: list[type[ShardOperation]] = [
    ValuePass,
    GradientPass,
    CurvaturePass,
    SearchPass,
    EvidencePass,
]
_DISMISSED = -1
_FIRST_PART = 4096  # numbers in the broadcast that every announcement has
_MOST_BY_HOST = 2**18  # entries of α


class _EdgeSet(enum.IntEnum):
    ALL = 0
    AS_BEFORE = 1
    NEW = 2


class _Header(NamedTuple):
    """What comes first, so that the others can cut up the numbers that follow."""

    operation: int = _DISMISSED  # a position in _OPERATIONS
    length: int = 0  # of those numbers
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
    on_device: int = 0  # whether μ and α come there, afterwards
    has_basis: int = 0


class Announcements:
    def __init__(self, device: Device) -> None:
        self._device = device
        self._edges = Edges.none(1)  # the last that were listed
        self._every = Edges.none(1)  # kept too, for the layouts that it holds

    def announce(self, operation: ShardOperation) -> None:
        at, fetch = operation.at, self._device.fetch
        on_device = len(at.alpha) > _MOST_BY_HOST or not isinstance(at.alpha, np.ndarray)
        parts: list[Any] = [at.gamma, operation.numbers, *([] if on_device else [at.mu, at.alpha])]
        edge_set = _EdgeSet.ALL if at.is_dense else _EdgeSet.AS_BEFORE
        if not at.is_dense and at.edges is not self._edges:
            edge_set, self._edges = _EdgeSet.NEW, at.edges
            parts.append(np.ascontiguousarray(fetch(at.edges.flat)).view(np.float64))  # bit for bit
        parts += at.factors.mapped(fetch) if at.factors else []
        parts += [] if at.shares is None else [at.shares]
        parts += [list(map(len, at.shapes.tables)), at.shapes.flat()] if at.shapes else []
        parts += at.marks[:3] if at.marks else []
        body = np.concatenate([np.ravel(part) for part in parts], dtype=np.float64)
        header = _Header(
            _OPERATIONS.index(type(operation)),
            len(body),
            len(at.gamma),
            len(at.mu),
            at.mu.shape[1],
            len(at.alpha),
            edge_set,
            len(operation.numbers),
            len(at.factors.targets) if at.factors else 0,
            at.factors.rank if at.factors else 0,
            0 if at.shares is None else len(at.shares),
            len(at.shapes.tables) if at.shapes else 0,
            1 + at.marks.in_logs if at.marks else 0,
            on_device,
            at.basis is not None,
        )
        _send(header, body)
        for array in (at.mu, at.alpha) if on_device else ():
            _broadcast(self._device.put(array.reshape(-1)))

    def dismiss(self) -> None:
        """End the others' `listen`."""
        _send(_Header(), np.zeros(0))

    def listen(self, basis: Any) -> Iterator[ShardOperation]:
        """The operations that the leader announces, until it dismisses the others.

        `basis` is their `Basis`, or the `Layout` of their shapes.
        """
        while (message := _received())[0].operation != _DISMISSED:
            yield self._operation(*message, basis)

    def _operation(self, header: _Header, body: np.ndarray, basis: Any) -> ShardOperation:
        def take(*shape: int) -> np.ndarray:
            nonlocal body
            part, body = np.split(body, [int(np.prod(shape))])
            return part.reshape(shape)

        gamma, numbers = take(header.kernels), take(header.numbers).tolist()
        mu, alpha = (
            _broadcast(self._device.zeros(*shape)) if header.on_device else take(*shape)
            for shape in ((header.nodes * header.functions,), (header.entries,))
        )
        if header.edge_set == _EdgeSet.NEW:
            self._edges = Edges(take(header.entries).view(np.int64).copy(), header.nodes)
        if header.edge_set == _EdgeSet.ALL and len(self._every) != header.entries:
            self._every = Edges.every(header.entries // header.nodes**2, header.nodes)
        edges = self._every if header.edge_set == _EdgeSet.ALL else self._edges
        factors = shapes = marks = None
        if header.rank:
            factors = Factors(*take(2, header.factor_kernels, header.nodes, header.rank))
        shares = take(header.shares) if header.shares else None
        if header.tables:
            rows = take(header.tables).astype(int)
            shapes = Shapes.from_flat(basis, rows.tolist(), take(header.nodes + rows @ basis.sizes))
        if header.marks:
            exponents, offsets, centres = take(3, header.kernels)
            marks = MarkWeights(exponents, offsets, centres, header.marks == 2)
        mu, basis = mu.reshape(header.nodes, -1), basis if header.has_basis else None
        at = Parameters(mu, alpha, gamma, edges, basis, factors, shares, shapes, marks)
        return _OPERATIONS[header.operation].from_numbers(at, numbers)


def _send(header: _Header, body: np.ndarray) -> None:
    message = np.r_[header, body, np.zeros(max(_FIRST_PART - len(header) - len(body), 0))]
    _broadcast(message[:_FIRST_PART])
    _broadcast(message[_FIRST_PART:])


def _received() -> tuple[_Header, np.ndarray]:
    first, size = _broadcast(np.empty(_FIRST_PART)), len(_Header._fields)
    header = _Header(*first[:size].astype(np.int64).tolist())
    rest = _broadcast(np.empty(max(size + header.length - _FIRST_PART, 0)))
    return header, np.r_[first[size:], rest]


def _broadcast(array: Array) -> Array:
    """On the leader this sends the array. On the others it fills it."""
    if len(array):
        with among_peers():
            dist.broadcast(torch.as_tensor(array), src=0)
    return array
