"""The CPU backend.

An event's intensity is an offset plus what its target's edges give. The offset holds everything
else: a product baseline, a low-rank part, and infinity for an event that is not scored, which
leaves it out of every sum. Marks are weights on the events that excite. So a sweep knows only of
edges, weights and offsets, and gives back 1/λ, from which the offset's parts take their gradients.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, reduce
from typing import Protocol

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters, Sums, state_key
from hawkes_dist.scan.carry import State, Summary, carries
from hawkes_dist.scan.cpu import equivalents, tails
from hawkes_dist.scan.cpu.edge_order import edge_search
from hawkes_dist.scan.cpu.edge_order.runner import EdgeRunner
from hawkes_dist.scan.cpu.inputs import NOTHING_ADDED, Added, Batch
from hawkes_dist.scan.cpu.offsets import factor_scans
from hawkes_dist.scan.cpu.offsets.factor_runner import FactorRunner
from hawkes_dist.scan.cpu.offsets.shape_runner import ShapeRunner
from hawkes_dist.scan.cpu.source_rows.runner import SourceRunner
from hawkes_dist.scan.cpu.strategy import Sweep, SweepChooser
from hawkes_dist.scan.cpu.target_order.runner import TargetOrderRunner
from hawkes_dist.scan.cpu.target_solver.runner import TargetRunner
from hawkes_dist.scan.cpu.thread_parts import ThreadParts
from hawkes_dist.scan.cpu.threads import EVENTS_A_THREAD, Result
from hawkes_dist.scan.cpu.time_order.runner import TimeRunner
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.mark_weights import MarkWeights
from hawkes_dist.scan.search import CandidateSet, Query
from hawkes_dist.scan.targets import Costs, Solved


class Runner(Protocol):
    def replay(self, at: Parameters, entering: list[State], added: Added, sums: Sums) -> None:
        """Fill in Σ log λ, its gradient in μ, the edges and γ, and any `added.inverse`.

        `entering` has the state at each thread's first event.
        """


class CpuBackend:
    name = "cpu"
    device = HOST
    rounding = 2.0**-52

    def __init__(self, shard: Shard, nodes: int, threads: int, batch_size: int | None) -> None:
        self._split = split = ThreadParts(shard, nodes, threads, batch_size)
        self.shard = split.shard
        self._chooser = SweepChooser(shard, split.totals.sum(axis=0))
        self._in_time_order, self._by_edge = TimeRunner(split, sparse=True), EdgeRunner(split)
        self._by_source = SourceRunner(split)
        self._runners: dict[Sweep, Runner] = {
            Sweep.DENSE: TimeRunner(split, sparse=False),
            Sweep.SPARSE: self._in_time_order,
            Sweep.BY_TARGET: TargetOrderRunner(split),
            Sweep.BY_EDGE: self._by_edge,
            Sweep.BY_SOURCE: self._by_source,
        }
        self._factors, self._shapes = FactorRunner(split), ShapeRunner(split)
        self._targets: TargetRunner | None = None
        # These depend only on the decays and the marks' weights, and are kept while those stay.
        self._summarised_at: bytes | None = None
        self._summaries: list[Summary] = []
        self._exposures: np.ndarray | None = None

    def summarise(self, gamma: np.ndarray, marks: MarkWeights | None = None) -> Summary:
        if (key := state_key(gamma, marks)) != self._summarised_at:
            parts, nodes = self._split.parts, self._split.nodes
            self._summaries = self._for_each_part(
                gamma, marks, lambda thread: tails.summarise(parts[thread], gamma, marks, nodes)
            )
            self._summarised_at, self._exposures = key, None
        return reduce(Summary.then, self._summaries)

    def replay(
        self, at: Parameters, carry: State, gradient: bool, route: Sweep | None = None
    ) -> Sums:
        sums, entering = Sums(HOST, at, gradient), self._entering(carry)
        added = self._offsets(at, entering, gradient)
        if len(at.alpha):
            route = route or self._chooser.choose(at)
            self._replay_edges(route, replace(at, factors=None, shapes=None), entering, added, sums)
        else:
            self._replay_without_edges(at, added, sums)
        self._shapes.add_gradient(at, added, sums)
        self._factors.add_gradient(at, entering, sums)
        sums.exposure[:], sums.exposure_slope[:], *by_marks = self._exposure(at)
        if gradient and at.marks:
            sums.exposure_by_marks[:] = by_marks[0]
        return sums

    def curvature(self, at: Parameters, carry: State, route: Sweep | None = None) -> np.ndarray:
        entering = self._entering(carry)
        added = self._offsets(at, entering, gradient=False)
        by_edge = at.shares is not None or (route or self._chooser.choose(at)) is Sweep.BY_EDGE
        return (self._by_edge if by_edge else self._in_time_order).curvature(at, entering, added)

    def search(self, at: Parameters, carry: State, query: Query) -> CandidateSet:
        added = self._offsets(at, self._entering(carry), gradient=False)
        inverse = self._by_edge.inverse_intensities(at, carry, added)
        return edge_search.search(self._by_edge, at, carry, inverse, self._exposure(at)[0], query)

    def evidence(
        self, at: Parameters, carry: State, floor: float, by_pair: bool, route: Sweep | None = None
    ) -> np.ndarray:
        entering = self._entering(carry)
        added = self._offsets(at, entering, gradient=False)
        at = replace(at, factors=None)
        # Between a wide fit's passes, their cached event pairs give it three times as fast.
        if not (by_pair or floor) and (route or self._chooser.choose(at)) is Sweep.BY_EDGE:
            return self._by_edge.evidence(at, entering, added)
        return self._by_source.evidence(at, entering, added, floor, by_pair)

    def solve_targets(self, at: Parameters, costs: Costs, tolerance: float, sweeps: int) -> Solved:
        split, rows = self._split, len(at.gamma) * (2 if at.marks else 1)
        if self._targets is None or self._targets.edges is not at.edges:
            self._targets = None  # first, or there would be two sets of rows
            self._targets = TargetRunner(at, split)
        self.summarise(at.gamma, at.marks)
        entering = self._entering(State(*np.zeros((2, rows, split.nodes))))
        self._targets.fill(at, lambda thread: split.batches(thread, at, entering, self._unscored))
        return self._targets.solve(at, self._exposure(at)[0], costs, tolerance, sweeps)

    def on(self, shard: Shard) -> CpuBackend:
        split = self._split
        return CpuBackend(shard, split.nodes, split.threads.count, split.batch_size)

    def close(self) -> None:
        self._split.threads.close()

    def _entering(self, carry: State) -> list[State]:
        return carries(self._summaries[:-1], carry)

    @cached_property
    def _unscored(self) -> Added:
        if self.shard.is_all_scored:
            return NOTHING_ADDED
        rate = np.zeros(len(self.shard))  # whose pages cost nothing until they are written
        rate[~self.shard.scored()] = np.inf
        return NOTHING_ADDED._replace(rate=rate)

    def _offsets(self, at: Parameters, entering: list[State], gradient: bool) -> Added:
        added = self._factors.added(at, self._unscored, entering, gradient)
        return self._shapes.added(at, added, gradient)

    def _exposure(self, at: Parameters) -> np.ndarray:
        """With its slopes in γ and in any exponents."""
        if self._exposures is None:
            split = self._split

            def of_part(n: int) -> np.ndarray:
                return tails.exposure(split.parts[n], at.gamma, at.marks, split.totals[n])

            self._exposures = reduce(np.add, self._for_each_part(at.gamma, at.marks, of_part))
        return self._exposures

    def _for_each_part(
        self, gamma: np.ndarray, marks: MarkWeights | None, tail_sum: Callable[[int], Result]
    ) -> list[Result]:
        """On this thread alone, if it would be done before another had woken."""
        if (
            marks
            or self.shard.observation
            or self._chooser.events_near_ends(gamma) > EVENTS_A_THREAD * 8
        ):
            return self._split.threads.run(tail_sum)
        return list(map(tail_sum, range(len(self._split.parts))))

    def _replay_edges(
        self, route: Sweep, at: Parameters, entering: list[State], added: Added, sums: Sums
    ) -> None:
        gradient = len(sums.grad_alpha) > 0
        lacks_twins = at.marks and len(at.marks.exponents) == len(at.gamma)
        if at.shares is not None and route not in (Sweep.BY_EDGE, Sweep.BY_SOURCE):
            equivalent, pull_back = equivalents.with_free_kernels(at)
        elif gradient and lacks_twins and route is not Sweep.BY_SOURCE:
            equivalent, pull_back = equivalents.with_mark_derivatives(at)
        else:
            self._runners[route].replay(at, entering, added, sums)
            return
        found = Sums(HOST, equivalent, gradient)
        self._replay_edges(route, equivalent, entering, added, found)
        pull_back(found, sums)

    def _replay_without_edges(self, at: Parameters, added: Added, sums: Sums) -> None:
        at = replace(at, marks=None)  # no event needs its weight

        def work(thread: int) -> tuple[float, np.ndarray]:
            grad_mu = np.zeros(at.mu.shape)
            batches = (Batch.of(batch, at, added) for batch in self._split.cut(thread, at))
            return sum(factor_scans.sweep_without_edges(b, at, grad_mu) for b in batches), grad_mu

        for log_sum, grad_mu in self._split.threads.run(work):
            sums.log_sum[:] += log_sum
            sums.grad_mu[:] += grad_mu
