"""What a pass computes on each shard, and how the shards' parts become one result."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self, cast

import numpy as np

from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.scan.backend import Backend, Parameters, Sums
from hawkes_dist.scan.carry import Array, State
from hawkes_dist.scan.device import HOST, Device
from hawkes_dist.scan.search import Query, Searcher, Shortlist

_CUT_OFF = -1  # in place of an edge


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

    @property
    def numbers(self) -> tuple[float, ...]:
        """What it takes besides the point, for the leader to broadcast."""
        return ()

    @classmethod
    def from_numbers(cls, at: Parameters, numbers: list[float]) -> Self:
        return cls(at)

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


class SupportPass(ShardOperation):
    """Each edge's `Searcher.support`."""

    def on_shard(self, backend: Backend, carry: State) -> Array:
        assert isinstance(backend, Searcher)
        return backend.support(self.at, carry)


@dataclass(frozen=True)
class EvidencePass(ShardOperation):
    """`WeightedBackend.evidence`. Another backend's worker takes it on its host."""

    floor: float

    def on_shard(self, backend: Backend, carry: State) -> Array:
        from hawkes_dist.scan.cpu.cpu_backend import CpuBackend

        if backend.name == CpuBackend.name:
            return cast(CpuBackend, backend).evidence(self.at, carry, self.floor)
        with closing(CpuBackend(backend.shard, len(self.at.mu), 1, None)) as on_host:
            on_host.summarise(self.at.gamma)
            found = on_host.evidence(self.at.moved(backend.device.fetch), carry, self.floor)
        return backend.device.put(found)


@dataclass(frozen=True)
class SearchPass(ShardOperation):
    """A `Shortlist` of edges: every shard's candidates together."""

    query: Query

    @property
    def numbers(self) -> tuple[float, ...]:
        return self.query

    @classmethod
    def from_numbers(cls, at: Parameters, numbers: list[float]) -> Self:
        return cls(at, Query(*numbers))

    def on_shard(self, backend: Backend, carry: State) -> Array:
        assert isinstance(backend, Searcher)
        found = backend.search(self.at, carry, self.query)
        return np.r_[_CUT_OFF, found.edges] if found.cut_off else found.edges

    def reduce(self, part: Array, communicator: Communicator) -> Array:
        return reduce(HOST.union, communicator.all_gather(part))

    def read(self, reduced: Array, device: Device) -> Shortlist:
        return Shortlist(reduced[reduced != _CUT_OFF], _CUT_OFF in reduced[:1])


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
