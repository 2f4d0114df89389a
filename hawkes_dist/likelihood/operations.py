"""What a pass computes on each shard, and how the shards' parts become one result."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np

from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.scan.backend import Backend, Parameters, Sums
from hawkes_dist.scan.carry import Array, State
from hawkes_dist.scan.device import HOST, Device
from hawkes_dist.scan.search import CandidateSet, Query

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


class ValuePass(ShardOperation):
    """The `Sums` that log L needs."""

    def on_shard(self, backend: Backend, carry: State) -> Array:
        return _with_groups(backend, self.at, backend.replay(self.at, carry, gradient=False))

    def read(self, reduced: Array, device: Device) -> Sums:
        return Sums(device, self.at, gradient=False, buffer=reduced)


class GradientPass(ShardOperation):
    """The `Sums` that log L and its gradient need."""

    def on_shard(self, backend: Backend, carry: State) -> Array:
        return _with_groups(backend, self.at, backend.replay(self.at, carry, gradient=True))

    def read(self, reduced: Array, device: Device) -> Sums:
        return Sums(device, self.at, gradient=True, buffer=reduced)


def _with_groups(backend: Backend, at: Parameters, sums: Sums) -> Array:
    """Backends know the sequences' windows. The exposure in any nodes' own is added on the host."""
    observation, device = backend.shard.observation, backend.device
    if observation is None or not observation.differs_by_node:
        return sums.buffer
    from hawkes_dist.scan.cpu import window_tails

    by_group = window_tails.exposure(backend.shard, observation, at.gamma, at.marks)
    return device.xp.concatenate([sums.buffer, device.put(by_group.ravel())])


class CurvaturePass(ShardOperation):
    """Each target's block of the Hessian, laid out as `Backend.curvature` says."""

    def on_shard(self, backend: Backend, carry: State) -> Array:
        return backend.curvature(self.at, carry)


@dataclass(frozen=True)
class EvidencePass(ShardOperation):
    """`Backend.evidence`."""

    floor: float
    by_pair: bool

    @property
    def numbers(self) -> tuple[float, ...]:
        return self.floor, self.by_pair

    @classmethod
    def from_numbers(cls, at: Parameters, numbers: list[float]) -> Self:
        return cls(at, numbers[0], bool(numbers[1]))

    def on_shard(self, backend: Backend, carry: State) -> Array:
        return backend.evidence(self.at, carry, self.floor, self.by_pair)


@dataclass(frozen=True)
class SearchPass(ShardOperation):
    """A `CandidateSet` of edges: every shard's candidates together."""

    query: Query

    @property
    def numbers(self) -> tuple[float, ...]:
        return self.query

    @classmethod
    def from_numbers(cls, at: Parameters, numbers: list[float]) -> Self:
        return cls(at, Query(*numbers))

    def on_shard(self, backend: Backend, carry: State) -> Array:
        found = backend.search(self.at, carry, self.query)
        return np.r_[_CUT_OFF, found.edges] if found.cut_off else found.edges

    def reduce(self, part: Array, communicator: Communicator) -> Array:
        return reduce(HOST.union, communicator.all_gather(part))

    def read(self, reduced: Array, device: Device) -> CandidateSet:
        return CandidateSet(reduced[reduced != _CUT_OFF], _CUT_OFF in reduced[:1])


def blocks_by_size(
    curvature: np.ndarray, owner: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """From a `CurvaturePass`: the parameters and the blocks of all targets that have equally many.

    `owner` is the target of each parameter: of every entry of μ, and then of every edge.
    """
    sizes, order = np.bincount(owner), np.argsort(owner, kind="stable")
    first_member, first_entry = np.cumsum(sizes) - sizes, np.cumsum(sizes**2) - sizes**2
    for size in np.unique(sizes):
        targets = np.flatnonzero(sizes == size)[:, None]
        blocks = curvature[first_entry[targets] + np.arange(size**2)].reshape(-1, size, size)
        yield order[first_member[targets] + np.arange(size)], blocks


def blocks_by_target(
    curvature: np.ndarray, owner: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """As `blocks_by_size`, but one target at a time, and in their order."""
    blocks = (
        each for stack in blocks_by_size(curvature, owner) for each in zip(*stack, strict=True)
    )
    yield from sorted(blocks, key=lambda each: owner[each[0][0]])
