"""What every backend takes and gives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, Protocol

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.carry import Array, State, Summary
from hawkes_dist.scan.device import Device
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.factors import Factors
from hawkes_dist.scan.mark_weights import MarkWeights
from hawkes_dist.scan.search import CandidateSet, Query
from hawkes_dist.scan.shapes import Shapes


class Basis(Protocol):
    """Functions of time that base rates are made of: μ_p(t) = Σ_b mu[p, b]·φ_b(t)."""

    def terms(self, time: Array, device: Device) -> tuple[Array, Array]:
        """The b whose φ_b is not zero at each time, and their values; each (times, terms)."""

    def integrals(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Each φ_b's integral over all the windows together."""


@dataclass(frozen=True)
class Parameters:
    """A point to evaluate. α is zero but on `edges`, plus the product of any `factors`."""

    mu: Array  # (nodes, basis functions)
    alpha: Array  # one value for each edge, which is also where it gets a gradient
    gamma: np.ndarray  # on the host, since it steers the backend
    edges: Edges
    basis: Basis | None = None  # None for constant rates
    factors: Factors | None = None
    # With these, `alpha` and `factors` have one slice, and kernel k has shares[k] times it.
    shares: np.ndarray | None = None
    shapes: Shapes | None = None  # they multiply constant rates
    marks: MarkWeights | None = None

    @property
    def slices(self) -> int:
        """Of `alpha`: one for each kernel, unless they share one."""
        return len(self.gamma) if self.shares is None else 1

    @property
    def is_dense(self) -> bool:
        return self.edges.are_all(self.slices)

    def dense_alpha(self) -> np.ndarray:
        """`alpha` as [kernel, target, source], for a point on the host."""
        if self.is_dense:
            return self.alpha.reshape(-1, len(self.mu), len(self.mu))
        return self.edges.dense(self.alpha, self.slices)

    def transferred(self, move: Any) -> Parameters:
        """The same point with `move` (a device's `put` or `fetch`) applied to its arrays."""
        edges = self.edges.transferred(move)
        factors = self.factors and self.factors.mapped(move)
        return replace(self, mu=move(self.mu), alpha=move(self.alpha), edges=edges, factors=factors)


def state_key(gamma: np.ndarray, marks: MarkWeights | None) -> bytes:
    """All of a point that summaries and carries depend on."""
    of_marks = [*marks[:3], [marks.in_logs]] if marks else []
    return np.concatenate([[len(gamma)], gamma, *of_marks]).tobytes()


class Sums:
    """What a sweep adds up, as views of one buffer so that a single all-reduce makes it global."""

    def __init__(
        self, device: Device, at: Parameters, gradient: bool, buffer: Array = None
    ) -> None:
        kernels, (nodes, width) = len(at.gamma), at.mu.shape
        sizes = 1, kernels, nodes * width, kernels * nodes, kernels * nodes
        for_gradient = [
            len(at.alpha),
            at.factors.size if at.factors else 0,
            0 if at.shares is None else kernels,
            kernels * (1 + nodes) if at.marks else 0,
            at.shapes.size if at.shapes else 0,
        ]
        cuts = list(accumulate([*sizes, *(size * gradient for size in for_gradient)], initial=0))
        self.buffer = device.zeros(cuts[-1]) if buffer is None else buffer
        log_sum, gamma, mu, exposure, slope, alpha, factors, shares, marks, shapes = (
            self.buffer[a:b] for a, b in pairwise(cuts)
        )
        self.log_sum = log_sum  # Σ log λ
        self.grad_gamma = gamma  # its gradient in γ,
        self.grad_mu = mu.reshape(nodes, width)  # in μ,
        self.grad_alpha = alpha  # and in α, laid out as Parameters.alpha
        self.grad_factors = None  # and in the factors
        if at.factors and gradient:
            self.grad_factors = Factors(*factors.reshape(2, *at.factors.targets.shape))
        self.grad_shares = shares
        self.grad_marks = marks[:kernels]  # in their exponents
        self.exposure_by_marks = marks[kernels:].reshape(
            -1, nodes
        )  # the exposure's derivative in those
        # With each event's chance ρ of being background: Σρ in each entry of the tables, which is
        # the gradient in its logarithm; and Σρ² for each node, in the place of `scale`.
        # `Attribution` gives these their names.
        self.background = None
        if at.shapes and gradient:
            rows = [len(table) for table in at.shapes.tables]
            self.background = Shapes.from_flat(at.shapes.layout, rows, shapes)
        self.exposure = exposure.reshape(kernels, nodes)  # Σ_j 1 - exp(-γ (end - t_j)), by source
        self.exposure_slope = slope.reshape(kernels, nodes)  # its derivative in γ
        if len(self.buffer) > cuts[-1]:  # with a column for each group of targets: see `NodeGroups`
            by_group = self.buffer[cuts[-1] :].reshape(3, kernels, -1)
            self.exposure, self.exposure_slope, self.exposure_by_marks = by_group


class Backend(Protocol):
    """Sweeps one shard on one device. A pass is `summarise`, then a sweep with the same decays."""

    name: str
    shard: Shard
    rounding: float  # the relative rounding error of one intensity

    @property
    def device(self) -> Device: ...

    def summarise(self, gamma: np.ndarray, marks: MarkWeights | None = None) -> Summary:
        """The shard as an affine map, on the host.

        With marks it has a second row for each kernel, whose `decayed` sums dw/da in place of w.
        """

    def replay(self, at: Parameters, carry: State, gradient: bool) -> Sums:
        """Sweep from the state that enters the shard. Without `gradient`, `grad_alpha` is empty."""

    def curvature(self, at: Parameters, carry: State) -> Array:
        """Minus the Hessian of Σ log λ in μ and the edges: a block for each target, end to end.

        A target's block is over its μ, then its edges in the order of `at.edges`. Any factors
        are held.
        """

    def search(self, at: Parameters, carry: State, query: Query) -> CandidateSet:
        """The edges that may gain: see `scan.search`."""

    def evidence(self, at: Parameters, carry: State, floor: float, by_pair: bool) -> Array:
        """For each edge: its attributed events, and what Σ log(λ + floor) would lose without it.

        `by_pair` takes each pair of nodes' edges together, in rising order of the pairs.
        """

    def on(self, shard: Shard) -> Backend:
        """Another backend like this one, for other events."""

    def close(self) -> None:
        """Release threads and device memory."""
