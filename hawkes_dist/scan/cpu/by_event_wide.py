"""`by_event`'s results for a wide network: each source's state is faded only when it is read."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.scan.cpu.elementary import scalar_decay
from hawkes_dist.scan.cpu.inputs import Batch
from hawkes_dist.scan.cpu.jit import entry_point, helper


class Sources(NamedTuple):
    """As each stood just after its latest event."""

    event: np.ndarray  # that event, or -1
    time: np.ndarray
    decayed: np.ndarray  # [source, kernel]
    seen: np.ndarray  # [source, kernel]: this sequence's events, plus earlier sequences' exposure
    rates: np.ndarray  # scratch: what each source's latest event adds to one λ

    @classmethod
    def empty(cls, kernels: int, nodes: int) -> Sources:
        decayed, seen = np.zeros((2, nodes, kernels))
        return cls(np.full(nodes, -1), np.zeros(nodes), decayed, seen, np.zeros(nodes))


@helper
def _count(state: Sources, batch: Batch, gamma: np.ndarray, event: int) -> None:
    source, now = batch.node[event], batch.time[event]
    for k in range(len(gamma)):
        if state.decayed[source, k]:
            state.decayed[source, k] *= scalar_decay(gamma[k] * (now - state.time[source]))
        state.decayed[source, k] += 1.0
        state.seen[source, k] += 1.0
    state.event[source], state.time[source] = event, now


@entry_point
def sweep(
    batch: Batch,
    state: Sources,
    ends: np.ndarray,
    starts: np.ndarray,
    sources: np.ndarray,
    alpha: np.ndarray,
    gamma: np.ndarray,
    outputs: Any,
) -> None:
    """α is packed as by `PackedAlpha`, and `outputs` are `by_event.Outputs`."""
    kernels, time = len(gamma), batch.time
    for sequence in range(len(ends)):
        first, last = batch.offsets[sequence], batch.offsets[sequence + 1]
        waiting = first
        for event in range(first, last):
            while time[waiting] < time[event]:
                _count(state, batch, gamma, waiting)
                waiting += 1
            bounds = starts[batch.node[event] * kernels :]
            excitation, spent, parent, parent_rate = 0.0, 0.0, -1, 0.0
            for k in range(kernels):
                for edge in range(bounds[k], bounds[k + 1]):
                    source = sources[edge]
                    spent += alpha[edge] * state.seen[source, k]
                    if alpha[edge] and state.decayed[source, k]:
                        left = alpha[edge] * scalar_decay(
                            gamma[k] * (time[event] - state.time[source])
                        )
                        excitation += gamma[k] * left * state.decayed[source, k]
                        spent -= left * state.decayed[source, k]
                        state.rates[source] += gamma[k] * left
                        if state.rates[source] > parent_rate:
                            parent, parent_rate = state.event[source], state.rates[source]
            for edge in range(bounds[0], bounds[kernels]):
                state.rates[sources[edge]] = 0.0
            outputs.excitation[event] = excitation
            if len(outputs.spent):
                outputs.spent[event] = spent
            if len(outputs.parent):
                outputs.parent[event], outputs.parent_rate[event] = parent, parent_rate
        for event in range(waiting, last):
            _count(state, batch, gamma, event)
        for event in range(first, last):
            source = batch.node[event]
            for k in range(kernels):
                if state.decayed[source, k]:
                    unspent = scalar_decay(gamma[k] * (ends[sequence] - state.time[source]))
                    state.seen[source, k] -= unspent * state.decayed[source, k]
                    state.decayed[source, k] = 0.0
