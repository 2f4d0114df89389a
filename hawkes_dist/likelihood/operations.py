"""What a pass computes on each shard, and how the shards' parts become one result."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.scan.backend import Backend, Parameters, Sums
from hawkes_dist.scan.carry import Array, State
from hawkes_dist.scan.device import Device


@dataclass(frozen=True)
class ShardOperation(ABC):
    """One pass at the point `at`. Every worker runs `on_shard` and then `reduce`."""

    at: Parameters

    @abstractmethod
    def on_shard(self, backend: Backend, carry: State) -> Array:
        """This shard's part, as one array, given the state that enters the shard."""

    def reduce(self, part: Array, communicator: Communicator) -> Array:
        """Join this shard's part with the others'. By default they add up."""
        communicator.all_reduce(part)
        return part

    def read(self, reduced: Array, device: Device) -> Any:
        """The reduced array in the form that callers want."""
        return reduced

    def on(self, device: Device) -> Self:
        """The same operation with its arrays copied from the host to a device."""
        return replace(self, at=self.at.moved(device.put))


class ValuePass(ShardOperation):
    """The `Sums` that log L needs."""

    def on_shard(self, backend: Backend, carry: State) -> Array:
        return backend.replay(self.at, carry, gradient=False).buffer

    def read(self, reduced: Array, device: Device) -> Sums:
        return Sums(device, self.at, gradient=False, buffer=reduced)


class GradientPass(ShardOperation):
    """The `Sums` that log L and its gradient need."""

    def on_shard(self, backend: Backend, carry: State) -> Array:
        return backend.replay(self.at, carry, gradient=True).buffer

    def read(self, reduced: Array, device: Device) -> Sums:
        return Sums(device, self.at, gradient=True, buffer=reduced)


class CurvaturePass(ShardOperation):
    """Each target's block of the Hessian, laid out as `Backend.curvature` says."""

    def on_shard(self, backend: Backend, carry: State) -> Array:
        return backend.curvature(self.at, carry)


def blocks_by_target(
    curvature: np.ndarray, owner: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each target's parameters and its block, from a `CurvaturePass`.

    `owner` is the target of each parameter: of every entry of μ, and then of every edge.
    """
    sizes = np.bincount(owner)
    groups = np.split(np.argsort(owner, kind="stable"), np.cumsum(sizes)[:-1])
    blocks = np.split(curvature, np.cumsum(sizes**2)[:-1])
    for members, block in zip(groups, blocks, strict=True):
        yield members, block.reshape(len(members), -1)
