"""Plots along one sequence: its intensity, and what follows its end."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from hawkes_dist.analysis import sequence_samples
from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.intensities import total_excitation
from hawkes_dist.analysis.prediction.branching import TooManyEventsError
from hawkes_dist.analysis.prediction.future import Future
from hawkes_dist.errors import recorded_warnings
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.report.style import ACCENT, INK, literal, panels, time_axis, unit_of

_TIMES, _PEAKS, _STEMS = 400, 20, 2000
_RUNS, _STEPS = 200, 40
_AHEAD, _MOST_DRAWS = 1000, 3_000_000  # events in a continuation, roughly; and in all of them


def _longest(events: EventMetadata) -> tuple[int, int, str]:
    """The sequence with the most events, their number, and its title among several."""
    sizes = np.diff(events._offsets)
    number = int(sizes.argmax())
    several = events.sequences is not None and len(events.sequences) > 1
    title = f"The longest sequence, {literal((events.sequences or [0])[number])}" * several
    return number, int(sizes[number]), title


def _extent(events: EventMetadata, number: int) -> tuple[float, float]:
    """From the opening of a sequence's first window to the closing of its last."""
    _, starts, ends = events._observation.windows.in_sequences(number, number + 1)
    return (starts[0], ends[-1]) if len(starts) else (events.starts[number], events.ends[number])


def intensity(analysis: Analysis) -> Figure:
    events, aligned = analysis.events, analysis.aligned
    number, size, title = _longest(events)
    start, end = _extent(events, number)
    if events._marked:
        shown, sizes = sequence_samples.largest_marks(analysis, number, _STEMS)
        peaks = shown[:_PEAKS]
    else:
        shown = sequence_samples.spaced_times(analysis, number, _STEMS)
        sizes, peaks = np.ones(len(shown)), shown[:: 1 + len(shown) // _PEAKS]
    is_inside = (start <= shown) & (shown <= end)
    shown, sizes = shown[is_inside], sizes[is_inside]
    # A grid alone would miss the jumps.
    moments = np.r_[np.linspace(start, end, _TIMES), peaks, np.nextafter(peaks, np.inf)]
    moments = np.unique(np.clip(moments, start, end))
    nodes = np.arange(aligned.nodes)
    base = [aligned.base.at(np.full(len(nodes), t), nodes, number).sum() for t in moments]
    excited = total_excitation(analysis, number, moments)
    figure, (top, bottom) = panels(2, 1, 4.2, sharex=True, height_ratios=[3, 1])
    along, total = time_axis(bottom, events._clock, moments), np.add(base, excited)
    top.plot(along, total, color=ACCENT, linewidth=0.9, label="intensity")
    top.plot(along, base, color=INK, linewidth=0.9, label="background")
    if total.max() > 20 * np.median(total) > 0:
        top.set_yscale("log")
    top.set(ylabel=f"events per {unit_of(events._clock)}", title=title)
    top.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    places = time_axis(bottom, events._clock, shown)
    if not events._marked:
        bottom.plot(
            places, sizes, "|", color=INK, alpha=min(1, 300 / (len(shown) + 1)), markersize=20
        )
        bottom.set_yticks([])
    else:
        bottom.plot(places, sizes, ".", color=INK, markersize=3)
    bottom.set_ylabel(
        ("marks" if events._marked else "events") + f"\n({_STEMS:,} of\n{size:,})" * (size > _STEMS)
    )
    return figure


def forecast(analysis: Analysis) -> Figure | None:
    """Counts from the window's end, backward as seen and forward as simulated."""
    events = analysis.events
    number, size, title = _longest(events)
    end = events.ends[number]
    horizon = events._observation.lengths[number] * min(1 / 3, _AHEAD / size)
    if not horizon or end > _extent(events, number)[1]:
        return None
    with recorded_warnings():
        label = None if events.sequences is None else events.sequences[number]
        future = Future(analysis, horizon, label, seed=0)
    try:
        draws = future.continued(number, future.all_decayed(), horizon, _RUNS, _MOST_DRAWS)
    except TooManyEventsError:
        return None
    delays, counts = np.linspace(0, horizon, _STEPS + 1), np.zeros((_RUNS, _STEPS + 1))
    np.add.at(counts, (draws.run, np.searchsorted(delays[:-1], draws.time - end)), 1)
    low, middle, high = np.quantile(counts.cumsum(axis=1), [0.025, 0.5, 0.975], axis=0)
    figure, (axes,) = panels()
    past = np.linspace(end - 2 * horizon, end, 5 * _STEPS)
    seen = sequence_samples.counts_until(analysis, number, past)
    before, after = (time_axis(axes, events._clock, t) for t in (past, end + delays))
    so_far = seen[-1] - seen[0]
    axes.plot(before, seen - seen[0], color=INK, label="observed")
    axes.plot(after, so_far + middle, color=ACCENT, label=f"median: {middle[-1]:,.0f} more")
    band = f"95%: {low[-1]:,.0f} to {high[-1]:,.0f} more"
    axes.fill_between(after, so_far + low, so_far + high, color=ACCENT, alpha=0.2, lw=0, label=band)
    axes.set(ylabel="events, added up", title=title, ylim=(0, None))
    axes.legend(frameon=False, loc="upper left")
    return figure
