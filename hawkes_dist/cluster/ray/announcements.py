"""How the leader (rank 0) tells the other workers which pass to join, by broadcasts.

Only the leader runs the solver, and the others take each point from it. No two replicas can then
round differently, take different branches and wait for each other for ever.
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
from hawkes_dist.scan.device import Device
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


class Announcements:
    def __init__(self, device: str) -> None:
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
        self._broadcast_header(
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
            )
        )
        gamma = torch.as_tensor(at.gamma, device=self._device)
        _broadcast(torch.cat([gamma, torch.as_tensor(at.mu).reshape(-1)]))
        _broadcast(at.alpha)
        self._send(operation.numbers)
        if edge_set == _EdgeSet.NEW:
            self._edges = _broadcast(at.edges)
        if at.factors:
            _broadcast(torch.stack([torch.as_tensor(side) for side in at.factors]))
        if at.shares is not None:
            self._send(at.shares)
        if at.shapes:
            self._send([len(table) for table in at.shapes.tables])
            self._send(at.shapes.flat())
        if at.marks:
            self._send(np.concatenate(at.marks[:3]))

    def dismiss(self) -> None:
        """End the others' `listen`."""
        self._broadcast_header(_Header())

    def listen(self, device: Device, basis: Any) -> Iterator[ShardOperation]:
        """The operations that the leader announces, until it dismisses the others.

        `basis` is their `Basis`, or the `Layout` of their shapes.
        """
        while True:
            header = _Header(*self._broadcast_header(_Header()).tolist())
            if header.operation == _DISMISSED:
                return
            gamma_and_mu = _broadcast(
                device.zeros(header.kernels + header.nodes * header.functions)
            )
            gamma = device.fetch(gamma_and_mu[: header.kernels])
            mu = gamma_and_mu[header.kernels :].reshape(header.nodes, header.functions)
            alpha = _broadcast(device.zeros(header.entries))
            numbers = _broadcast(device.zeros(header.numbers)).tolist()
            if header.edge_set == _EdgeSet.NEW:
                self._edges = _broadcast(
                    device.xp.empty(header.entries, dtype=device.xp.int64, device=device.name)
                )
            edges = None if header.edge_set == _EdgeSet.ALL else self._edges
            factors = None
            if header.rank:
                shape = 2, header.factor_kernels, header.nodes, header.rank
                factors = Factors(*_broadcast(device.zeros(*shape)))
            shares = _received(device, header.shares) if header.shares else None
            shapes = _received_shapes(device, basis, header.nodes) if header.tables else None
            marks = None
            if header.marks:
                exponents, offsets, centres = _received(device, 3 * header.kernels).reshape(3, -1)
                marks = MarkWeights(exponents, offsets, centres, header.marks == 2)
            at = Parameters(
                mu, alpha, gamma, edges, None if shapes else basis, factors, shares, shapes, marks
            )
            yield _OPERATIONS[header.operation].from_numbers(at, numbers)

    def _send(self, numbers: Any) -> None:
        _broadcast(torch.tensor(numbers, dtype=torch.float64, device=self._device))

    def _broadcast_header(self, header: _Header) -> torch.Tensor:
        return _broadcast(torch.tensor(header, device=self._device))


def _received(device: Device, size: int) -> np.ndarray:
    return device.fetch(_broadcast(device.zeros(size)))


def _received_shapes(device: Device, layout: Layout, nodes: int) -> Shapes:
    rows = _received(device, len(layout.sizes)).astype(int)
    return Shapes.from_flat(
        layout, rows.tolist(), _received(device, int(nodes + rows @ layout.sizes))
    )


def _broadcast(array: Array) -> Array:
    """On the leader this sends the array. On the others it fills it."""
    if len(array):
        with among_peers():
            dist.broadcast(torch.as_tensor(array), src=0)
    return array
