"""Values that lie far beyond the tail of the rest."""

from __future__ import annotations

import numpy as np

MOST = 4096  # outliers that can be found. They may also be a fifth of the values at most.
TAIL = 30  # values under a break, at least, from which the tail's scale is estimated
_BEYOND_EXPONENTIAL = 10.0  # scales. With the scale's own error, chance gives 2 in 10,000.
_BEYOND_POWER_LAW = 8.0  # likewise in logarithms, where chance gives under 1 in 100


def count_outliers(largest: np.ndarray, size: int, ratio: float = 1.5) -> int:
    """How many of `size` positive values stand apart, given the `largest` in falling order.

    In an exponential tail, the step from the k-th value to the next is the tail's scale times
    Exp(1) / k, by Rényi's representation. In a power law the same holds of the logarithms. A break
    must be too wide for both: the first protects a light tail, and the second a heavy one.
    It must also be wider than `ratio`, since equal values show no scale at all.
    """
    largest = largest[: 2 * MOST + 1]
    k = np.arange(1, min(size // 5, MOST, len(largest) - TAIL - 1) + 1)
    if not len(k):
        return 0
    tail = np.minimum(np.maximum(k, TAIL), len(largest) - k - 1)

    def steps_in_scales(values: np.ndarray) -> np.ndarray:
        sums = np.r_[0, np.cumsum(values[::-1])][::-1]  # from the small end, to keep their digits
        scale = (sums[k] - sums[k + tail]) / tail - values[k + tail]
        return (values[k - 1] - values[k]) / np.maximum(scale, 1e-9 * np.abs(values[k]) + 1e-200)

    is_wide = steps_in_scales(largest) > _BEYOND_EXPONENTIAL
    is_wide &= largest[k - 1] > ratio * largest[k]
    found, in_logs = 0, steps_in_scales(np.log(largest)) if is_wide.any() else k
    for count in k[is_wide].tolist():
        # Outliers that are already found are no part of the tail, and have no rank in it.
        if (count - found) * in_logs[count - 1] > _BEYOND_POWER_LAW:
            found = count
    return found
