"""A model's base rates in some sequences, as analyses ask for them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.events.observation import Observation
from hawkes_dist.model.baselines.basis import Constant, TimeBasis
from hawkes_dist.scan.backend import Parameters

_TERMS_AT_ONCE = 2**21


class Forcing(NamedTuple):
    """Base rates after some times, summed over them, as mixing·z. Between cuts, z' = D·z."""

    mixing: Any  # (nodes, states), perhaps sparse
    dynamics: list[tuple[int, int, float]]  # D's entries
    cuts: np.ndarray  # delays, from 0 to the horizon
    state: Callable[[float, float], np.ndarray]  # z as a stretch between two cuts begins


class BaseRates(ABC):
    """`starts` and `ends` below have a window for every sequence, unless `sequences` says which."""

    mu: np.ndarray  # as a backend takes it

    @property
    def varies(self) -> bool:
        return True

    @abstractmethod
    def at(self, time: np.ndarray, node: np.ndarray, sequence: np.ndarray | int) -> np.ndarray:
        """The base rate of each `node` at its `time`."""

    @abstractmethod
    def exposure(self, observation: Observation) -> np.ndarray:
        """What `mu` is multiplied by in ∫λ. It broadcasts against `mu`."""

    @abstractmethod
    def between(self, edges: np.ndarray, observation: Observation) -> np.ndarray:
        """All nodes' background events between rising `edges` that cover the windows."""

    @abstractmethod
    def so_far(
        self,
        starts: np.ndarray,
        ends: np.ndarray,
        time: np.ndarray,
        node: np.ndarray,
        sequence: np.ndarray,
    ) -> np.ndarray:
        """The integral of each `node`'s rate up to its `time`, with the windows laid end to end."""

    @abstractmethod
    def peak(self, start: float, end: float, sequence: int) -> np.ndarray:
        """A rate that each node's does not pass in a stretch of time."""

    @abstractmethod
    def forcing(self, ends: np.ndarray, sequences: np.ndarray, horizon: float) -> Forcing: ...

    def in_sequences(self, some: slice | np.ndarray) -> BaseRates:
        """For these sequences alone, numbered from 0. They may repeat."""
        return self

    def dies_out_at(self) -> float:
        """The time from which every rate is 0 for ever."""
        return math.inf


@dataclass(frozen=True)
class LinearRates(BaseRates):
    """μ_p(t) = Σ_b mu[p, b]·φ_b(t)."""

    mu: np.ndarray
    basis: TimeBasis

    @property
    def varies(self) -> bool:
        return self.basis.varies

    def at(self, time: np.ndarray, node: np.ndarray, sequence: np.ndarray | int) -> np.ndarray:
        return in_pieces(
            len(time),
            self.basis.size,
            lambda some: self.basis.rates(self.mu, time[some], node[some]),
        )

    def exposure(self, observation: Observation) -> np.ndarray:
        return self.basis.exposure(observation)

    def between(self, edges: np.ndarray, observation: Observation) -> np.ndarray:
        reached = np.zeros(len(edges))
        for (_, starts, ends), nodes in observation.members():
            integrals = [
                self.basis.integrals(starts, np.clip(edge, starts, ends)) for edge in edges
            ]
            reached += np.array(integrals) @ self.mu[nodes].sum(axis=0)
        return np.diff(reached)

    def so_far(
        self,
        starts: np.ndarray,
        ends: np.ndarray,
        time: np.ndarray,
        node: np.ndarray,
        sequence: np.ndarray,
    ) -> np.ndarray:
        opening, closing = self.basis.primitive(starts), self.basis.primitive(ends)
        earlier = np.cumsum(closing - opening, axis=0) - (closing - opening)

        def compute(some: slice) -> np.ndarray:
            own = sequence[some] if len(opening) > 1 else 0
            passed = self.basis.primitive(time[some]) - opening[own] + earlier[own]
            return np.einsum("ij,ij->i", self.mu[node[some]], passed)

        return in_pieces(len(time), self.basis.size, compute)

    def peak(self, start: float, end: float, sequence: int) -> np.ndarray:
        return self.basis.ceiling(self.mu)

    def forcing(self, ends: np.ndarray, sequences: np.ndarray, horizon: float) -> Forcing:
        states, dynamics = self.basis.dynamics()
        return Forcing(
            np.pad(self.mu, ((0, 0), (0, states - self.basis.size))),
            dynamics,
            np.unique(np.r_[0.0, horizon, self.basis.jumps_after(ends, horizon)]),
            lambda low, high: self.basis.state_between(ends + low, ends + high),
        )

    def dies_out_at(self) -> float:
        return self.basis.dies_out_at(self.mu)


def basis_in(at: Parameters) -> TimeBasis:
    return at.basis if isinstance(at.basis, TimeBasis) else Constant()


def in_pieces(size: int, terms: int, compute: Callable[[slice], np.ndarray]) -> np.ndarray:
    """A value for each of `size` items, so few at a time that `terms` for each stay small."""
    step, values = max(1, _TERMS_AT_ONCE // terms), np.empty(size)
    for first in range(0, size, step):
        values[first : first + step] = compute(slice(first, first + step))
    return values
