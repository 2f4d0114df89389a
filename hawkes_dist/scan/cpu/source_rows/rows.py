"""Each source's state as a row of kernels, which is decayed only when it is read.

A row holds every kernel's `decayed`, then their `ages`, then their sums of dw/da. For results by
event, each component of a low-rank part is one more source, to which every event adds its node's
entry of V.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.compiled.elementary import decay
from hawkes_dist.scan.cpu.compiled.jit import advance, helper
from hawkes_dist.scan.cpu.compiled.simd import LANES, if_below, load, spread, store
from hawkes_dist.scan.cpu.kernel_vectors import Kernels, Marked, padded, weigh

_NEGLIGIBLE = 1e-290  # smaller sums would soon be denormal, which is slow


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
def fill_decay_factors(kernels: Kernels, span: float) -> None:
    """Sources that were last read together are decayed together, for one set of exponentials."""
    lanes = len(kernels.gamma)
    if span != kernels.decay_factors[lanes]:
        kernels.decay_factors[lanes] = span
        for k in range(0, lanes, LANES):
            decay_factor = decay(load(kernels.gamma, k) * span)
            store(kernels.decay_factors, k, if_below(decay_factor, _NEGLIGIBLE, 0.0, decay_factor))


@helper
def decay_factor(rows: Rows, kernels: Kernels, source: int, now: float) -> None:
    span, lanes = now - rows.time[source], len(kernels.gamma)
    if span > 0:
        rows.time[source] = now
        fill_decay_factors(kernels, span)
        for k in range(0, lanes, LANES):
            at, left = 3 * lanes * source + k, load(kernels.decay_factors, k)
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
        decay_factor(rows, kernels, source, now)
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
