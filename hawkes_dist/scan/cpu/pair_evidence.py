"""What the events say for each pair of nodes, over all its kernels, in memory of O(K·M)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.elementary import add_log, scalar_decay
from hawkes_dist.scan.cpu.inputs import Batch, base_rate
from hawkes_dist.scan.cpu.jit import entry_point, helper, read_only


class PairRows(NamedTuple):
    """The pairs that have an edge, by target and then by source."""

    starts: np.ndarray
    source: np.ndarray
    peaks: np.ndarray  # [pair, kernel]: α·γ

    @classmethod
    def of(cls, at: Parameters) -> PairRows:
        assert at.edges is not None
        nodes = len(at.mu)
        kernel, flat = np.divmod(at.edges, nodes**2)
        pairs, pair = np.unique(flat, return_inverse=True)
        alpha = np.zeros((len(pairs), at.kernels))
        alpha[pair, kernel] = at.alpha
        peaks = alpha * at.gamma * (1.0 if at.shares is None else at.shares)
        return cls(np.searchsorted(pairs, np.arange(nodes + 1) * nodes), pairs % nodes, peaks)


class _Sources(NamedTuple):
    decayed: np.ndarray  # [source, kernel], at that source's `time`
    time: np.ndarray
    sequence: np.ndarray  # that its state belongs to, or -1 if there is none
    rates: np.ndarray  # scratch: what each of one target's pairs adds to one λ


def add_evidence(
    batch: Batch, entering: State, at: Parameters, rows: PairRows, floor: float, sums: np.ndarray
) -> None:
    """Add to each pair's attributed events, and to what Σ log(λ + floor) would lose without it."""
    nodes, products = len(at.mu), np.ones(len(rows.source))
    sources = _Sources(
        np.array(entering.decayed.T, order="C"),
        np.full(nodes, batch.time[0] if len(batch.time) else 0.0),
        np.where(entering.decayed.any(axis=0), 0, -1),
        np.zeros(nodes),
    )
    _sweep(batch, read_only(at.mu), read_only(at.gamma), rows, sources, floor, sums, products)
    sums[1] += np.log(products)


@helper
def _fade(sources: _Sources, gamma: np.ndarray, source: int, now: float) -> None:
    span, left = now - sources.time[source], 0.0
    if span > 0:
        for k in range(len(gamma)):
            sources.decayed[source, k] *= scalar_decay(gamma[k] * span)
            left += sources.decayed[source, k]
        sources.time[source] = now
        if not left:
            sources.sequence[source] = -1


@helper
def _count(sources: _Sources, gamma: np.ndarray, source: int, now: float, sequence: int) -> None:
    known = sources.sequence[source] == sequence
    if known:
        _fade(sources, gamma, source, now)
    for k in range(len(gamma)):
        sources.decayed[source, k] = 1.0 + (sources.decayed[source, k] if known else 0.0)
    sources.time[source], sources.sequence[source] = now, sequence


@entry_point
def _sweep(
    batch: Batch,
    mu: np.ndarray,
    gamma: np.ndarray,
    rows: PairRows,
    sources: _Sources,
    floor: float,
    sums: np.ndarray,
    products: np.ndarray,
) -> None:
    for sequence in range(len(batch.offsets) - 1):
        waiting = batch.offsets[sequence]
        for event in range(waiting, batch.offsets[sequence + 1]):
            now, target = batch.time[event], batch.node[event]
            while batch.time[waiting] < now:
                _count(sources, gamma, batch.node[waiting], batch.time[waiting], sequence)
                waiting += 1
            first, last = rows.starts[target], rows.starts[target + 1]
            intensity = base_rate(batch, mu, target, event)
            for pair in range(first, last):
                source, rate = rows.source[pair], 0.0
                if sources.sequence[source] == sequence:
                    _fade(sources, gamma, source, now)
                    for k in range(len(gamma)):
                        rate += rows.peaks[pair, k] * sources.decayed[source, k]
                sources.rates[pair - first] = rate
                intensity += rate
            for pair in range(first, last):
                rate = sources.rates[pair - first]
                if rate > 0:
                    sums[0, pair] += rate / intensity
                    ratio = (intensity + floor) / (max(intensity - rate, 0.0) + floor)
                    sums[1, pair], products[pair] = add_log(sums[1, pair], products[pair], ratio)
