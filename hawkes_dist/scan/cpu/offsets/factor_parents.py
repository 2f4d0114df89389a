"""Each event's likeliest parent, where α has a low-rank part."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.cpu.compiled.elementary import scalar_decay
from hawkes_dist.scan.cpu.compiled.jit import entry_point, helper, read_only
from hawkes_dist.scan.cpu.inputs import Batch, Outputs, PackedAlpha
from hawkes_dist.scan.factors import Factors


class Components(NamedTuple):
    """All kernels' components side by side."""

    targets: np.ndarray  # [node, component]
    sources: np.ndarray
    gamma: np.ndarray
    largest: np.ndarray  # of `sources`

    @classmethod
    def of(cls, factors: Factors, gamma: np.ndarray) -> Components:
        targets, sources = (read_only(np.hstack(side)) for side in factors)
        return cls(targets, sources, np.repeat(gamma, factors.rank), sources.max(axis=0))


class Recency(NamedTuple):
    """The sources, linked from the one with the latest event back. Node M is the list's head."""

    event: np.ndarray  # each one's latest, or -1
    older: np.ndarray
    newer: np.ndarray
    rates: np.ndarray  # scratch: what each source's latest event adds to one λ through its edges

    @classmethod
    def empty(cls, nodes: int) -> Recency:
        ring = np.arange(nodes + 1)
        return cls(np.full(nodes + 1, -1), np.roll(ring, -1), np.roll(ring, 1), np.zeros(nodes))


def find_parents(shard: Shard, at: Parameters, outputs: Outputs) -> None:
    """For free kernels and no marks."""
    assert at.factors is not None
    rows, part = PackedAlpha(len(at.gamma), at.edges, True), Components.of(at.factors, at.gamma)
    inputs = rows.starts, rows.sources, rows.pack(at.alpha), read_only(at.gamma)
    _find_parents(
        Batch.of(shard, replace(at, basis=None)), part, Recency.empty(len(at.mu)), *inputs, outputs
    )


@helper
def _move_to_front(recency: Recency, source: int, event: int) -> None:
    older, newer, head = recency.older, recency.newer, len(recency.rates)
    older[newer[source]], newer[older[source]] = older[source], newer[source]
    older[source], newer[source] = older[head], head
    newer[older[head]] = source
    older[head], recency.event[source] = source, event


@helper
def _rate(part: Components, target: int, weights: np.ndarray, age: float) -> float:
    rate = 0.0
    for component, gamma in enumerate(part.gamma):
        rate += (
            part.targets[target, component] * weights[component] * gamma * scalar_decay(gamma * age)
        )
    return rate


@helper
def _offer(
    batch: Batch, part: Components, recency: Recency, outputs: Any, event: int, source: int
) -> None:
    parent = recency.event[source]
    age = batch.time[event] - batch.time[parent]
    rate = recency.rates[source] + _rate(part, batch.node[event], part.sources[source], age)
    if rate > outputs.parent_rate[event]:
        outputs.parent[event], outputs.parent_rate[event] = parent, rate


@entry_point
def _find_parents(
    batch: Batch,
    part: Components,
    recency: Recency,
    starts: np.ndarray,
    sources: np.ndarray,
    alpha: np.ndarray,
    gamma: np.ndarray,
    outputs: Any,
) -> None:
    """Among the sources with an edge, and then the rest from the latest back, while any can win."""
    kernels, time, head = len(gamma), batch.time, len(recency.rates)
    for sequence in range(len(batch.offsets) - 1):
        first = waiting = batch.offsets[sequence]
        for event in range(first, batch.offsets[sequence + 1]):
            while time[waiting] < time[event]:
                _move_to_front(recency, batch.node[waiting], waiting)
                waiting += 1
            outputs.parent[event], outputs.parent_rate[event] = -1, 0.0
            bounds = starts[batch.node[event] * kernels :]
            for k in range(kernels):
                for edge in range(bounds[k], bounds[k + 1]):
                    if alpha[edge] and recency.event[sources[edge]] >= first:
                        age = time[event] - time[recency.event[sources[edge]]]
                        recency.rates[sources[edge]] += (
                            alpha[edge] * gamma[k] * scalar_decay(gamma[k] * age)
                        )
                        _offer(batch, part, recency, outputs, event, sources[edge])
            for edge in range(bounds[0], bounds[kernels]):
                recency.rates[sources[edge]] = 0.0
            source = recency.older[head]
            while recency.event[source] >= first:
                age = time[event] - time[recency.event[source]]
                if _rate(part, batch.node[event], part.largest, age) <= outputs.parent_rate[event]:
                    break
                _offer(batch, part, recency, outputs, event, source)
                source = recency.older[source]
