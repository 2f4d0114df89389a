"""A CPU backend with one sweep, whose memory is O(K·M) and whose events need not count alike."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.carry import State, Summary, carries
from hawkes_dist.scan.cpu import edge_search
from hawkes_dist.scan.cpu.edge_runner import EdgeRunner
from hawkes_dist.scan.cpu.inputs import NOTHING_ADDED, Added, Batch
from hawkes_dist.scan.cpu.jit import read_only
from hawkes_dist.scan.cpu.shape_runner import ShapeRunner
from hawkes_dist.scan.cpu.threads import Threads
from hawkes_dist.scan.cpu.weighted import weighted_sweep, weighted_tails
from hawkes_dist.scan.cpu.weighted.faded_rows import Kernels, Marked, Rows
from hawkes_dist.scan.cpu.weighted.linking import Linking
from hawkes_dist.scan.cpu.weighted.weighted_sweep import Totals
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.mark_weights import MarkWeights
from hawkes_dist.scan.search import Query, Shortlist

_BATCH = 2**20  # events whose basis terms are held at once


class WeightedBackend:
    name = "cpu"
    device = HOST
    rounding = 2.0**-52

    def __init__(
        self, shard: Shard, nodes: int, threads: int | Threads, batch_size: int | None
    ) -> None:
        self.shard = shard = replace(shard, first=0)
        self._nodes, self._batch_size = nodes, batch_size
        self._threads = (
            threads
            if isinstance(threads, Threads)
            else Threads.for_events(len(shard), threads, batch_size)
        )
        self._slices = shard.split(self._threads.count)
        self._shapes = ShapeRunner(self._slices, self._threads)

    def summarise(self, gamma: np.ndarray, marks: MarkWeights | None = None) -> Summary:
        self.summaries = self._threads.run(
            lambda n: weighted_tails.summarise(self._slices[n], gamma, marks, self._nodes)
        )
        return reduce(Summary.then, self.summaries)

    def replay(self, at: Parameters, carry: State, gradient: bool) -> Sums:
        sums, kernels = Sums(HOST, at, gradient), len(at.gamma)
        added = self._added(at, inverses=gradient and at.factors is not None, gradient=gradient)
        totals, linking = self._sweep(at, carry, added, gradient=gradient), self._linking(at)
        exposure = self._exposure(at.gamma, at.marks)
        sums.log_sum[:], sums.grad_mu[:] = totals.log_sum, totals.mu
        sums.exposure[:], sums.exposure_slope[:] = exposure[:2]
        if not gradient:
            return sums
        (decayed, ages, marked), shares = (
            totals.rows[:, :kernels],
            1.0 if at.shares is None else at.shares,
        )
        sums.grad_alpha[:] = totals.alpha[linking.of_edges, linking.kernel]
        sums.grad_gamma[:] = shares * (decayed - at.gamma * ages)
        if at.shares is not None:
            sums.grad_shares[:] = at.gamma * decayed
        if at.marks:
            sums.grad_marks[:], sums.exposure_by_marks[:] = shares * at.gamma * marked, exposure[2]
        if sums.grad_factors is not None:
            targets, sources = sums.grad_factors
            targets[:] = totals.alpha[linking.of_components].transpose(2, 0, 1)[: len(targets)]
            by_kernel = self._in_sources(at, carry, added).transpose(2, 0, 1)
            sources[:] = by_kernel[: len(sources)] if at.shares is None else by_kernel.sum(axis=0)
        self._shapes.add_gradient(at, added, sums)
        return sums

    def curvature(self, at: Parameters, carry: State) -> np.ndarray:
        return self._sweep(at, carry, self._added(at), squares=True).square

    def evidence(self, at: Parameters, carry: State, floor: float) -> np.ndarray:
        totals = self._sweep(at, carry, self._added(at), floor=floor)
        return np.ascontiguousarray(totals.evidence[:, self._linking(at).of_pairs])

    def support(self, at: Parameters, carry: State) -> np.ndarray:
        """A pair's support is shared among its kernels, as its attributed events are."""
        totals, linking = self._sweep(at, carry, self._added(at), True, 1e-300), self._linking(at)
        attributed, support = totals.evidence[:, linking.of_edges]
        return (
            support
            * at.alpha
            * totals.alpha[linking.of_edges, linking.kernel]
            / (attributed + 1e-300)
        )

    def search(self, at: Parameters, carry: State, query: Query) -> Shortlist:
        """It takes every possible parent to have the same mark, and so may miss an edge."""
        added, runner = self._added(at, inverses=True), self._edges
        self._sweep(at, carry, added)
        weight = np.zeros(runner.events.starts[-1])
        weight[runner.events.slots(self.shard)] = added.inverse
        found = edge_search.search(
            runner, at, carry, weight, self._exposure(at.gamma, None)[0], query
        )
        return found._replace(cut_off=found.cut_off or at.marks is not None)

    def on(self, shard: Shard) -> WeightedBackend:
        return WeightedBackend(shard, self._nodes, self._threads.count, self._batch_size)

    def close(self) -> None:
        self._threads.close()

    @cached_property
    def _edges(self) -> EdgeRunner:
        return EdgeRunner(self.shard, self.shard.totals(self._nodes), self._threads)

    def _added(self, at: Parameters, inverses: bool = False, gradient: bool = False) -> Added:
        added = NOTHING_ADDED._replace(inverse=np.empty(len(self.shard) * inverses))
        return self._shapes.added(at, added, gradient)

    def _linking(self, at: Parameters) -> Linking:
        rank = at.factors.rank if at.factors else 0
        return at.edges.layout(self, (at.kernels, rank), lambda: Linking(at))

    def _exposure(self, gamma: np.ndarray, marks: MarkWeights | None) -> np.ndarray:
        parts = self._threads.run(
            lambda n: weighted_tails.exposure(self._slices[n], gamma, marks, self._nodes)
        )
        return reduce(np.add, parts)

    def _sweep(
        self,
        at: Parameters,
        carry: State,
        added: Added,
        gradient: bool = False,
        floor: float = 0.0,
        squares: bool = False,
    ) -> Totals:
        """A `floor` asks for the evidence."""
        linking, entering = self._linking(at), carries(self.summaries[:-1], carry)
        links, nothing = linking.links(at), np.zeros((0, 0), np.int64)
        members, sides = linking.members(at) if squares else (nothing, nothing.ravel())
        square_at = np.r_[0, np.cumsum(sides**2)]

        def work(thread: int) -> Totals:
            part, kernels = self._slices[thread], Kernels.of(at.gamma, at.shares, at.marks)
            totals = Totals(
                log_sum=np.zeros(1),
                mu=np.zeros(at.mu.shape),
                alpha=np.zeros(links.alpha.shape if gradient else (0, 1)),
                rows=np.zeros((3, len(kernels.gamma))),
                evidence=np.zeros((2, len(links.source) if floor else 0)),
                floor=floor,
                members=members,
                sides=sides,
                square_at=square_at,
                square=np.zeros(square_at[-1]),
            )
            scratch = np.zeros(np.diff(links.starts).max()), np.zeros((1, sides.max(initial=0)))
            batches, state = part.batches(self._batch_size or _BATCH), entering[thread]
            for batch in batches:
                rows = Rows.entering(at, state, links, batch.time[0])
                inputs = (
                    Marked.of(batch, at.marks),
                    Batch.of(batch, at.basis, added),
                    read_only(at.mu),
                )
                weighted_sweep.sweep(*inputs, rows, links, kernels, *scratch, totals)
                if batch is not batches[-1]:
                    state = weighted_tails.summarise(batch, at.gamma, at.marks, self._nodes).apply(
                        state
                    )
            return totals

        first, *others = self._threads.run(work)
        for other in others:
            for name in ("log_sum", "mu", "alpha", "rows", "evidence", "square"):
                getattr(first, name)[:] += getattr(other, name)
        return first

    def _in_sources(self, at: Parameters, carry: State, added: Added) -> np.ndarray:
        """The gradient in `Links.feeds`. Earlier events add theirs through the carry."""
        links, entering, size = (
            self._linking(at).links(at),
            carries(self.summaries[:-1], carry),
            len(at.gamma),
        )

        def work(thread: int) -> np.ndarray:
            part, kernels = self._slices[thread], Kernels.of(at.gamma, at.shares, at.marks)
            by_feed, later = np.zeros(links.feeds.shape), np.zeros((2, *links.feeds.shape[1:]))
            events, inverse = Marked.of(part, at.marks), added.of(part).inverse
            weighted_sweep.sweep_backwards(events, inverse, links, kernels, later, by_feed)
            return (
                by_feed[..., :size]
                + entering[thread].decayed[:size].T[:, None] * later[0, :, :size]
            )

        return reduce(np.add, self._threads.run(work))
