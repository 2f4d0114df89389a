"""Events that share a time, and the ways to move them apart."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkes_dist.errors import InputError, warn
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.options.read_options import ReadOptions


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
    events: EventMetadata, time: np.ndarray, options: ReadOptions
) -> tuple[EventMetadata, np.ndarray]:
    """New times, by `ties=jitter` or `ties=ordered`. Jittered times need sorting again."""
    since = gaps(time, events._offsets)
    if since.all():
        return events, time
    step = float(since[since > 0].min())
    if not np.isfinite(step):
        raise InputError("All times are equal, so the clock's step is unknown. Use ties=strict.")
    events = replace(events, _resolution=step)
    sequence = np.repeat(np.arange(len(events.starts)), np.diff(events._offsets))
    if options.ties == "jitter":
        # Within half a step either way, so that events that were not tied keep their order.
        low = np.maximum(time - step / 2, events.starts[sequence])
        high = np.minimum(time + step / 2, events.ends[sequence])
        return events, np.random.default_rng(options.seed).uniform(low, high)
    warn(
        "With ties=ordered an event excites later rows with the same time. The fit then depends "
        "on the rows' order, and tends to the fastest decay allowed. Prefer strict or jitter."
    )
    # Ties move apart by the least that float64 can tell, which is far less near zero.
    shift = 0 if events._clock.dated else int(events.starts.min())
    time, place = time - shift, np.arange(len(time))
    rank = place - np.maximum.accumulate(np.where(since > 0, place, 0))
    time = time + rank * np.spacing(2 * max(np.abs(time).max(), step))
    ends = events.ends - shift
    np.maximum.at(ends, sequence, time)
    clock = replace(events._clock, origin=events._clock.origin + shift)
    return replace(events, starts=events.starts - shift, ends=ends, _clock=clock), time
