"""What periodic and Fourier baselines share: a period that follows the wall clock."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.errors import InputError
from hawkes_dist.events.clock import Clock
from hawkes_dist.model.baselines.basis import (
    PROFILE_POINTS,
    BaselineKind,
    Profile,
    TimeBasis,
    Window,
)
from hawkes_dist.options.model_options import Baseline
from hawkes_dist.options.units import SECOND, UNITS
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import Device

# An event on the stroke of an hour may round to just before it. This share of a bin puts it back.
EDGE = 1e-9
_MOST_DAYS = 3_652_500
_MONDAY = 4 * UNITS["day"]  # the first of 1970, on which every cycle of dates begins


@dataclass(frozen=True, eq=False)
class Cycle(BaselineKind):
    """Periodic in wall-clock time: time + shifts[i], between changes[i - 1] and changes[i]."""

    period: float
    count: int  # of bins or harmonics
    changes: np.ndarray
    shifts: np.ndarray

    @classmethod
    @abstractmethod
    def count_of(cls, baseline: Baseline) -> int: ...

    @abstractmethod
    def wall_primitive(self, wall: np.ndarray) -> np.ndarray:
        """`primitive`, on a wall clock that never changes."""

    @classmethod
    def pinned(cls, baseline: Baseline, clock: Clock, window: Window | None) -> Baseline:
        if not isinstance(baseline.period, str):
            return baseline
        if clock.unit not in UNITS:
            raise InputError(
                f"These times have no unit, so a period of one {baseline.period} has no length. "
                "Give the period as a number, or give the times' unit (unit=, or "
                "time_format=unix_s)."
            )
        return replace(baseline, period=UNITS[baseline.period] / clock.tick)

    @classmethod
    def on_clock(cls, baseline: Baseline, own: Clock, clock: Clock, window: Window) -> TimeBasis:
        period = own.conversion_to(clock)[0] * float(baseline.period)
        zone = clock.timezone and (own.timezone or clock.timezone)
        changes, offsets = _clock_changes(clock, window, zone)
        if clock.dated:
            phase = (clock.origin - _MONDAY) % round(period * clock.tick) / clock.tick
        elif own.dated:
            raise InputError(
                "This baseline follows the calendar, and these times are not dates. "
                "Read them as dates."
            )
        else:
            phase = clock.origin % period
        return cls(period, cls.count_of(baseline), changes, phase + offsets)

    def wall(self, time: Array, device: Device) -> Array:
        if not len(self.changes):
            return time + float(self.shifts[0])
        table = device.constant(self, np.r_[self.changes - EDGE * self.period, self.shifts])
        changes, shifts = table[: len(self.changes)], table[len(self.changes) :]
        return time + shifts[device.xp.searchsorted(changes, time, side="right")]

    def primitive(self, time: np.ndarray) -> np.ndarray:
        # At each change the wall clock skips or repeats a stretch, in which no time passes.
        before, after = self.changes + self.shifts[:-1], self.changes + self.shifts[1:]
        skipped = self.wall_primitive(after) - self.wall_primitive(before)
        skipped = np.cumsum(np.vstack([np.zeros(self.size), skipped]), axis=0)
        era = np.searchsorted(self.changes, time, side="right")
        return self.wall_primitive(time + self.shifts[era]) - skipped[era]

    def jumps(self, start: float, end: float) -> np.ndarray:
        return self.changes[(start < self.changes) & (self.changes < end)]

    def fingerprint(self) -> dict[str, Any]:
        return {
            "period": self.period,
            "count": self.count,
            "changes": self.changes,
            "shifts": self.shifts,
        }

    def profile(self, mu: np.ndarray, window: Window | None) -> Profile:
        on_the_wall = replace(self, changes=np.zeros(0), shifts=np.zeros(1))
        time = np.linspace(0, self.period, PROFILE_POINTS, endpoint=False)
        return Profile(time, on_the_wall.curves(mu, time), self.period)


def _clock_changes(clock: Clock, window: Window, zone: str | None) -> tuple[np.ndarray, np.ndarray]:
    """When a zone's clocks change in a window, and its offsets from UTC around those times."""
    if zone is None:
        return np.zeros(0), np.zeros(1)

    def offsets_at(seconds: np.ndarray) -> np.ndarray:
        wall = pc.local_timestamp(pa.array(seconds, pa.timestamp("s", zone)))
        return wall.cast(pa.int64()).to_numpy() - seconds

    first, last = (int(clock.origin + time * clock.tick) // UNITS["day"] for time in window)
    if last - first > _MOST_DAYS:
        raise InputError(
            f"The clocks of {zone} cannot be followed for over 10,000 years. "
            "Use a shorter window or horizon."
        )
    days = np.arange(first - 1, last + 3) * 86400
    changing = days[:-1][np.diff(offsets_at(days)) != 0]
    minutes = np.r_[days[0], (changing[:, None] + np.arange(60, 86401, 60)).ravel()]
    offsets = offsets_at(minutes)
    after = np.flatnonzero(np.diff(offsets)) + 1
    unit = clock.tick / SECOND
    return (minutes[after] - clock.origin / SECOND) / unit, offsets[np.r_[0, after]] / unit
