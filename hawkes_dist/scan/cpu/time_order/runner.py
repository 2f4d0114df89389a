"""Drives the sweep in time order: each thread takes its own slice, and their sums are added."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.inputs import Added, PackedAlpha
from hawkes_dist.scan.cpu.thread_parts import ThreadParts
from hawkes_dist.scan.cpu.time_order import hessian, sweep


@dataclass(eq=False)
class TimeRunner:
    split: ThreadParts
    sparse: bool  # whether a row holds only its edges

    def replay(self, at: Parameters, entering: list[State], added: Added, sums: Sums) -> None:
        rows, gradient = PackedAlpha.of(at, self.sparse, self), len(sums.grad_alpha) > 0
        packed = rows.pack(at.alpha)

        def work(thread: int) -> sweep.Totals:
            totals = sweep.Totals.zeros(at, len(packed) if gradient else 0)
            for batch, state in self.split.batches(thread, at, entering, added):
                sweep.replay(batch, state, at, rows, packed, totals)
            return totals

        parts = zip(*self.split.threads.run(work), strict=True)
        totals = sweep.Totals(*(reduce(np.add, terms) for terms in parts))
        sums.log_sum[:], sums.grad_mu[:] = totals.log_sum, totals.mu
        sums.grad_gamma[:] = totals.gamma.sum(axis=1)
        if gradient:
            np.take(totals.alpha, rows.slots, out=sums.grad_alpha, mode="clip")

    def curvature(self, at: Parameters, entering: list[State], added: Added) -> np.ndarray:
        rows = PackedAlpha.of(at, True, self)
        packed = rows.pack(at.alpha)
        sizes = at.mu.shape[1] + rows.lengths.reshape(len(at.mu), -1).sum(axis=1)

        def work(thread: int) -> hessian.HessianBlocks:
            blocks = hessian.HessianBlocks.zeros(sizes, at.mu.shape[1])
            for batch, state in self.split.batches(thread, at, entering, added):
                hessian.accumulate(batch, state, at, rows, packed, blocks)
            return blocks

        first, *others = self.split.threads.run(work)
        for other in others:
            first.hessian[:] += other.hessian
        return first.unpadded(sizes)
