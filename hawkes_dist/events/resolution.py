"""The clock's resolution: the step to which the bulk of the times were rounded.

The shortest gap would not do. One stamp of 00:01 among a thousand dates would make it a minute.
"""

from __future__ import annotations

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.events.clock import Clock
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.options.read_options import ReadOptions
from hawkes_dist.options.units import SECOND, UNITS, Duration

_BULK = 0.9  # of the events
_ENOUGH_TIMES = 8  # distinct ones, to believe in a step or a phase that is not a round number
_HEAPED = 0.1  # of the events, beyond chance
_RUNS, _RUN_LENGTH = 16, 512
_DATE_STEPS = [*10 ** np.arange(10), UNITS["minute"], UNITS["hour"], UNITS["day"]]  # nanoseconds


class Grid(NamedTuple):
    """Ticks begin at phase + n·step, in wall-clock time."""

    step: float
    phase: float


def sample_of(time: np.ndarray) -> np.ndarray:
    """A few runs of neighbours, from all through the events."""
    if len(time) <= _RUNS * _RUN_LENGTH:
        return np.array(time)
    firsts = np.linspace(0, len(time) - _RUN_LENGTH, _RUNS).astype(np.int64)
    return time[(firsts[:, None] + np.arange(_RUN_LENGTH)).ravel()]


def given_resolution(options: ReadOptions, clock: Clock) -> dict[str, Any]:
    """Fields of `EventMetadata`."""
    if options.resolution is None:
        return {}
    step = Duration.of("resolution", options.resolution).in_units("resolution", clock.unit)
    return {"_resolution": step, "_least_gap": step}


def resolution_of(events: EventMetadata, sample: np.ndarray) -> float | None:
    """The clock's step, or None if the times are exact."""
    if events._resolution is not None or events._ties != "strict":
        return events._resolution
    grid = find_grid(sample, events._clock)
    return None if grid is None else grid.step


def heaping(sample: np.ndarray, clock: Clock, resolution: float) -> tuple[str, float] | None:
    """The coarsest unit on which far more dates fall than by chance, and their share.

    People write "about nine" as 09:00, among times that others give to the minute.
    """
    wall = sample + clock.utc_offsets(sample)
    for unit in ("day", "hour", "minute", "second") if clock.dated else ():
        step = UNITS[unit] / clock.tick
        share = float(_on(wall, step, _round_phase(clock, step), rounding_of(wall, clock)).mean())
        if share > _HEAPED + resolution / step:
            return unit, share
    return None


def rounding_of(time: np.ndarray, clock: Clock) -> float:
    """How far float64 may have put a time from its tick."""
    largest = np.abs(time).max(initial=0) + (UNITS["day"] / clock.tick if clock.dated else 0)
    return 16 * float(np.spacing(largest))


def find_grid(sample: np.ndarray, clock: Clock, step: float | None = None) -> Grid | None:
    """The coarsest grid that holds the bulk of the times. With a `step`, there always is one."""
    wall, counts = np.unique(sample + clock.utc_offsets(sample), return_counts=True)
    rounding = rounding_of(wall, clock)
    if step is None and len(wall) < 2:
        return None
    few = np.repeat(wall, counts)[:: len(sample) // 64 + 1]
    steps = _steps(wall, clock, rounding) if step is None else [step]
    odd = _odd_phases(wall, counts)
    grids = [Grid(trial, phase) for trial in steps for phase in (_round_phase(clock, trial), *odd)]
    # Most grids are ruled out by a few of the times.
    trials, phases = np.reshape(grids, (-1, 2)).T[:, :, None]
    for grid in compress(grids, _on(few, trials, phases, rounding).mean(axis=1) >= _BULK / 2):
        on = _on(wall, *grid, rounding)
        if on.all() or (counts[on].sum() >= _BULK * counts.sum() and on.sum() > 2):
            return _whole_dates(grid, clock)
    return None if step is None else Grid(step, _round_phase(clock, step))


def _on(wall: np.ndarray, step: Any, phase: Any, rounding: float) -> np.ndarray:
    since = wall - phase
    return np.abs(since - np.rint(since / step) * step) <= rounding


def _steps(wall: np.ndarray, clock: Clock, rounding: float) -> list[float]:
    """Round steps, and the short gaps between the times; coarsest first, from at most a day."""
    span = wall[-1] - wall[0]
    if clock.dated:
        steps = [nanoseconds / clock.tick for nanoseconds in _DATE_STEPS]
    else:
        steps = [10.0**power for power in range(-12, 19)]
    coarsest = min(steps[-1], span + rounding)
    if len(wall) >= _ENOUGH_TIMES:
        stretch = wall[len(wall) * 7 // 8] - wall[len(wall) // 8]
        gaps = np.sort(np.diff(wall))
        for gap in (gaps[int(share * (len(gaps) - 1))] for share in (0, 0.02, 0.1, 0.3)):
            # A gap has too few digits to reach across all the times, and a long stretch has enough.
            ticks = np.rint(stretch / gap)
            if ticks and all(abs(step * ticks / stretch - 1) > 1e-6 for step in steps):
                steps.append(float(stretch / ticks))
    return sorted((step for step in steps if 100 * rounding < step <= coarsest), reverse=True)


def _odd_phases(wall: np.ndarray, counts: np.ndarray) -> list[float]:
    """Two of the times, since either may be off the grid."""
    return [wall[np.argmax(counts)], wall[len(wall) // 2]] if len(wall) >= _ENOUGH_TIMES else []


def _round_phase(clock: Clock, step: float) -> float:
    """A midnight, or a multiple of the step."""
    if clock.dated:
        return -(clock.origin % UNITS["day"]) / clock.tick
    return -float(clock.origin % int(step)) if step == int(step) else 0.0


def _whole_dates(grid: Grid, clock: Clock) -> Grid:
    """Dates that all have one clock time, such as noon, stand for days that begin at midnight."""
    day = UNITS["day"] / clock.tick
    if not clock.dated or grid.step < day:
        return grid
    midnight = _round_phase(clock, day)
    days = np.floor((grid.phase - midnight + SECOND / clock.tick) / day)
    return Grid(grid.step, midnight + days * day)
