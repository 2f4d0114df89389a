"""What all plots share."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hawkes_dist.events.clock import Clock
from hawkes_dist.options.units import UNITS

INK, ACCENT, MUTED, SHADES = "#1f5f8b", "#d1651b", "#8a8f98", "Blues"
WIDTH = 9.0
_EARLY, _LATE = np.datetime64("0600"), np.datetime64("9400")  # beyond, a margin leaves the calendar


def literal(label: object, longest: int = 26) -> str:
    """A user's label, shortened, and safe from matplotlib reading $x$ as a formula."""
    text = " ".join(str(label).split())
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.2, **settings: Any
) -> tuple[Figure, list[Axes]]:
    """A figure that pyplot does not know of, so that no window or global state is touched."""
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **settings).ravel())
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend(axes: Axes, lines: list[Any], labels: list[object]) -> None:
    axes.legend(
        lines,
        [literal(label) for label in labels],
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
    )


def unit_of(clock: Clock) -> str:
    return clock.unit or "time unit"


def time_axis(axes: Axes, clock: Clock, time: np.ndarray) -> np.ndarray:
    """Label the x axis, and return the times as it should show them."""
    if not clock.dated:
        axes.set_xlabel(f"time ({unit_of(clock)}s)")
        return time + clock.origin
    from matplotlib import dates

    locator = dates.AutoDateLocator(tz=clock.timezone)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=clock.timezone))
    shown = clock.column(time).to_numpy(zero_copy_only=False).astype("datetime64[us]")
    if len(shown) and not _EARLY < shown.min() <= shown.max() < _LATE:
        axes.set_xmargin(0)  # Matplotlib knows no year outside 1 to 9999
    return shown.clip(np.datetime64("0001-01-03"), np.datetime64("9999-12-29"))


def cycle_axis(axes: Axes, clock: Clock, time: np.ndarray) -> np.ndarray:
    """`time_axis`, for times from the start of a period to its end."""
    length = time[-1] * clock.tick if clock.dated else 0
    if np.isclose(length, UNITS["week"]):
        axes.set_xticks(np.arange(8) * time[-1] / 7, [""] * 8)
        days = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday".split()
        axes.set_xticks((np.arange(7) + 0.5) * time[-1] / 7, days, minor=True)
        axes.tick_params(axis="x", which="minor", length=0)
    elif np.isclose(length, UNITS["day"]):
        axes.set_xticks(np.arange(9) * time[-1] / 8, [f"{3 * n:02}:00" for n in range(9)])
    else:
        start = ", from Monday 5 January 1970" * clock.dated
        axes.set_xlabel(f"{unit_of(clock)}s into the period{start}")
    axes.set_xlim(0, time[-1])
    return time
