"""Marks that cannot be what they seem."""

from __future__ import annotations

import numpy as np

from hawkes_dist.errors import counted, listing
from hawkes_dist.events.marks import MarkTable
from hawkes_dist.record import outliers
from hawkes_dist.record.finding import Finding

_FAR = 3.0  # times as far from the median as the next mark, since marks may be a few grades


def check_marks(marks: MarkTable) -> list[Finding]:
    if len(marks.values) == 1:
        return [
            Finding(
                "Marks",
                f"Every mark is {marks.values[0]:g}.",
                "So the marks say nothing, and a learned exponent is held at 0. Check mark=.",
            )
        ]
    median = marks.values[np.searchsorted(np.cumsum(marks.counts), marks.counts.sum() / 2)]
    low, high = (_far_beyond(marks, median, sign) for sign in (-1, 1))
    odd = np.r_[low, high]
    if not len(odd):
        return []
    rest = marks.values[~np.isin(marks.values, odd)]
    keys = [f"min_mark={rest[0]:g}"] * bool(len(low)) + [f"max_mark={rest[-1]:g}"] * bool(len(high))
    return [
        Finding(
            "Marks",
            f"Far beyond the other marks, which run from {rest[0]:g} to {rest[-1]:g}, there "
            f"{'is' if len(odd) == 1 else 'are'} {counted(len(odd), 'mark')} of "
            f"{listing([float(f'{value:g}') for value in np.unique(odd)])}.",
            "Such a value is often a placeholder for a missing one, and a few can decide the "
            f"marks' exponent. Correct those rows, or leave them out with {' and '.join(keys)}.",
        )
    ]


def _far_beyond(marks: MarkTable, median: float, sign: int) -> np.ndarray:
    """The outlying marks on one side, each as often as it occurs."""
    beyond = sign * (marks.values - median) > 0
    values, counts = marks.values[beyond][::-sign], marks.counts[beyond][::-sign]
    ranks = np.arange(min(counts.sum(), 2 * outliers.MOST + 1))
    furthest = values[np.searchsorted(np.cumsum(counts), ranks, side="right")]
    distances = np.abs(furthest - median)
    return furthest[: outliers.count_outliers(distances, int(marks.counts.sum()), _FAR)]
