"""Each source's state as a row of kernels, which is faded only when it is read.

A row holds every kernel's `decayed`, then their `ages`, then their sums of dw/da. For results by
event, each component of a low-rank part is one more source, to which every event adds its node's
entry of V.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.elementary import decay, decay_parts
from hawkes_dist.scan.cpu.jit import advance, helper, read_only
from hawkes_dist.scan.cpu.mixtures import padded
from hawkes_dist.scan.cpu.simd import LANES, if_below, load, spread, store
from hawkes_dist.scan.mark_weights import LARGEST_LOG, MarkWeights, on_scale

_NEGLIGIBLE = 1e-290  # smaller sums would soon be denormal, which is slow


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
    fades: np.ndarray  # over the span that was last asked for, which is kept after them

    @classmethod
    def of(cls, gamma: np.ndarray, shares: np.ndarray | None, marks: MarkWeights | None) -> Kernels:
        table = np.array(marks[:3]) if marks else np.zeros((3, len(gamma)))
        peaks = padded(gamma if shares is None else shares * gamma)
        weights, fades = np.outer([1.0, 0.0], np.ones(len(peaks))), np.full(len(peaks) + 1, np.nan)
        alike = not np.ptp(table, axis=1).any()
        return cls(padded(gamma, "edge"), peaks, padded(table, "edge"), alike, weights, fades)


class Links(NamedTuple):
    """The sources that each target reads, components last."""

    starts: np.ndarray
    source: np.ndarray
    alpha: np.ndarray  # [link, kernel]; or with one column, if the kernels share it
    feeds: np.ndarray  # V, as [node, component, kernel]


class Rows(NamedTuple):
    state: np.ndarray  # [source, sum, kernel], at that source's `time`
    time: np.ndarray
    sequence: np.ndarray  # that a source's state belongs to, or -1

    @classmethod
    def entering(cls, at: Parameters, carry: State, links: Links, time: float) -> Rows:
        kernels = len(at.gamma)
        marked = carry.decayed[kernels:] if at.marks else 0 * carry.ages
        own = padded(
            np.array([carry.decayed[:kernels], carry.ages[:kernels], marked]).transpose(2, 0, 1)
        )
        state = np.pad(own, [(0, links.feeds.shape[1]), (0, 0), (0, 0)])  # components begin empty
        return cls(state, np.full(len(state), time), np.where(state.any(axis=(1, 2)), 0, -1))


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


@helper
def fill_fades(kernels: Kernels, span: float) -> None:
    """Sources that were last read together are faded together, for one set of exponentials."""
    lanes = len(kernels.gamma)
    if span != kernels.fades[lanes]:
        kernels.fades[lanes] = span
        for k in range(0, lanes, LANES):
            fade = decay(load(kernels.gamma, k) * span)
            store(kernels.fades, k, if_below(fade, _NEGLIGIBLE, 0.0, fade))


@helper
def fade(rows: Rows, kernels: Kernels, source: int, now: float) -> None:
    span, lanes = now - rows.time[source], len(kernels.gamma)
    if span > 0:
        rows.time[source] = now
        fill_fades(kernels, span)
        for k in range(0, lanes, LANES):
            at, left = 3 * lanes * source + k, load(kernels.fades, k)
            decayed, ages = advance(
                load(rows.state, at), load(rows.state, at + lanes), left, span, 0.0, 0.0
            )
            marked = load(rows.state, at + 2 * lanes) * left
            store(rows.state, at, if_below(decayed, _NEGLIGIBLE, 0.0, decayed))
            store(rows.state, at + lanes, if_below(decayed, _NEGLIGIBLE, 0.0, ages))
            store(rows.state, at + 2 * lanes, if_below(decayed, _NEGLIGIBLE, 0.0, marked))


@helper
def feed(links: Links, node: int, component: int, k: int) -> Any:
    """What an event of weight 1 adds to its node's own row (component -1), or to a component's."""
    if component < 0:
        return spread(1.0)
    return load(links.feeds, (node * links.feeds.shape[1] + component) * links.feeds.shape[2] + k)


@helper
def count(
    events: Marked, rows: Rows, links: Links, kernels: Kernels, sequence: int, event: int
) -> None:
    """Add an event to its node's row, and to every component's."""
    node, now, lanes = events.node[event], events.time[event], len(kernels.gamma)
    weigh(events, kernels, event)
    for component in range(-1, links.feeds.shape[1]):
        source = node if component < 0 else len(links.feeds) + component
        if rows.sequence[source] != sequence:
            rows.sequence[source], rows.time[source] = sequence, now
            for k in range(0, 3 * lanes, LANES):
                store(rows.state, 3 * lanes * source + k, spread(0.0))
        fade(rows, kernels, source, now)
        for k in range(0, lanes, LANES):
            at, share = 3 * lanes * source + k, feed(links, node, component, k)
            store(rows.state, at, load(rows.state, at) + share * load(kernels.weights, k))
            at += 2 * lanes
            store(rows.state, at, load(rows.state, at) + share * load(kernels.weights, lanes + k))


@helper
def alpha_of(links: Links, link: int, k: int) -> Any:
    if links.alpha.shape[1] == 1:
        return spread(links.alpha[link, 0])
    return load(links.alpha, link * links.alpha.shape[1] + k)
