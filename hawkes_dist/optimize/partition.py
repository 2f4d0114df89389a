"""Cutting a row of bins into segments that each have one level, at a cost linear in the bins.

Each bin has a log-likelihood at every level of a grid, and each cut has a price. The best path
through the levels is Viterbi's, which is optimal partitioning (Jackson et al., 2005) on a grid.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np


def best_cuts(curves: Iterable[np.ndarray], prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For several rows at once, given each bin's [row, level] in turn.

    Returns each row's best total, and for `cuts_of` the bin at which the last segment of the best
    path up to each bin begins: [bin, row].
    """
    bins = iter(curves)
    score = next(bins).copy()
    began, rows = np.zeros(score.shape, np.int32), np.arange(len(score))
    last_began = [began[:, 0].copy()]
    best = score.max(axis=1)
    for number, curve in enumerate(bins, 1):
        afresh = (best - prices)[:, None]
        began[score < afresh] = number
        np.maximum(score, afresh, out=score)
        score += curve
        level = score.argmax(axis=1)
        best = score[rows, level]
        last_began.append(began[rows, level])
    return best, np.array(last_began)


def cuts_of(last_began: np.ndarray) -> np.ndarray:
    """The bins at which one row's segments begin, but for the first."""
    cuts = [len(last_began)]
    while cuts[-1]:
        cuts.append(int(last_began[cuts[-1] - 1]))
    return np.array(cuts[-2:0:-1], np.int64)


def pruned(curves: np.ndarray, cuts: np.ndarray, price: float, most: int) -> np.ndarray:
    """Without the cuts that pay only because a level lies between two of the grid's; and then
    without the weakest, down to `most`. `curves` is one row's [bin, level]."""
    segments = np.add.reduceat(curves, np.r_[0, cuts])
    while len(cuts):
        apart = _peaks(segments)
        gains = apart[:-1] + apart[1:] - _peaks(segments[:-1] + segments[1:])
        weakest = gains.argmin()
        if gains[weakest] >= price and len(cuts) <= most:
            break
        segments[weakest] += segments[weakest + 1]
        segments, cuts = np.delete(segments, weakest + 1, axis=0), np.delete(cuts, weakest)
    return cuts


def _peaks(curves: np.ndarray) -> np.ndarray:
    """Each row's highest value between the levels, by a parabola."""
    rows, level = np.arange(len(curves)), curves.argmax(axis=1)
    below, at, above = (curves[rows, (level + n).clip(0, curves.shape[1] - 1)] for n in (-1, 0, 1))
    is_inside = (level > 0) & (level < curves.shape[1] - 1)
    return at + is_inside * (above - below) ** 2 / (8 * (2 * at - above - below) + 1e-300)
