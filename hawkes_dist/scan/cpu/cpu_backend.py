"""The CPU backend: chooses a sweep from the data and spreads it over threads."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.carry import State, Summary, carries
from hawkes_dist.scan.cpu import by_time, curvature, edge_search, tails
from hawkes_dist.scan.cpu.block_runner import BlockRunner
from hawkes_dist.scan.cpu.edge_runner import EdgeRunner
from hawkes_dist.scan.cpu.inputs import Batch, PackedAlpha
from hawkes_dist.scan.cpu.strategy import Sweep, SweepChooser
from hawkes_dist.scan.cpu.threads import Threads
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.search import Query, Shortlist

_EVENTS_A_THREAD = 4_096  # fewer are done before another thread has woken
_BASIS_BATCH = 65_536  # events whose basis terms are held at once


class CpuBackend:
    name = "cpu"
    device = HOST
    rounding = 2.0**-52

    def __init__(self, shard: Shard, nodes: int, threads: int, batch_size: int | None) -> None:
        self._nodes, self._batch_size = nodes, batch_size
        least = min(_EVENTS_A_THREAD, batch_size or _EVENTS_A_THREAD)
        self._threads = Threads(max(1, min(threads, len(shard) // least)))
        self._slices = shard.split(self._threads.count)
        self._totals = [part.totals(nodes) for part in self._slices]
        self._blocks = BlockRunner(shard, nodes, self._threads, batch_size)
        self._summaries: list[Summary] = []
        self._chooser = SweepChooser(shard, np.sum(self._totals, axis=0))
        self._edges = EdgeRunner(shard, np.sum(self._totals, axis=0), self._threads)
        self._packings: list[tuple[object, tuple[int, bool], PackedAlpha]] = []

    def summarise(self, gamma: np.ndarray) -> Summary:
        self._summaries = self._threads.run(
            lambda thread: tails.summarise(self._slices[thread], gamma, self._nodes)
        )
        return reduce(Summary.then, self._summaries)

    def replay(self, at: Parameters, carry: State, gradient: bool) -> Sums:
        sums = Sums(HOST, at, gradient)
        sweep = self._chooser.choose(at)
        if sweep is Sweep.BY_TARGET:
            self._blocks.replay(at, carry, sums)
        elif sweep is Sweep.BY_EDGE:
            self._edges.replay(at, carry, sums)
        else:
            self._replay_by_time(at, carry, self._rows(at, sweep is Sweep.SPARSE), sums)
        sums.exposure[:], sums.exposure_slope[:] = self._exposure(at.gamma)
        return sums

    def curvature(self, at: Parameters, carry: State) -> np.ndarray:
        if self._chooser.choose(at) is Sweep.BY_EDGE:
            return self._edges.curvature(at, carry)
        rows = self._rows(at, sparse=True)
        packed = rows.pack(at.alpha)
        sizes = at.mu.shape[1] + rows.lengths.reshape(self._nodes, -1).sum(axis=1)

        def work(thread: int) -> curvature.HessianBlocks:
            squares = curvature.HessianBlocks.zeros(sizes, at.mu.shape[1])
            for batch, state in self._batches(thread, at, carry):
                curvature.accumulate(batch, state, at, rows, packed, squares)
            return squares

        first, *others = self._threads.run(work)
        for other in others:
            first.square[:] += other.square
        return first.unpadded(sizes)

    def search(self, at: Parameters, carry: State, query: Query) -> Shortlist:
        return edge_search.search(self._edges, at, carry, self._exposure(at.gamma)[0], query)

    def close(self) -> None:
        self._threads.close()

    def _exposure(self, gamma: np.ndarray) -> np.ndarray:
        """With its slope in γ."""
        parts = self._threads.run(
            lambda thread: tails.exposure(self._slices[thread], gamma, self._totals[thread])
        )
        return reduce(np.add, parts)

    def _rows(self, at: Parameters, sparse: bool) -> PackedAlpha:
        """The last two packings are kept: a solver alternates its active set with all edges."""
        for edges, kind, rows in self._packings:
            if edges is at.edges and kind == (len(at.gamma), sparse):
                return rows
        rows = PackedAlpha(len(at.gamma), self._nodes, at.edges, sparse)
        self._packings = [*self._packings[-1:], (at.edges, (len(at.gamma), sparse), rows)]
        return rows

    def _batches(self, thread: int, at: Parameters, carry: State) -> Iterator[tuple[Batch, State]]:
        """A thread's events, with the state that enters each batch."""
        part, state = self._slices[thread], carries(self._summaries[:thread], carry)[-1]
        size = self._batch_size or (_BASIS_BATCH if at.basis else None)
        batches = [part] if size is None else part.batches(size)
        for batch in batches:
            yield Batch.of(batch, at.basis), state
            if batch is not batches[-1]:
                state = tails.summarise(batch, at.gamma, self._nodes).apply(state)

    def _replay_by_time(self, at: Parameters, carry: State, rows: PackedAlpha, sums: Sums) -> None:
        packed, gradient = rows.pack(at.alpha), len(sums.grad_alpha) > 0

        def work(thread: int) -> by_time.Totals:
            totals = by_time.Totals.zeros(at, len(packed) if gradient else 0)
            for batch, state in self._batches(thread, at, carry):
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
