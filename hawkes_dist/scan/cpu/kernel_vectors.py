"""Kernels side by side in a vector, and the weights that an event's mark gives them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.cpu.compiled.elementary import decay_parts
from hawkes_dist.scan.cpu.compiled.jit import helper, read_only
from hawkes_dist.scan.cpu.compiled.simd import LANES, if_below, load, spread, store
from hawkes_dist.scan.mark_weights import LARGEST_LOG, MarkWeights, on_scale


def padded(values: np.ndarray, mode: str = "constant") -> np.ndarray:
    """With its last axis made up to whole vectors."""
    widths = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % LANES)]
    return read_only(np.pad(values, widths, mode))  # type: ignore[call-overload]


class Marked(NamedTuple):
    """A shard's events."""

    time: np.ndarray
    node: np.ndarray
    offsets: np.ndarray
    scale: np.ndarray  # the marks' z; empty if they are not used
    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, shard: Shard, marks: MarkWeights | None) -> Marked:
        scale = np.zeros(0)
        if marks is not None:
            assert shard.mark is not None
            scale = on_scale(shard.mark, marks.in_logs)
        starts = np.full(len(shard.ends), -np.inf) if shard.starts is None else shard.starts
        arrays = shard.time, shard.node, shard.offsets, scale, starts, shard.ends
        time, node, offsets, scale, starts, ends = map(read_only, arrays)
        return cls(time, node, offsets, scale, starts, ends)


class Kernels(NamedTuple):
    """Padded to whole vectors. The last two are scratch, so each thread has its own."""

    gamma: np.ndarray
    peaks: np.ndarray  # γ, times any share
    marks: np.ndarray  # the exponents, offsets and centres
    alike: bool  # whether all have one exponent
    weights: np.ndarray  # of one event: w, and then dw/da
    decay_factors: np.ndarray  # over the span that was last asked for, which is kept after them

    @classmethod
    def of(cls, gamma: np.ndarray, shares: np.ndarray | None, marks: MarkWeights | None) -> Kernels:
        table = np.array(marks[:3]) if marks else np.zeros((3, len(gamma)))
        peaks = padded(gamma if shares is None else shares * gamma)
        weights, decay_factors = (
            np.outer([1.0, 0.0], np.ones(len(peaks))),
            np.full(len(peaks) + 1, np.nan),
        )
        alike = not np.ptp(table, axis=1).any()
        return cls(
            padded(gamma, "edge"), peaks, padded(table, "edge"), alike, weights, decay_factors
        )


@helper
def weigh(events: Marked, kernels: Kernels, event: int) -> None:
    """Fill `kernels.weights`. Without marks they stay at 1 and 0."""
    lanes = len(kernels.gamma)
    if not len(events.scale):
        return
    present = events.scale[event] > -math.inf
    scale, weight = events.scale[event] if present else 0.0, spread(0.0)
    for k in range(0, lanes, LANES):
        if present and (k == 0 or not kernels.alike):
            exponent = load(kernels.marks, lanes + k) - load(kernels.marks, k) * scale
            whole, rest = decay_parts(if_below(exponent, -LARGEST_LOG, -LARGEST_LOG, exponent))
            weight = whole + whole * rest
        store(kernels.weights, k, weight)
        store(kernels.weights, lanes + k, weight * (scale - load(kernels.marks, 2 * lanes + k)))
