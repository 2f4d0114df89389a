"""What an event's mark x multiplies its excitation by: w[k] = exp(a[k]·z - offset[k]).

z is x itself or, for a power of x, its logarithm.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hawkes_dist.events.marks import MarkTable

LARGEST_LOG = 300.0  # of a weight. Only a mark far beyond the fitted ones can reach it.


class MarkWeights(NamedTuple):
    exponents: np.ndarray  # by kernel
    offsets: np.ndarray
    centres: np.ndarray  # the offsets' derivatives, so that dw/da = w·(z - centre)
    in_logs: bool

    @classmethod
    def normalised(cls, exponents: np.ndarray, table: MarkTable, in_logs: bool) -> MarkWeights:
        """With a mean of 1 over the marks in the table."""
        distinct, kernel = np.unique(exponents, return_inverse=True)
        offsets, centres, _ = moments(distinct, table, in_logs)
        return cls(exponents, offsets[kernel], centres[kernel], in_logs)

    def of(self, marks: np.ndarray, kernel: int) -> np.ndarray:
        scale = on_scale(marks, self.in_logs)
        with np.errstate(invalid="ignore"):
            logs = np.minimum(self.exponents[kernel] * scale - self.offsets[kernel], LARGEST_LOG)
        return np.where(scale == -np.inf, 0, np.exp(logs))

    def table(self, marks: np.ndarray, rows: int) -> np.ndarray:
        """[row, event]: each kernel's weights and then, if there are rows for them, their dw/da."""
        kernels, table = len(self.exponents), np.empty((rows, len(marks)))
        for k in range(kernels):
            is_repeat = k and self.exponents[k] == self.exponents[k - 1]
            table[k] = table[k - 1] if is_repeat else self.of(marks, k)
        if rows > kernels:
            scale = np.nan_to_num(on_scale(marks, self.in_logs), neginf=0)
            table[kernels:] = table[:kernels] * (scale - self.centres[:, None])
        return table

    def taken(self, kernels: np.ndarray) -> MarkWeights:
        return MarkWeights(
            self.exponents[kernels], self.offsets[kernels], self.centres[kernels], self.in_logs
        )


def on_scale(marks: np.ndarray, in_logs: bool) -> np.ndarray:
    """z. Under a power, a mark of 0 has z = -inf, and no children."""
    with np.errstate(divide="ignore"):
        return np.log(marks) if in_logs else marks


def moments(exponents: np.ndarray, table: MarkTable, in_logs: bool) -> tuple[np.ndarray, ...]:
    """For each a: log E exp(a·z), and the mean and variance of z among the children's parents."""
    scale = on_scale(table.values, in_logs)
    scale, counts = scale[scale > -np.inf], table.counts[scale > -np.inf]
    logs = np.outer(exponents, scale)
    largest = logs.max(axis=1)
    weights = counts * np.exp(logs - largest[:, None])
    sums = weights.sum(axis=1)
    means = weights @ scale / sums
    variances = np.sum(weights * (scale - means[:, None]) ** 2, axis=1) / sums
    return largest + np.log(sums / table.counts.sum()), means, variances
