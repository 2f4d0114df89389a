"""Plots along one sequence: its intensity, and what follows its end."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.analysis.branching import TooManyEventsError
from hawkes_dist.analysis.future import Future
from hawkes_dist.errors import recorded_warnings
from hawkes_dist.report.style import ACCENT, INK, literal, panels, time_axis, unit_of

_TIMES, _PEAKS, _STEMS = 400, 20, 2000
_RUNS, _STEPS = 200, 40
_AHEAD, _MOST_DRAWS = 1000, 3_000_000  # events in a continuation, roughly; and in all of them


def _longest(aligned: AlignedModel) -> tuple[int, slice, str]:
    """The sequence with the most events, its rows, and its title among several."""
    events = aligned.events
    number = int(np.diff(events._offsets).argmax())
    several = events.sequences is not None and len(events.sequences) > 1
    title = f"The longest sequence, {literal((events.sequences or [0])[number])}" * several
    return number, slice(*events._offsets[number : number + 2]), title


def intensity(aligned: AlignedModel) -> Figure:
    events, at = aligned.events, aligned.at
    number, rows, title = _longest(aligned)
    start, end, time = events.starts[number], events.ends[number], events.time[rows]
    if events.mark is None:
        shown = np.linspace(0, len(time) - 1, min(len(time), _STEMS)).astype(int)
        sizes, peaks = np.ones(len(shown)), time[shown[:: 1 + len(shown) // _PEAKS]]
    else:
        shown = np.argsort(-events.mark[rows], kind="stable")[:_STEMS]
        sizes, peaks = events.mark[rows][shown], time[shown[:_PEAKS]]
    # A grid alone would miss the jumps.
    moments = np.r_[np.linspace(start, end, _TIMES), peaks, np.nextafter(peaks, np.inf)]
    moments = np.unique(np.clip(moments, start, end))
    nodes, births = np.arange(aligned.nodes), aligned.offspring() * at.gamma[:, None]
    base = [aligned.base.at(np.full(len(nodes), t), nodes, number).sum() for t in moments]
    excited = [np.sum(births * decayed) for decayed in aligned.decayed_at(number, moments)]
    figure, (top, bottom) = panels(2, 1, 4.2, sharex=True, height_ratios=[3, 1])
    along, total = time_axis(bottom, events._clock, moments), np.add(base, excited)
    top.plot(along, total, color=ACCENT, linewidth=0.9, label="intensity")
    top.plot(along, base, color=INK, linewidth=0.9, label="background")
    if total.max() > 20 * np.median(total) > 0:
        top.set_yscale("log")
    top.set(ylabel=f"events per {unit_of(events._clock)}", title=title)
    top.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    places = time_axis(bottom, events._clock, time[shown])
    if events.mark is None:
        bottom.plot(places, sizes, "|", color=INK, alpha=min(1, 300 / len(shown)), markersize=20)
        bottom.set_yticks([])
    else:
        bottom.plot(places, sizes, ".", color=INK, markersize=3)
    bottom.set_ylabel(
        ("events" if events.mark is None else "marks")
        + f"\n({_STEMS:,} of\n{len(time):,})" * (len(time) > _STEMS)
    )
    return figure


def forecast(aligned: AlignedModel) -> Figure | None:
    """Counts from the window's end, backward as seen and forward as simulated."""
    events = aligned.events
    number, rows, title = _longest(aligned)
    time, end = events.time[rows], events.ends[number]
    horizon = (end - events.starts[number]) * min(1 / 3, _AHEAD / len(time))
    if not horizon:
        return None
    with recorded_warnings():
        label = None if events.sequences is None else events.sequences[number]
        future = Future(aligned.model, events, horizon, label, seed=0)
    try:
        draws = future.continued(number, future.decayed(number), horizon, _RUNS, _MOST_DRAWS)
    except TooManyEventsError:
        return None
    delays, counts = np.linspace(0, horizon, _STEPS + 1), np.zeros((_RUNS, _STEPS + 1))
    np.add.at(counts, (draws.run, np.searchsorted(delays[:-1], draws.time - end)), 1)
    low, middle, high = np.quantile(counts.cumsum(axis=1), [0.025, 0.5, 0.975], axis=0)
    figure, (axes,) = panels()
    past = np.linspace(end - 2 * horizon, end, 5 * _STEPS)
    seen = np.searchsorted(time, past, side="right")
    before, after = (time_axis(axes, events._clock, t) for t in (past, end + delays))
    so_far = seen[-1] - seen[0]
    axes.plot(before, seen - seen[0], color=INK, label="observed")
    axes.plot(after, so_far + middle, color=ACCENT, label=f"median: {middle[-1]:,.0f} more")
    band = f"95%: {low[-1]:,.0f} to {high[-1]:,.0f} more"
    axes.fill_between(after, so_far + low, so_far + high, color=ACCENT, alpha=0.2, lw=0, label=band)
    axes.set(ylabel="events, added up", title=title, ylim=(0, None))
    axes.legend(frameon=False, loc="upper left")
    return figure
