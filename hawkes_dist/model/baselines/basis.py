"""The interface of a kind of baseline: μ_p(t) = Σ_b mu[p, b]·φ_b(t), with exact integrals."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.errors import InputError
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.observation import Observation
from hawkes_dist.options.model_options import Baseline
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import HOST, Device

Window = tuple[float, float]
PROFILE_POINTS = 2000
MOST_JUMPS = 20_000_000
_WINDOWS_AT_ONCE = 4096


class Profile(NamedTuple):
    """Some nodes' base rates, for a plot."""

    time: np.ndarray
    rates: list[np.ndarray]
    period: float | None  # if there is one, `time` counts from its start


class TimeBasis(ABC):
    """The functions φ_b on one clock.

    The defaults suit functions that are never negative and add up to 1. A kind overrides those
    that do not hold for it.
    """

    varies = True

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of functions."""

    @abstractmethod
    def terms(self, time: Array, device: Device) -> tuple[Array, Array]:
        """The b whose φ_b is not zero at each time, and their values; each (times, terms).

        `time` is on `device`, so use `device.xp` and `device.constant`, and not NumPy.
        """

    @abstractmethod
    def primitive(self, time: np.ndarray) -> np.ndarray:
        """Each function's integral up to each time, from some fixed time: (times, size)."""

    @abstractmethod
    def jumps(self, start: float, end: float) -> np.ndarray:
        """The times inside (start, end) where `dynamics` does not describe the functions."""

    @abstractmethod
    def fingerprint(self) -> dict[str, Any] | None:
        """The numbers and arrays that define the functions. Checkpoints store these names."""

    @property
    def for_backend(self) -> TimeBasis | None:
        """Backends take None for constant rates, and then skip `terms`."""
        return self if self.varies else None

    def integrals(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Each function's integral over all the windows together."""
        total = np.zeros(self.size)
        for first in range(0, len(starts), _WINDOWS_AT_ONCE):
            some = slice(first, first + _WINDOWS_AT_ONCE)
            total += (self.primitive(ends[some]) - self.primitive(starts[some])).sum(axis=0)
        return total

    def exposure(self, observation: Observation) -> np.ndarray:
        """Those integrals, with a row for each node if nodes have windows of their own."""
        return observation.by_node(lambda windows: self.integrals(windows.starts, windows.ends))

    def rates(self, mu: np.ndarray, time: np.ndarray, node: np.ndarray) -> np.ndarray:
        """The base rate of each `node` at its `time`."""
        columns, values = self.terms(time, HOST)
        return np.maximum((mu[node[:, None], columns] * values).sum(axis=1), 0)

    def summed(self, time: np.ndarray) -> np.ndarray:
        """Each function's values at these times, added up."""
        total = np.zeros(self.size)
        np.add.at(total, *self.terms(time, HOST))
        return total

    # For fitting.

    def flat_shape(self) -> np.ndarray:
        """The coefficients of the constant 1."""
        return np.ones(self.size)

    def observed(self, integrals: np.ndarray) -> np.ndarray:
        """Which functions can be fitted, in windows with these `integrals`."""
        return integrals > 1e-12 * integrals.sum()

    def quadratic_form(self) -> np.ndarray | None:
        """For functions that take both signs: Q, of shape (size, n, n), such that the rates that
        are nowhere negative are those with mu[b] = xᵀ·Q[b]·x, and x = (1, 0, ...) gives 1.

        None where mu ≥ 0 is all that is needed.
        """
        return None

    # For simulating and forecasting.

    def ceiling(self, mu: np.ndarray) -> np.ndarray:
        """A rate that each node's base rate never passes."""
        return mu.max(axis=1)

    def dies_out_at(self, mu: np.ndarray) -> float:
        """The time from which every base rate is 0 for ever."""
        return math.inf

    @abstractmethod
    def dynamics(self) -> tuple[int, list[tuple[int, int, float]]]:
        """A linear equation z' = D·z that holds between jumps: z's length, and D's entries.

        z starts with the functions themselves, and has whatever else the equation needs. For
        straight lines that would be their slopes. Forecasts solve it exactly.
        """

    @abstractmethod
    def state_between(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The sum of z just after each of `starts`, given no jump from there to its end."""

    def jumps_after(self, starts: np.ndarray, length: float) -> np.ndarray:
        """The delays under `length` at which there is a jump after any of `starts`."""
        starts = np.unique(starts)
        require_few_jumps(len(starts) * len(self.jumps(starts[0], starts[0] + length)))
        return np.concatenate([self.jumps(t, t + length) - t for t in starts])

    # For the report.

    def profile(self, mu: np.ndarray, window: Window | None) -> Profile:
        """Each row of `mu` over the events' window, if that is known."""
        time = np.linspace(*(window or (0.0, 1.0)), PROFILE_POINTS)
        return Profile(time, self.curves(mu, time), None)

    def curves(self, mu: np.ndarray, time: np.ndarray) -> list[np.ndarray]:
        return [self.rates(mu, time, np.full(len(time), row)) for row in range(len(mu))]


class BaselineKind(TimeBasis):
    """A basis that users can ask for, with how it is made from their `Baseline`."""

    @classmethod
    @abstractmethod
    def size_of(cls, baseline: Baseline) -> int:
        """The `size` that `on_clock` will give."""

    @classmethod
    @abstractmethod
    def pinned(cls, baseline: Baseline, clock: Clock, window: Window | None) -> Baseline:
        """The same baseline with its names and dates as numbers on `clock`. Models keep this."""

    @classmethod
    @abstractmethod
    def on_clock(cls, baseline: Baseline, own: Clock, clock: Clock, window: Window) -> TimeBasis:
        """The functions of a baseline that was pinned to `own`, over a window on `clock`."""

    @classmethod
    def check_shape(cls, shape: np.ndarray) -> None:
        """Refuse coefficients, a row for each node, that would make a rate negative."""
        if shape.min() < 0:
            raise InputError(
                "shape has a negative, NaN or infinite entry. "
                "Every entry must be finite, and 0 or more."
            )


class StepFunctions(TimeBasis):
    """For functions that are constant between their jumps."""

    def dynamics(self) -> tuple[int, list[tuple[int, int, float]]]:
        return self.size, []

    def state_between(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return self.summed((starts + ends) / 2)  # an edge might round to either side


class Constant(StepFunctions):
    """The one function 1, which is what a model with no `Baseline` has."""

    varies = False

    @property
    def size(self) -> int:
        return 1

    def terms(self, time: Array, device: Device) -> tuple[Array, Array]:
        return one_hot(device.zeros(len(time)), device)

    def primitive(self, time: np.ndarray) -> np.ndarray:
        return time[:, None]

    def jumps(self, start: float, end: float) -> np.ndarray:
        return np.zeros(0)

    def fingerprint(self) -> None:
        return None

    def integrals(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return np.array([np.sum(ends - starts)])

    def rates(self, mu: np.ndarray, time: np.ndarray, node: np.ndarray) -> np.ndarray:
        return mu[node, 0]

    def jumps_after(self, starts: np.ndarray, length: float) -> np.ndarray:
        return np.zeros(0)


def require_few_jumps(count: float) -> None:
    """Before they are listed, which would fill the memory."""
    if count > MOST_JUMPS:
        raise InputError(
            f"The baseline steps over {MOST_JUMPS:,} times in the window or horizon. "
            "Use a shorter one, a longer period, or fewer bins."
        )


def one_hot(bins: Array, device: Device) -> tuple[Array, Array]:
    """The `terms` of functions that are each 1 in their own bin, and 0 elsewhere."""
    columns = device.xp.asarray(bins, dtype=device.xp.int64)[:, None]
    return columns, device.ones(len(bins), 1)
