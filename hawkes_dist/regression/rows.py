"""A worker's share of many regressions: sums over the rows that it holds."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from hawkes_dist.cluster.worker import Workspace
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import HOST

_ROWS_IN_CACHE = 4096  # that a CPU takes at a time. A GPU takes them all.


class Request(NamedTuple):
    """The blocks lie side by side, and an event's intensity is its row times `weights`."""

    blocks: tuple[Hashable, ...]
    weights: np.ndarray
    working: np.ndarray  # the rising columns whose Hessian is wanted, with all that have a weight


class Sums(NamedTuple):
    log_sum: float  # Σ log λ, or -inf if some λ is not positive
    gain: np.ndarray  # its gradient, in every column
    information: np.ndarray  # minus its Hessian, in the working columns

    @classmethod
    def total(cls, parts: Sequence[Sums]) -> Sums:
        return parts[0] if len(parts) == 1 else cls(*map(sum, zip(*parts, strict=True)))  # type: ignore[arg-type]


def keep(space: Workspace, name: Hashable, block: np.ndarray) -> None:
    """Put a block, as [column, event], on the worker's device."""
    space.kept[name] = space.device.put(np.ascontiguousarray(block))


def intensity(space: Workspace, request: Request) -> np.ndarray:
    return space.device.fetch(_rates(space, request, slice(None))[1])


def sums_on(space: Workspace, requests: list[Request]) -> list[Sums]:
    return [
        Sums.total([_sums(space, each, rows) for rows in _batches(space, each)])
        for each in requests
    ]


def _batches(space: Workspace, request: Request) -> list[slice]:
    size = max(space.kept[request.blocks[0]].shape[1], 1)
    step = _ROWS_IN_CACHE if space.device is HOST else size
    return [slice(first, first + step) for first in range(0, size, step)]


def _rates(space: Workspace, request: Request, rows: slice) -> tuple[Array, Array]:
    """The working columns, and λ."""
    device, working, first, parts = space.device, request.working, 0, []
    for name in request.blocks:
        block = space.kept[name]
        own = working[(first <= working) & (working < first + len(block))] - first
        parts.append(block[device.put(own), rows])
        first += len(block)
    columns = device.xp.concatenate(parts)
    return columns, device.put(request.weights[working]) @ columns


def _sums(space: Workspace, request: Request, rows: slice) -> Sums:
    xp, fetch = space.device.xp, space.device.fetch
    columns, rates = _rates(space, request, rows)
    if not bool((rates > 0).all()):
        return Sums(-np.inf, np.zeros(len(request.weights)), np.zeros((len(columns),) * 2))
    inverse = 1 / rates
    columns *= inverse
    gain = xp.concatenate([space.kept[name][:, rows] @ inverse for name in request.blocks])
    return Sums(float(xp.log(rates).sum()), fetch(gain), fetch(columns @ columns.T))
