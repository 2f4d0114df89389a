"""Base rates that vary in time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.errors import InputError
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.parsing.times import on_clock
from hawkes_dist.model.baselines.basis import Bins, Steps, TimeBasis, Waves
from hawkes_dist.options.model_options import Baseline
from hawkes_dist.options.read_options import ReadOptions
from hawkes_dist.options.units import SECOND, UNITS

_MONDAY = 4 * UNITS["day"]  # the first of 1970, on which every cycle of dates begins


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
