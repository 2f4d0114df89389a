"""Base rates that vary in time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.errors import InputError, flag, one_of, positive_number, whole_number
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.parsing.times import on_clock
from hawkes_dist.model.baselines.basis import Bins, Steps, TimeBasis, Waves
from hawkes_dist.options.read_options import ReadOptions
from hawkes_dist.options.units import SECOND, UNITS, unit_name

MOST_TERMS = 10_000
_MONDAY = 4 * UNITS["day"]  # the first of 1970, on which every cycle of dates begins


@dataclass(frozen=True)
class Baseline:
    """The form of base rates that vary in time.

    - "periodic": constant in each of `bins` equal parts of `period`.
    - "fourier": a constant and `harmonics` waves of `period`, nowhere negative.
    - "piecewise": constant in each of `bins` equal parts of the window, or between `cuts`.

    `period` is a number of time units, or a name such as "day" or "week". With `shared`, every
    node has the same shape, at its own level.
    """

    kind: str
    _: KW_ONLY
    period: float | str = "day"
    bins: int = 24
    harmonics: int = 2
    cuts: Sequence[Any] | None = None
    shared: bool = False

    def __post_init__(self) -> None:
        one_of("The baseline's kind", self.kind, ("periodic", "fourier", "piecewise"))
        check_period = unit_name if isinstance(self.period, str) else positive_number
        plain = {  # NumPy's scalars could not be saved as JSON
            "bins": whole_number("The baseline's bins", self.bins, least=2),
            "harmonics": whole_number("The baseline's harmonics", self.harmonics),
            "period": check_period("The baseline's period", self.period),
            "shared": flag("The baseline's shared", self.shared),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        if self.cuts is not None:
            if self.kind != "piecewise" or not np.ndim(self.cuts) or not len(self.cuts):
                raise InputError("cuts must be a list of times, for a piecewise baseline.")
            object.__setattr__(self, "cuts", tuple(self.cuts))
        if terms_of(self) > MOST_TERMS or self.harmonics > 50:
            raise InputError(
                f"A baseline may have {MOST_TERMS:,} bins or 50 harmonics at most. Use fewer."
            )


NAMED = {
    "hour_of_day": {"period": "day", "bins": 24},
    "day_of_week": {"period": "week", "bins": 7},
    "hour_of_week": {"period": "week", "bins": 168},
}


def as_baseline(baseline: Baseline | str | None) -> Baseline | None:
    if baseline is None or isinstance(baseline, Baseline):
        return baseline
    name = one_of("baseline", baseline, ("constant", *NAMED, "piecewise", "fourier"))
    if name in NAMED:
        return Baseline("periodic", **NAMED[name])  # type: ignore[arg-type]
    return None if name == "constant" else Baseline(name, bins=10)


def terms_of(baseline: Baseline) -> int:
    if baseline.kind == "fourier":
        return 1 + 2 * baseline.harmonics
    return baseline.bins if baseline.cuts is None else len(baseline.cuts) + 1


def pinned(baseline: Baseline, clock: Clock, window: tuple[float, float] | None) -> Baseline:
    """The same baseline with its period or cuts as numbers on a clock."""
    if baseline.kind == "piecewise":
        if baseline.cuts is not None:
            cuts = on_clock("cuts", baseline.cuts, clock, ReadOptions())
        elif window is not None:
            cuts = np.linspace(*window, baseline.bins + 1)[1:-1]
        else:
            raise InputError(
                "A piecewise baseline needs cuts, where there are no events to divide."
            )
        if (np.diff(cuts) <= 0).any():
            raise InputError("The baseline's cuts must rise. Sort them and remove repeats.")
        shown = cuts if clock.dated else cuts + clock.origin
        return replace(baseline, cuts=shown.tolist(), bins=len(cuts) + 1)
    if not isinstance(baseline.period, str):
        return baseline
    if clock.unit not in UNITS:
        raise InputError(
            f"These times have no unit, so a period of one {baseline.period} has no length. "
            "Give the "
            "period as a number, or give the times' unit (unit=, or time_format=unix_s)."
        )
    return replace(baseline, period=UNITS[baseline.period] / clock.tick)


def basis_of(
    baseline: Baseline, own: Clock, clock: Clock, window: tuple[float, float]
) -> TimeBasis:
    """The functions of a baseline that was pinned to the clock `own`, over a window on `clock`."""
    scale, shift = own.conversion_to(clock)
    if baseline.cuts is not None:
        return Steps(scale * on_clock("cuts", baseline.cuts, own, ReadOptions()) + shift)
    period = scale * float(baseline.period)
    changes, offsets = _clock_changes(
        clock, window, clock.timezone and (own.timezone or clock.timezone)
    )
    phase = clock.origin % period
    if clock.dated:
        phase = (clock.origin - _MONDAY) % round(period * clock.tick) / clock.tick
    elif own.dated:
        raise InputError(
            "This baseline follows the calendar, and these times are not dates. Read them as dates."
        )
    if baseline.kind == "fourier":
        return Waves(period, baseline.harmonics, changes, phase + offsets)
    return Bins(period, baseline.bins, changes, phase + offsets)


def _clock_changes(
    clock: Clock, window: tuple[float, float], zone: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """When a zone's clocks change in a window, and its offset from UTC before, between
    and after."""
    if zone is None:
        return np.zeros(0), np.zeros(1)

    def offsets_at(seconds: np.ndarray) -> np.ndarray:
        wall = pc.local_timestamp(pa.array(seconds, pa.timestamp("s", zone)))
        return wall.cast(pa.int64()).to_numpy() - seconds

    first, last = (int(clock.origin + time * clock.tick) // UNITS["day"] for time in window)
    days = np.arange(first - 1, last + 3) * 86400
    changing = days[:-1][np.diff(offsets_at(days)) != 0]
    minutes = np.r_[days[0], (changing[:, None] + np.arange(60, 86401, 60)).ravel()]
    offsets = offsets_at(minutes)
    after = np.flatnonzero(np.diff(offsets)) + 1
    unit = clock.tick / SECOND
    return (minutes[after] - clock.origin / SECOND) / unit, offsets[np.r_[0, after]] / unit
