"""Events that share a time, and the ways to move them apart."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkes_dist.errors import InputError, warn
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.resolution import Grid, find_grid, rounding_of, sample_of
from hawkes_dist.events.spans import Spans
from hawkes_dist.options.read_options import ReadOptions
from hawkes_dist.options.units import UNITS


def gaps(time: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The time since the event before; infinite for each sequence's first."""
    since = np.diff(time, prepend=-np.inf)
    since[offsets[offsets < len(time)]] = np.inf
    return since


def tied(time: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Which events share their time with another."""
    repeat = gaps(time, offsets) == 0
    return repeat | np.r_[repeat[1:], False]


def moved_apart(
    events: EventMetadata, time: np.ndarray, node: np.ndarray, options: ReadOptions
) -> tuple[EventMetadata, np.ndarray]:
    """New times, by `ties=jitter` or `ties=ordered`. Jittered times need sorting again."""
    since = gaps(time, events._offsets)
    if since.all():
        return events, time
    shortest = float(since[since > 0].min())
    grid = find_grid(sample_of(time), events._clock, events._resolution)
    if grid is None and not np.isfinite(shortest):
        raise InputError(
            "All times are equal, so the clock's step is unknown. Give resolution=, or use "
            "ties=strict."
        )
    events = replace(events, _ties=options.ties, _resolution=grid and grid.step)
    sequence = np.repeat(np.arange(len(events.starts)), np.diff(events._offsets))
    random = np.random.default_rng(options.seed)
    if options.ties == "ordered":
        least = events._least_gap or (grid.step if grid and shortest == np.inf else shortest)
        return _ordered(replace(events, _least_gap=least), time, sequence, since > 0)
    if grid is None or options._centred_jitter:
        # Exact times have no ticks, so they move as far as keeps untied events in their order.
        low, high, least = time - shortest / 2, time + shortest / 2, shortest
    else:
        (low, high), least = _ticks(time, grid, events._clock), grid.step
        events = _closing_later(events, time, sequence, high)
        high = high - rounding_of(time, events._clock)
    opens, closes = events.starts[sequence], events.ends[sequence]
    if events._windows is not None:
        opens, closes = events._observation.window_edges(time, node, sequence)
    high = np.minimum(high, closes)
    low = np.minimum(np.maximum(low, opens), high)
    return replace(events, _least_gap=least), random.uniform(low, high)


def _closing_later(
    events: EventMetadata, time: np.ndarray, sequence: np.ndarray, later: np.ndarray
) -> EventMetadata:
    """A window that closes on an event's time takes in all the time that the event may move to."""

    def extended(windows: Spans) -> Spans:
        place, ends = windows.holding(time, sequence), windows.ends.copy()
        closing = (place >= 0) & (time == np.r_[ends, np.nan][place])
        np.maximum.at(ends, place[closing], later[closing])
        return Spans.union(windows._replace(ends=ends))

    ends = extended(Spans.one_each(events.starts, events.ends)).ends
    return replace(
        events, ends=ends, _windows=events._windows and events._observation.changed(extended)
    )


def _ticks(time: np.ndarray, grid: Grid, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """Where the tick that holds each time begins and ends."""
    offsets, rounding = clock.utc_offsets(time), rounding_of(time, clock)
    number = np.floor((time + offsets - grid.phase + rounding) / grid.step)
    low = grid.phase + number * grid.step - offsets
    low = np.where(np.abs(low - time) <= rounding, time, low)
    high = low + grid.step
    if grid.step * clock.tick > UNITS["hour"]:  # a day can have 23 hours or 25
        low, high = (edge + offsets - clock.utc_offsets(edge) for edge in (low, high))
    return low, high


def _ordered(
    events: EventMetadata, time: np.ndarray, sequence: np.ndarray, first_at_time: np.ndarray
) -> tuple[EventMetadata, np.ndarray]:
    """Ties move apart by the least that float64 can tell, which is far less near zero."""
    warn(
        "With ties=ordered an event excites later rows with the same time. The fit then depends "
        "on the rows' order, and tends to the fastest decay allowed. Prefer strict or jitter."
    )
    shift = 0 if events._clock.dated else int(events.starts.min())
    given, place = time - shift, np.arange(len(time))
    rank = place - np.maximum.accumulate(np.where(first_at_time, place, 0))
    time = given + rank * np.spacing(2 * max(np.abs(given).max(), events._least_gap))
    windows = events._windows and events._windows.changed(
        lambda own: Spans(own.sequence, own.starts - shift, own.ends - shift)
    )
    clock = replace(events._clock, origin=events._clock.origin + shift)
    events = replace(
        events,
        starts=events.starts - shift,
        ends=events.ends - shift,
        _windows=windows,
        _clock=clock,
    )
    return _closing_later(events, given, sequence, time), time
