"""The low-rank part of α, at O(K·R) per event.

For one kernel, the state in factor space is z = Vᵀ·S. An event on p gets the rate γ·U[p]·z, and
then adds V[p] to z. Any other sweep takes that rate as `Added`, and gives back w = 1/λ. Then

    the gradient of Σ log λ in U[p] is Σ γ·w_i·z(t_i), over p's events;
    in V[q] it is Σ y(t_j), over q's events, with y(t) = Σ_{t_i > t} γ·w_i·U[p_i]·exp(-γ·(t_i - t)).

y is a scan backwards. The events before a shard reach it only through the carry, so they add
S[q]·y just before its first event, and no second exchange is needed. The gradient in γ is
Σ_j V[q_j]·(y / γ - y'), where y' has each term times its age.

With marks, an event adds its weight times V[p]. The gradient in the exponent is then
Σ_j dw_j/da·V[q_j]·y(t_j).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.compiled.elementary import add_log, decay
from hawkes_dist.scan.cpu.compiled.jit import advance, aligned_zeros, entry_point, read_only
from hawkes_dist.scan.cpu.compiled.simd import LANES, load, spread, store, total
from hawkes_dist.scan.cpu.inputs import Batch, add_base_terms, base_rate, weight_of
from hawkes_dist.scan.factors import Factors


class _Events(NamedTuple):
    node: np.ndarray
    offsets: np.ndarray
    gap: np.ndarray  # since the event before; 0 at a tie, and where a sequence begins
    decay_factor: np.ndarray  # exp(-γ·gap)
    weights: np.ndarray | None  # the marks' w and dw/da


def in_lanes(factors: Factors) -> np.ndarray:
    """As [kernel, vector of components, side, node, lane], padded with zeros."""
    (kernels, nodes, rank), vectors = factors.targets.shape, -(-factors.rank // LANES)
    padded = np.zeros((2, kernels, nodes, vectors * LANES))
    padded[0, :, :, :rank], padded[1, :, :, :rank] = factors
    by_vector = padded.reshape(2, kernels, nodes, vectors, LANES)
    return np.ascontiguousarray(by_vector.transpose(1, 3, 0, 2, 4))


def from_lanes(lanes: np.ndarray, rank: int) -> np.ndarray:
    """As [side, kernel, node, component]."""
    kernels, _, _, nodes, _ = lanes.shape
    return lanes.transpose(2, 0, 3, 1, 4).reshape(2, kernels, nodes, -1)[..., :rank]


class LowRankScans:
    """Of one thread's events."""

    def __init__(self, shard: Shard) -> None:
        gap, decay_factor = aligned_zeros(2, -(-len(shard) // LANES) * LANES)
        gap[1 : len(shard)] = np.diff(shard.time)
        gap[shard.offsets[:-1]] = 0
        self._events = _Events(
            read_only(shard.node), read_only(shard.offsets), gap, decay_factor, None
        )
        self._mark, self._factors_of = shard.mark, math.nan

    def add_rates(self, lanes: np.ndarray, at: Parameters, carry: State, rate: np.ndarray) -> None:
        for k, vectors in enumerate(lanes):
            events = self._in_kernel(at, k)
            for targets, sources in vectors:
                _add_rates(events, at.gamma[k], targets, sources, carry.decayed[k] @ sources, rate)

    def gradient(
        self, lanes: np.ndarray, at: Parameters, carry: State, inverse: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of Σ log λ: in the factors, laid out as `lanes`; in γ; and in the marks' exponents."""
        grad_lanes, (grad_gamma, grad_marks) = np.zeros(lanes.shape), np.zeros((2, len(at.gamma)))
        for k in reversed(range(len(lanes))):  # the last kernel's decay factors are still there
            events, gamma = self._in_kernel(at, k), at.gamma[k]
            for (targets, sources), (by_target, by_source) in zip(
                lanes[k], grad_lanes[k], strict=True
            ):
                decayed, ages = carry.decayed[k] @ sources, carry.ages[k] @ sources
                leaving = np.zeros((2, LANES))
                _scan_forwards(events, gamma, sources, decayed, inverse, by_target)
                inside = _scan_backwards(
                    events, gamma, targets, sources, inverse, by_source, leaving
                )
                if carry.decayed[k].any():
                    by_source += np.outer(carry.decayed[k], leaving[0])
                grad_gamma[k] += inside[0] + decayed @ (leaving[0] / gamma - leaving[1])
                grad_gamma[k] -= ages @ leaving[0]
                if at.marks:
                    earlier = carry.decayed[len(at.gamma) + k] @ sources
                    grad_marks[k] += inside[1] + earlier @ leaving[0]
        return grad_lanes, grad_gamma, grad_marks

    def _in_kernel(self, at: Parameters, k: int) -> _Events:
        if at.gamma[k] != self._factors_of:
            _fill_decay_factors(self._events, at.gamma[k])
            self._factors_of = at.gamma[k]
        if at.marks is None or self._mark is None:
            return self._events
        return self._events._replace(weights=at.marks.taken(np.array([k])).table(self._mark, 2))


def sweep_without_edges(batch: Batch, at: Parameters, grad_mu: np.ndarray) -> float:
    """Σ log λ, where base rates and the added rates are all that there is."""
    return _sweep_without_edges(batch, read_only(at.mu), grad_mu)


@entry_point
def _sweep_without_edges(batch: Batch, mu: np.ndarray, grad_mu: np.ndarray) -> float:
    log_sum, running = 0.0, 1.0
    for event in range(len(batch.node)):
        intensity = base_rate(batch, mu, batch.node[event], event)
        log_sum, running = add_log(log_sum, running, intensity)
        add_base_terms(batch, grad_mu, batch.node[event], event, 1.0 / intensity)
    return log_sum + math.log(running)


@entry_point
def _fill_decay_factors(events: _Events, rate: float) -> None:
    for i in range(0, len(events.gap), LANES):
        store(events.decay_factor, i, decay(load(events.gap, i) * rate))


@entry_point
def _add_rates(
    events: _Events,
    gamma: float,
    targets: np.ndarray,
    sources: np.ndarray,
    entering: np.ndarray,
    rate: np.ndarray,
) -> None:
    state = load(entering, 0)
    for sequence in range(len(events.offsets) - 1):
        tied = spread(0.0)  # the events of this moment, which do not excite each other
        for i in range(events.offsets[sequence], events.offsets[sequence + 1]):
            if events.gap[np.uint64(i)] > 0:
                state, tied = (state + tied) * events.decay_factor[np.uint64(i)], spread(0.0)
            row = events.node[np.uint64(i)] * LANES
            rate[np.uint64(i)] += gamma * total(load(targets, row) * state)
            tied += load(sources, row) * weight_of(events.weights, 0, i)
        state = spread(0.0)


@entry_point
def _scan_forwards(
    events: _Events,
    gamma: float,
    sources: np.ndarray,
    entering: np.ndarray,
    inverse: np.ndarray,
    by_target: np.ndarray,
) -> None:
    state = load(entering, 0)
    for sequence in range(len(events.offsets) - 1):
        tied = spread(0.0)
        for i in range(events.offsets[sequence], events.offsets[sequence + 1]):
            if events.gap[np.uint64(i)] > 0:
                state, tied = (state + tied) * events.decay_factor[np.uint64(i)], spread(0.0)
            row = events.node[np.uint64(i)] * LANES
            store(by_target, row, load(by_target, row) + state * (gamma * inverse[np.uint64(i)]))
            tied += load(sources, row) * weight_of(events.weights, 0, i)
        state = spread(0.0)


@entry_point
def _scan_backwards(
    events: _Events,
    gamma: float,
    targets: np.ndarray,
    sources: np.ndarray,
    inverse: np.ndarray,
    by_source: np.ndarray,
    leaving: np.ndarray,
) -> tuple[float, float]:
    """Returns these events' parts of the gradients in γ and in any exponent.

    `leaving` gets y and y' before the first.
    """
    by_gamma = by_exponent = zero = spread(0.0)
    for sequence in range(len(events.offsets) - 2, -1, -1):
        later = aged = tied = zero
        for i in range(events.offsets[sequence + 1] - 1, events.offsets[sequence] - 1, -1):
            row, gap = events.node[np.uint64(i)] * LANES, events.gap[np.uint64(i)]
            weight, slope = weight_of(events.weights, 0, i), weight_of(events.weights, 1, i)
            store(by_source, row, load(by_source, row) + later * weight)
            by_gamma += load(sources, row) * (later * (1 / gamma) - aged) * weight
            by_exponent += load(sources, row) * later * slope
            tied += load(targets, row) * (gamma * inverse[np.uint64(i)])
            if gap > 0:
                later, aged = advance(
                    later + tied, aged, events.decay_factor[np.uint64(i)], gap, 0.0, 0.0
                )
                tied = zero
        store(leaving, 0, later + tied)
        store(leaving, LANES, aged)
    return total(by_gamma), total(by_exponent)
