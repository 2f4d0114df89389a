"""Each event's excitation, compensator and likeliest parent, from the anchored state."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.compiled.jit import aligned_zeros, entry_point, helper, read_only
from hawkes_dist.scan.cpu.compiled.simd import LANES, gather, load, spread, total
from hawkes_dist.scan.cpu.inputs import Batch, Outputs, PackedAlpha
from hawkes_dist.scan.cpu.time_order.anchors import (
    Anchored,
    count_events,
    open_sequence,
    open_stretch,
)


class _Memory(NamedTuple):
    seen: np.ndarray  # [kernel, source]: this sequence's events, plus earlier sequences' exposure
    latest: np.ndarray  # [kernel, source]: the source's last event, as the anchored sums hold it
    latest_anchor: np.ndarray
    latest_event: np.ndarray  # [source]
    rates: np.ndarray  # [source]: scratch


def sweep(shard: Shard, at: Parameters, outputs: Outputs) -> None:
    """For edges alone, with free kernels and no marks."""
    kernels, nodes = len(at.gamma), len(at.mu)
    rows, (seen, latest) = PackedAlpha(kernels, at.edges, True), aligned_zeros(2, kernels, nodes)
    memory = _Memory(seen, latest, np.zeros(kernels), np.zeros(nodes, np.int64), np.zeros(nodes))
    state = Anchored.starting_from(State(*np.zeros((2, kernels, nodes))))
    inputs = read_only(shard.ends), rows.starts, rows.sources, rows.pack(at.alpha)
    _sweep(
        Batch.of(shard, replace(at, basis=None)),
        state,
        memory,
        *inputs,
        read_only(at.gamma),
        outputs,
    )


@helper
def _follow_anchors(memory: _Memory, state: Anchored, gamma: np.ndarray, opening: bool) -> None:
    for k in range(len(gamma)):
        if opening or memory.latest_anchor[k] != state.anchor[k]:
            half = (
                0.0
                if opening
                else math.exp(-0.5 * gamma[k] * (state.anchor[k] - memory.latest_anchor[k]))
            )
            for q in range(memory.latest.shape[1]):
                memory.latest[k, q] = memory.latest[k, q] * half * half
            memory.latest_anchor[k] = state.anchor[k]


@helper
def _likeliest(
    memory: _Memory,
    state: Anchored,
    starts: np.ndarray,
    sources: np.ndarray,
    alpha: np.ndarray,
    gamma: np.ndarray,
    i: int,
) -> tuple[int, float]:
    """Every kernel falls with age, so each source's likeliest event is its latest."""
    kernels, best, likeliest = len(gamma), 0.0, -1
    for k in range(kernels):
        scale, latest = gamma[k] * state.decay_factor[k, i], memory.latest[k]
        for j in range(starts[k], starts[k + 1]):
            source = np.uint64(sources[np.uint64(j)])
            rate = scale * alpha[np.uint64(j)] * latest[source]
            if kernels > 1:
                rate += memory.rates[source]
                memory.rates[source] = rate
            if rate > best:
                best, likeliest = rate, memory.latest_event[source]
    if kernels > 1:
        for j in range(starts[0], starts[kernels]):
            memory.rates[np.uint64(sources[np.uint64(j)])] = 0.0
    return likeliest, best


@entry_point
def _sweep(
    batch: Batch,
    state: Anchored,
    memory: _Memory,
    ends: np.ndarray,
    starts: np.ndarray,
    sources: np.ndarray,
    alpha: np.ndarray,
    gamma: np.ndarray,
    outputs: Outputs,
) -> None:
    kernels, time, node = len(gamma), batch.time, batch.node
    for sequence in range(len(ends)):
        first, last = batch.offsets[sequence], batch.offsets[sequence + 1]
        open_sequence(state, time[first], sequence > 0)
        waiting = first
        while first < last:
            size = open_stretch(state, time[first:last], gamma)
            if len(outputs.parent):
                _follow_anchors(memory, state, gamma, first == batch.offsets[sequence])
            for i in range(size):
                event, bounds = first + i, starts[node[first + i] * kernels :]
                for k in range(kernels):
                    count, seen = spread(0.0), spread(0.0)
                    for j in range(bounds[k], bounds[k + 1], LANES):
                        count += load(alpha, j) * gather(state.decayed[k], sources, j)
                        if len(outputs.compensator):
                            seen += load(alpha, j) * gather(memory.seen[k], sources, j)
                    outputs.excitation[event] += gamma[k] * state.decay_factor[k, i] * total(count)
                    if len(outputs.compensator):
                        outputs.compensator[event] += total(seen) - state.decay_factor[
                            k, i
                        ] * total(count)
                if len(outputs.parent):
                    found = _likeliest(memory, state, bounds, sources, alpha, gamma, i)
                    outputs.parent[event], outputs.parent_rate[event] = found
                counted = count_events(state, batch, waiting, event, last, i)
                for j in range(waiting, counted):
                    memory.latest_event[node[j]] = j
                    for k in range(kernels):
                        memory.seen[k, node[j]] += 1.0
                        memory.latest[k, node[j]] = state.growth[k, i]
                waiting = counted
            first += size
        if len(outputs.compensator):
            for k in range(kernels):
                still_due = math.exp(-gamma[k] * (ends[sequence] - state.anchor[k]))
                for q in range(memory.seen.shape[1]):
                    memory.seen[k, q] -= still_due * state.decayed[k, q]
