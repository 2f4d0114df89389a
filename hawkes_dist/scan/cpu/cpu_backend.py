"""The CPU backend: chooses a sweep from the data and spreads it over threads."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan import shared_delays
from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.carry import State, Summary, carries
from hawkes_dist.scan.cpu import by_time, curvature, edge_search, factor_scans, tails
from hawkes_dist.scan.cpu.block_runner import BlockRunner
from hawkes_dist.scan.cpu.edge_runner import EdgeRunner
from hawkes_dist.scan.cpu.factor_runner import FactorRunner
from hawkes_dist.scan.cpu.inputs import NOTHING_ADDED, Added, Batch, PackedAlpha
from hawkes_dist.scan.cpu.shape_runner import ShapeRunner
from hawkes_dist.scan.cpu.strategy import Sweep, SweepChooser
from hawkes_dist.scan.cpu.target_runner import TargetRunner
from hawkes_dist.scan.cpu.threads import EVENTS_A_THREAD, Result, Threads
from hawkes_dist.scan.cpu.weighted.weighted_backend import WeightedBackend
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.mark_weights import MarkWeights
from hawkes_dist.scan.search import Query, Shortlist
from hawkes_dist.scan.targets import Costs, Solved

_LONG_MIXTURE = 16  # kernels, which the sweep by edge would hold for every event
_BASIS_BATCH = 65_536  # events whose basis terms are held at once


class CpuBackend:
    name = "cpu"
    device = HOST
    rounding = 2.0**-52

    def __init__(self, shard: Shard, nodes: int, threads: int, batch_size: int | None) -> None:
        self._nodes, self._batch_size = nodes, batch_size
        self.shard = shard = replace(shard, first=0)
        self._threads = Threads.for_events(len(shard), threads, batch_size)
        self._slices = shard.split(self._threads.count)
        self._totals = [part.totals(nodes) for part in self._slices]
        self._blocks = BlockRunner(shard, nodes, self._threads, batch_size)
        self._summaries: list[Summary] = []
        self._summarised_at: bytes | None = None
        self._exposures: np.ndarray | None = None
        self._chooser = SweepChooser(shard, np.sum(self._totals, axis=0))
        self._edges = EdgeRunner(shard, np.sum(self._totals, axis=0), self._threads)
        self._factors = FactorRunner(self._slices, self._threads)
        self._shapes = ShapeRunner(self._slices, self._threads)
        self._weighted: WeightedBackend | None = None
        self._targets: TargetRunner | None = None

    def summarise(self, gamma: np.ndarray, marks: MarkWeights | None = None) -> Summary:
        if gamma.tobytes() != self._summarised_at:
            self._summaries = self._for_each_slice(
                gamma, lambda thread: tails.summarise(self._slices[thread], gamma, self._nodes)
            )
            self._summarised_at, self._exposures = gamma.tobytes(), None
        return reduce(Summary.then, self._summaries)

    def replay(self, at: Parameters, carry: State, gradient: bool) -> Sums:
        if at.shares is not None and len(at.gamma) > _LONG_MIXTURE:
            return self._by_source_rows().replay(at, carry, gradient)
        sums, entering = Sums(HOST, at, gradient), self._entering(carry)
        added = self._added(at, entering, gradient)
        if not len(at.alpha):
            self._replay_without_edges(at, added, sums)
        elif at.shares is None:
            self._replay_edges(at, carry, added, sums)
        elif self._chooser.keeps_mixture(at):
            self._edges.replay(at, carry, added, sums)
        else:
            self._replay_expanded(at, carry, added, sums)
        self._shapes.add_gradient(at, added, sums)
        self._factors.add_gradient(at, entering, sums)
        sums.exposure[:], sums.exposure_slope[:] = self._exposure(at.gamma)
        return sums

    def curvature(self, at: Parameters, carry: State) -> np.ndarray:
        entering = self._entering(carry)
        added = self._added(at, entering, gradient=False)
        if at.shares is not None or self._chooser.choose(at) is Sweep.BY_EDGE:
            return self._edges.curvature(at, carry, added)
        rows = PackedAlpha.of(at, True, self)
        packed = rows.pack(at.alpha)
        sizes = at.mu.shape[1] + rows.lengths.reshape(self._nodes, -1).sum(axis=1)

        def work(thread: int) -> curvature.HessianBlocks:
            squares = curvature.HessianBlocks.zeros(sizes, at.mu.shape[1])
            for batch, state in self._batches(thread, at, entering, added):
                curvature.accumulate(batch, state, at, rows, packed, squares)
            return squares

        first, *others = self._threads.run(work)
        for other in others:
            first.square[:] += other.square
        return first.unpadded(sizes)

    def search(self, at: Parameters, carry: State, query: Query) -> Shortlist:
        added = self._added(at, self._entering(carry), gradient=False)
        weight = self._edges.inverse_intensities(at, carry, added)
        return edge_search.search(
            self._edges, at, carry, weight, self._exposure(at.gamma)[0], query
        )

    def support(self, at: Parameters, carry: State) -> np.ndarray:
        added = self._added(at, self._entering(carry), gradient=False)
        return self._edges.support(at, carry, added)

    def evidence(self, at: Parameters, carry: State, floor: float) -> np.ndarray:
        return self._by_source_rows().evidence(at, carry, floor)

    def solve_targets(self, at: Parameters, costs: Costs, tolerance: float, sweeps: int) -> Solved:
        if self._targets is None or self._targets.edges is not at.edges:
            self._targets = None  # first, or there would be two sets of rows
            self._targets = TargetRunner(at, np.array(self._totals), self._threads)
        self.summarise(at.gamma)
        entering = self._entering(State(*np.zeros((2, len(at.gamma), self._nodes))))
        self._targets.fill(at, lambda thread: self._batches(thread, at, entering, NOTHING_ADDED))
        return self._targets.solve(at, self._exposure(at.gamma)[0], costs, tolerance, sweeps)

    def on(self, shard: Shard) -> CpuBackend:
        return CpuBackend(shard, self._nodes, self._threads.count, self._batch_size)

    def close(self) -> None:
        self._threads.close()

    def _by_source_rows(self) -> WeightedBackend:
        """On the same threads and summaries. Its memory does not grow with the events."""
        if self._weighted is None:
            self._weighted = WeightedBackend(
                self.shard, self._nodes, self._threads, self._batch_size
            )
        self._weighted.summaries = self._summaries
        return self._weighted

    def _added(self, at: Parameters, entering: list[State], gradient: bool) -> Added:
        return self._shapes.added(at, self._factors.added(at, entering, gradient), gradient)

    def _exposure(self, gamma: np.ndarray) -> np.ndarray:
        """With its slope in γ. Like the summaries, it is kept until the decays change."""
        if self._exposures is None:
            parts = self._for_each_slice(
                gamma, lambda n: tails.exposure(self._slices[n], gamma, self._totals[n])
            )
            self._exposures = reduce(np.add, parts)
        return self._exposures

    def _for_each_slice(self, gamma: np.ndarray, tail_sum: Callable[[int], Result]) -> list[Result]:
        """On this thread alone, if it would be done before another had woken."""
        if self._chooser.events_near_ends(gamma) > EVENTS_A_THREAD * 8:
            return self._threads.run(tail_sum)
        return list(map(tail_sum, range(self._threads.count)))

    def _entering(self, carry: State) -> list[State]:
        """The state at each thread's first event."""
        return carries(self._summaries[:-1], carry)

    def _cut(self, thread: int, at: Parameters) -> list[Shard]:
        size = self._batch_size or (_BASIS_BATCH if at.basis else None)
        return [self._slices[thread]] if size is None else self._slices[thread].batches(size)

    def _batches(
        self, thread: int, at: Parameters, entering: list[State], added: Added
    ) -> Iterator[tuple[Batch, State]]:
        """A thread's events, with the state that enters each batch."""
        batches, state = self._cut(thread, at), entering[thread]
        for batch in batches:
            yield Batch.of(batch, at.basis, added), state
            if batch is not batches[-1]:
                state = tails.summarise(batch, at.gamma, self._nodes).apply(state)

    def _replay_edges(self, at: Parameters, carry: State, added: Added, sums: Sums) -> None:
        if (sweep := self._chooser.choose(at)) is Sweep.BY_TARGET:
            self._blocks.replay(at, carry, added, sums)
        elif sweep is Sweep.BY_EDGE:
            self._edges.replay(at, carry, added, sums)
        else:
            rows = PackedAlpha.of(at, sweep is Sweep.SPARSE, self)
            self._replay_by_time(at, self._entering(carry), added, rows, sums)

    def _replay_expanded(self, at: Parameters, carry: State, added: Added, sums: Sums) -> None:
        """A mixture, as free kernels."""
        free = shared_delays.expanded(replace(at, factors=None, shapes=None))
        found = Sums(HOST, free, gradient=len(sums.grad_alpha) > 0)
        self._replay_edges(free, carry, added, found)
        sums.log_sum[:], sums.grad_mu[:] = found.log_sum, found.grad_mu
        if len(sums.grad_alpha):
            by_kernel = found.grad_alpha.reshape(len(at.gamma), -1)
            sums.grad_alpha[:], sums.grad_shares[:] = at.shares @ by_kernel, by_kernel @ at.alpha
            sums.grad_gamma[:] = found.grad_gamma

    def _replay_without_edges(self, at: Parameters, added: Added, sums: Sums) -> None:
        def work(thread: int) -> tuple[float, np.ndarray]:
            grad_mu = np.zeros(at.mu.shape)
            batches = (Batch.of(batch, at.basis, added) for batch in self._cut(thread, at))
            return sum(factor_scans.sweep_without_edges(b, at, grad_mu) for b in batches), grad_mu

        for log_sum, grad_mu in self._threads.run(work):
            sums.log_sum[:] += log_sum
            sums.grad_mu[:] += grad_mu

    def _replay_by_time(
        self, at: Parameters, entering: list[State], added: Added, rows: PackedAlpha, sums: Sums
    ) -> None:
        packed, gradient = rows.pack(at.alpha), len(sums.grad_alpha) > 0

        def work(thread: int) -> by_time.Totals:
            totals = by_time.Totals.zeros(at, len(packed) if gradient else 0)
            for batch, state in self._batches(thread, at, entering, added):
                by_time.replay(batch, state, at, rows, packed, totals)
            return totals

        parts = zip(*self._threads.run(work), strict=True)
        totals = by_time.Totals(*(reduce(np.add, terms) for terms in parts))
        sums.log_sum[:], sums.grad_mu[:], sums.grad_gamma[:] = (
            totals.log_sum,
            totals.mu,
            totals.gamma.sum(1),
        )
        if gradient:
            np.take(totals.alpha, rows.slots, out=sums.grad_alpha, mode="clip")
