"""`tails`, for events with marks. A vector holds kernels, so that one weight serves them all."""

from __future__ import annotations

from typing import Any

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.cpu.compiled.elementary import UNDERFLOW, decay, decay_parts
from hawkes_dist.scan.cpu.compiled.jit import entry_point, helper
from hawkes_dist.scan.cpu.compiled.simd import LANES, load, spread, store
from hawkes_dist.scan.cpu.kernel_vectors import Kernels, Marked, weigh
from hawkes_dist.scan.mark_weights import MarkWeights


def left_at_ends(
    shard: Shard, gamma: np.ndarray, marks: MarkWeights | None, nodes: int
) -> np.ndarray:
    """The three sums of the state, over all the sequences: [sum, kernel, source]."""
    return _sums(shard, gamma, marks, nodes, False)


def exposure(shard: Shard, gamma: np.ndarray, marks: MarkWeights | None, nodes: int) -> np.ndarray:
    """The exposure, and its derivatives in γ and in the exponents: [which, kernel, source]."""
    return _sums(shard, gamma, marks, nodes, True)


def _sums(
    shard: Shard, gamma: np.ndarray, marks: MarkWeights | None, nodes: int, born: bool
) -> np.ndarray:
    kernels = Kernels.of(gamma, None, marks)
    sums, slowest = (
        np.zeros((nodes, 3, len(kernels.gamma))),
        kernels.gamma.reshape(-1, LANES).min(1),
    )
    _add_tails(Marked.of(shard, marks), kernels, slowest, born, sums)
    return np.ascontiguousarray(sums.transpose(1, 2, 0)[:, : len(gamma)])


@helper
def _add(sums: np.ndarray, at: int, terms: Any) -> None:
    store(sums, at, load(sums, at) + terms)


@entry_point
def _add_tails(
    events: Marked, kernels: Kernels, slowest: np.ndarray, born: bool, sums: np.ndarray
) -> None:
    """An event that waits u for a window of which v then remains has exp(-γ·u)·(1 - exp(-γ·v)) of
    its children born inside. Otherwise this adds what is left of it at the window's end."""
    lanes = len(kernels.gamma)
    for sequence in range(len(events.ends)):
        for event in range(events.offsets[sequence], events.offsets[sequence + 1]):
            opens = max(events.starts[sequence], events.time[event]) if born else events.time[event]
            wait, remaining = opens - events.time[event], events.ends[sequence] - opens
            weigh(events, kernels, event)
            for k in range(0, lanes, LANES):
                gamma, left, elapsed_share = load(kernels.gamma, k), spread(0.0), spread(1.0)
                if slowest[k // LANES] * remaining < UNDERFLOW:
                    whole, rest = decay_parts(gamma * remaining)
                    left, elapsed_share = whole + whole * rest, (1.0 - whole) - whole * rest
                elif not born:
                    continue
                share, slope = (elapsed_share if born else left), left * remaining
                if wait > 0:
                    waited = decay(gamma * wait)
                    share, slope = share * waited, (slope - share * wait) * waited
                at = 3 * lanes * events.node[event] + k
                _add(sums, at, share * load(kernels.weights, k))
                _add(sums, at + lanes, slope * load(kernels.weights, k))
                _add(sums, at + 2 * lanes, share * load(kernels.weights, lanes + k))
