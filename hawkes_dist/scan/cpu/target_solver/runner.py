"""Drives `scan.targets` on the CPU: threads fill the rows, and then share out the targets."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.compiled.jit import aligned_zeros, read_only
from hawkes_dist.scan.cpu.compiled.simd import LANES
from hawkes_dist.scan.cpu.inputs import Batch, PackedAlpha
from hawkes_dist.scan.cpu.target_solver import target_newton, target_rows
from hawkes_dist.scan.cpu.target_solver.bounded_newton import Programme
from hawkes_dist.scan.cpu.thread_parts import ThreadParts
from hawkes_dist.scan.cpu.time_order.anchors import Anchored
from hawkes_dist.scan.targets import Costs, Solved


class TargetRunner:
    """For one set of edges. It keeps the rows' memory from one set of decays to the next."""

    def __init__(self, at: Parameters, split: ThreadParts) -> None:
        self.edges, self._threads = at.edges, split.threads
        functions, kernels = at.mu.shape[1], len(at.gamma)
        self._packed = packed = PackedAlpha(kernels, at.edges, sparse=not at.is_dense)
        row_starts, last_rows = packed.starts[:-1:kernels], slice(kernels - 1, None, kernels)
        # The basis functions may use the padding after the last kernel's edges.
        self._base_at = packed.starts[:-1][last_rows] + packed.lengths[last_rows] - row_starts
        side = -(-(self._base_at + functions) // LANES) * LANES
        counts = np.array(
            [np.bincount(p.node[p.scored()], minlength=split.nodes) for p in split.parts]
        )
        sizes = counts.sum(axis=0) * side
        first = np.cumsum(sizes) - sizes
        self._rows = target_rows.Rows(aligned_zeros(sizes.sum()), first, counts.sum(axis=0), side)
        self._cursors = first + (np.cumsum(counts, axis=0) - counts) * side
        self._first = np.cumsum(side) - side
        self._of_mu = (self._first + self._base_at)[:, None] + np.arange(functions)
        self._of_edges = packed.slots + (self._first - row_starts)[at.edges.target]

    def fill(self, at: Parameters, batches: Callable[[int], Iterable[tuple[Batch, State]]]) -> None:
        def work(thread: int) -> None:
            cursor, base = self._cursors[thread].copy(), aligned_zeros(1, at.mu.shape[1])
            inputs = self._packed.starts, self._packed.sources, read_only(at.gamma), self._base_at
            for batch, carry in batches(thread):
                state = Anchored.starting_from(carry)
                target_rows.fill(batch, state, *inputs, base, self._rows, cursor)

        self._threads.run(work)

    def solve(
        self, at: Parameters, exposure: np.ndarray, costs: Costs, tolerance: float, sweeps: int
    ) -> Solved:
        rows, tickets = self._rows, np.zeros(1, np.int64)
        x, cost, ridge = np.zeros((3, rows.side.sum()))
        x[self._of_mu], x[self._of_edges] = at.mu, at.alpha
        cost[:], cost[self._of_mu], ridge[self._of_edges] = np.inf, costs.base, costs.ridge
        cost[self._of_edges] = exposure.reshape(-1)[at.edges.column] + costs.l1
        x *= np.repeat(rows.events > 0, rows.side)
        variables = target_newton.Variables(self._first, x, cost, ridge, np.ones_like(rows.events))
        order = np.argsort(-rows.events * rows.side**2)[: np.count_nonzero(rows.events)]
        side = int(rows.side.max())

        def work(_: int) -> None:
            scratch = target_newton.Scratch.allocate(side), Programme.allocate(side)
            target_newton.solve(rows, variables, order, tickets, *scratch, tolerance, sweeps)

        self._threads.run(work)
        taken = np.ceil(np.abs(variables.sweeps) @ rows.events / rows.events.sum())
        solved = replace(at, mu=x[self._of_mu], alpha=x[self._of_edges])
        return Solved(solved, bool(variables.sweeps.min() > 0), int(taken))
