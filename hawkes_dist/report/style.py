"""What all plots share."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hawkes_dist.events.clock import Clock

INK, ACCENT, MUTED, SHADES = "#1f5f8b", "#d1651b", "#8a8f98", "Blues"
WIDTH = 9.0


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
    return clock.column(time).to_numpy(zero_copy_only=False)
