"""The functions of time that base rates are made of, with their exact integrals."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from hawkes_dist.scan.device import HOST, Device

# An event on the stroke of an hour may round to just before it. This much of a bin puts it back.
_EDGE = 1e-9


class TimeBasis(ABC):
    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def terms(self, time: Any, device: Device) -> tuple[Any, Any]:
        """The functions that are not zero at each time, and their values; each (times, terms)."""

    @abstractmethod
    def primitive(self, time: np.ndarray) -> np.ndarray:
        """Each function's integral up to each time, from some fixed time: (times, size)."""

    @abstractmethod
    def jumps(self, start: float, end: float) -> np.ndarray:
        """The times inside (start, end) where some function is not continuous."""

    def integrals(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Each function's integral over all the windows together."""
        total = np.zeros(self.size)
        for first in range(0, len(starts), 4096):
            some = slice(first, first + 4096)
            total += (self.primitive(ends[some]) - self.primitive(starts[some])).sum(axis=0)
        return total

    def rates(self, mu: np.ndarray, time: np.ndarray, node: np.ndarray) -> np.ndarray:
        columns, values = self.terms(time, HOST)
        return np.maximum((mu[node[:, None], columns] * values).sum(axis=1), 0)

    def ceiling(self, mu: np.ndarray) -> np.ndarray:
        """A rate that each node's base rate never passes."""
        return mu.max(axis=1)


def _one_hot(bins: Any, device: Device) -> tuple[Any, Any]:
    return device.xp.asarray(bins, dtype=device.xp.int64)[:, None], device.zeros(len(bins), 1) + 1


@dataclass(frozen=True, eq=False)
class Steps(TimeBasis):
    """Constant between rising `cuts`. The first and last levels go on for ever."""

    cuts: np.ndarray

    @property
    def size(self) -> int:
        return len(self.cuts) + 1

    def terms(self, time: Any, device: Device) -> tuple[Any, Any]:
        early = device.constant(self, self.cuts - 4 * np.spacing(np.abs(self.cuts)))
        return _one_hot(device.xp.searchsorted(early, time, side="right"), device)

    def primitive(self, time: np.ndarray) -> np.ndarray:
        low, high = np.r_[-np.inf, self.cuts], np.r_[self.cuts, np.inf]
        return np.clip(time[:, None], low, high) - np.r_[self.cuts[0], self.cuts]

    def jumps(self, start: float, end: float) -> np.ndarray:
        return self.cuts[(start < self.cuts) & (self.cuts < end)]


@dataclass(frozen=True, eq=False)
class Cycle(TimeBasis):
    """Periodic in wall-clock time, which is time + shifts[i] between changes[i - 1] and
    changes[i]."""

    period: float
    count: int
    changes: np.ndarray
    shifts: np.ndarray

    @abstractmethod
    def _wall_primitive(self, wall: np.ndarray) -> np.ndarray: ...

    def _wall(self, time: Any, device: Device) -> Any:
        if not len(self.changes):
            return time + float(self.shifts[0])
        table = device.constant(self, np.r_[self.changes - _EDGE * self.period, self.shifts])
        changes, shifts = table[: len(self.changes)], table[len(self.changes) :]
        return time + shifts[device.xp.searchsorted(changes, time, side="right")]

    def primitive(self, time: np.ndarray) -> np.ndarray:
        before, after = (self.changes + shifts for shifts in (self.shifts[:-1], self.shifts[1:]))
        skipped = self._wall_primitive(after) - self._wall_primitive(before)
        skipped = np.cumsum(np.vstack([np.zeros(self.size), skipped]), axis=0)
        era = np.searchsorted(self.changes, time, side="right")
        return self._wall_primitive(time + self.shifts[era]) - skipped[era]

    def jumps(self, start: float, end: float) -> np.ndarray:
        return self.changes[(start < self.changes) & (self.changes < end)]


class Bins(Cycle):
    """`count` equal parts of the period."""

    @property
    def size(self) -> int:
        return self.count

    def terms(self, time: Any, device: Device) -> tuple[Any, Any]:
        position = self._wall(time, device) * (self.count / self.period)
        return _one_hot(device.xp.floor(position + _EDGE) % self.count, device)

    def _wall_primitive(self, wall: np.ndarray) -> np.ndarray:
        width = self.period / self.count
        turns, phase = np.divmod(wall[:, None], self.period)
        return turns * width + np.clip(phase - width * np.arange(self.count), 0, width)

    def jumps(self, start: float, end: float) -> np.ndarray:
        width = self.period / self.count
        grids = [
            np.arange(-((start + shift) % width), end - start, width)[1:] + start
            for shift in np.unique(self.shifts)
        ]
        return np.unique(np.concatenate([super().jumps(start, end), *grids]))


class Waves(Cycle):
    """1, then the cosines of `count` harmonics, then their sines."""

    @property
    def size(self) -> int:
        return 1 + 2 * self.count

    def _angles(self, wall: Any, device: Device) -> Any:
        turn = wall % self.period * (2 * math.pi / self.period)
        return turn[:, None] * device.arange(self.count + 1)

    def terms(self, time: Any, device: Device) -> tuple[Any, Any]:
        xp, angles = device.xp, self._angles(self._wall(time, device), device)
        values = xp.hstack([xp.cos(angles), xp.sin(angles[:, 1:])])
        return xp.broadcast_to(device.arange(self.size), values.shape), values

    def _wall_primitive(self, wall: np.ndarray) -> np.ndarray:
        angles = self._angles(wall, HOST)[:, 1:]
        speed = np.arange(1, self.count + 1) * (2 * math.pi / self.period)
        return np.hstack([wall[:, None], np.sin(angles) / speed, -np.cos(angles) / speed])

    def ceiling(self, mu: np.ndarray) -> np.ndarray:
        return mu[:, 0] + np.hypot(*np.split(mu[:, 1:], 2, axis=1)).sum(axis=1)
