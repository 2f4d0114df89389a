"""Each event's excitation, compensator and likeliest parent, for any form of model."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.compiled.elementary import decay
from hawkes_dist.scan.cpu.compiled.jit import entry_point, helper
from hawkes_dist.scan.cpu.compiled.simd import LANES, load, spread, store, total
from hawkes_dist.scan.cpu.inputs import Outputs
from hawkes_dist.scan.cpu.kernel_vectors import Kernels, Marked, weigh
from hawkes_dist.scan.cpu.source_rows.node_pairs import Linking
from hawkes_dist.scan.cpu.source_rows.rows import Links, Rows, alpha_of, count, decay_factor, feed


class _Stacks(NamedTuple):
    """For each source, the events that no later one outweighs, from the latest back. Only they can
    be its likeliest parent. They are few: about the logarithm of its events."""

    top: np.ndarray  # by source, or -1
    below: np.ndarray  # [1 + component, event]
    height: np.ndarray  # the same: an event's weight, over the kernels that count
    counted: np.ndarray  # by kernel: 1 or 0


def sweep(shard: Shard, at: Parameters, outputs: Outputs) -> None:
    """A parent's rate is convex in its mark and falls with its age. So the likeliest has the
    largest or the smallest mark since its time, and exponents of both signs take a sweep each."""
    links, kernels = Linking(at).links(at), Kernels.of(at.gamma, at.shares, at.marks)
    empty = State(*np.zeros((2, len(at.gamma) * (2 if at.marks else 1), len(at.mu))))
    falling = kernels.marks[0] < 0
    outputs.parent[:] = -1
    for sign in np.unique(falling)[: 2 if len(outputs.parent) else 1]:
        rows = Rows.entering(at, empty, links, 0.0)
        shape, top = (1 + links.feeds.shape[1], len(outputs.parent)), np.full(len(rows.time), -1)
        stacks = _Stacks(top, np.zeros(shape, np.int64), np.zeros(shape), 1.0 * (falling == sign))
        seen = np.zeros((len(rows.time), len(kernels.gamma)))
        _sweep(Marked.of(shard, at.marks), rows, links, kernels, seen, stacks, outputs)


@helper
def _count(
    events: Marked,
    rows: Rows,
    links: Links,
    kernels: Kernels,
    seen: np.ndarray,
    stacks: _Stacks,
    sequence: int,
    event: int,
) -> None:
    """`seen` has the children that events can yet have, or have had, inside the windows."""
    count(events, rows, links, kernels, sequence, event)
    node, lanes = events.node[event], len(kernels.gamma)
    wait = max(events.starts[sequence] - events.time[event], 0.0)
    for component in range(-1, links.feeds.shape[1]):
        source, height = node if component < 0 else len(links.feeds) + component, spread(0.0)
        for k in range(0, lanes, LANES):
            weight = feed(links, node, component, k) * load(kernels.weights, k)
            height += weight * load(stacks.counted, k)
            if wait > 0:
                weight *= decay(load(kernels.gamma, k) * wait)
            store(seen, source * lanes + k, load(seen, source * lanes + k) + weight)
        if stacks.below.size:
            top, heights = stacks.top[source], stacks.height[1 + component]
            heights[event] = total(height)
            while top >= events.offsets[sequence] and heights[top] <= heights[event]:
                top = stacks.below[1 + component, top]
            stacks.top[source], stacks.below[1 + component, event] = event, top


@helper
def _offer(
    events: Marked,
    links: Links,
    kernels: Kernels,
    stacks: _Stacks,
    first: int,
    event: int,
    link: int,
    outputs: Any,
) -> None:
    component = max(links.source[link] - len(links.feeds), -1)
    parent = stacks.top[links.source[link]]
    while parent >= first:
        weigh(events, kernels, parent)
        age, rate = events.time[event] - events.time[parent], spread(0.0)
        for k in range(0, len(kernels.gamma), LANES):
            weight = feed(links, events.node[parent], component, k) * load(kernels.weights, k)
            peak = alpha_of(links, link, k) * load(kernels.peaks, k)
            rate += peak * weight * decay(load(kernels.gamma, k) * age)
        if total(rate) > outputs.parent_rate[event]:
            outputs.parent[event], outputs.parent_rate[event] = parent, total(rate)
        parent = stacks.below[1 + component, parent]


@helper
def _close(
    rows: Rows, kernels: Kernels, seen: np.ndarray, source: int, sequence: int, end: float
) -> None:
    if rows.sequence[source] == sequence:
        decay_factor(rows, kernels, source, end)
        rows.sequence[source] = -1
        for k in range(len(kernels.gamma)):
            seen[source, k] -= rows.state[source, 0, k]


@entry_point
def _sweep(
    events: Marked,
    rows: Rows,
    links: Links,
    kernels: Kernels,
    seen: np.ndarray,
    stacks: _Stacks,
    outputs: Any,
) -> None:
    lanes = len(kernels.gamma)
    for sequence in range(len(events.ends)):
        first, last = events.offsets[sequence], events.offsets[sequence + 1]
        waiting = first
        for event in range(first, last + 1):
            now = events.time[event] if event < last else math.inf
            while waiting < last and events.time[waiting] < now:
                _count(events, rows, links, kernels, seen, stacks, sequence, waiting)
                waiting += 1
            if event == last:
                break
            excitation = compensator = spread(0.0)
            for link in range(
                links.starts[events.node[event]], links.starts[events.node[event] + 1]
            ):
                source = links.source[link]
                alive = rows.sequence[source] == sequence
                if alive:
                    decay_factor(rows, kernels, source, now)
                for k in range(0, lanes, LANES):
                    peak = alpha_of(links, link, k) * load(kernels.peaks, k)
                    decayed = load(rows.state, 3 * lanes * source + k) * (1.0 if alive else 0.0)
                    excitation += peak * decayed
                    compensator += (
                        peak / load(kernels.gamma, k) * (load(seen, source * lanes + k) - decayed)
                    )
                if alive and len(outputs.parent):
                    _offer(events, links, kernels, stacks, first, event, link, outputs)
            outputs.excitation[event] = total(excitation)
            if len(outputs.compensator):
                outputs.compensator[event] = total(compensator)
        for place in range(first - links.feeds.shape[1], last):
            source = events.node[place] if place >= first else len(links.feeds) + first - 1 - place
            _close(rows, kernels, seen, source, sequence, events.ends[sequence])
