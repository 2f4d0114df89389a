"""Drives the sweep source by source, whose memory does not grow with the events."""

from __future__ import annotations

from functools import partial, reduce

import numpy as np

from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.compiled.jit import read_only
from hawkes_dist.scan.cpu.inputs import Added, Batch
from hawkes_dist.scan.cpu.kernel_vectors import Kernels, Marked
from hawkes_dist.scan.cpu.source_rows import sweep
from hawkes_dist.scan.cpu.source_rows.node_pairs import Linking
from hawkes_dist.scan.cpu.source_rows.rows import Rows
from hawkes_dist.scan.cpu.source_rows.sweep import Totals
from hawkes_dist.scan.cpu.thread_parts import ThreadParts


class SourceRunner:
    def __init__(self, split: ThreadParts) -> None:
        self._split = split

    def replay(self, at: Parameters, entering: list[State], added: Added, sums: Sums) -> None:
        """λ has Σ_k share_k·γ_k·α·decayed_k, and the derivative of `decayed` in γ is -ages."""
        linking, gradient = self._linking(at, by_pair=True), len(sums.grad_alpha) > 0
        totals = self._sweep(at, entering, added, linking, gradient, floor=None)
        sums.log_sum[:], sums.grad_mu[:] = totals.log_sum, totals.mu
        if not gradient:
            return
        decayed, ages, marked = totals.rows[:, : len(at.gamma)]
        shares = 1.0 if at.shares is None else at.shares
        sums.grad_alpha[:] = totals.alpha[linking.of_edges, at.edges.kernel]
        sums.grad_gamma[:] = shares * (decayed - at.gamma * ages)
        if at.shares is not None:
            sums.grad_shares[:] = at.gamma * decayed
        if at.marks:
            sums.grad_marks[:] = shares * at.gamma * marked

    def evidence(
        self, at: Parameters, entering: list[State], added: Added, floor: float, by_pair: bool
    ) -> np.ndarray:
        linking = self._linking(at, by_pair)
        found = self._sweep(at, entering, added, linking, False, floor).evidence
        return found if by_pair else found.take(linking.of_edges, axis=1)

    def _linking(self, at: Parameters, by_pair: bool) -> Linking:
        return at.edges.layout(self, by_pair, partial(Linking, at, by_pair))

    def _sweep(
        self,
        at: Parameters,
        entering: list[State],
        added: Added,
        linking: Linking,
        gradient: bool,
        floor: float | None,
    ) -> Totals:
        """A `floor` asks for the evidence."""
        links, mu = linking.links(at), read_only(at.mu)

        def work(thread: int) -> Totals:
            kernels = Kernels.of(at.gamma, at.shares, at.marks)
            totals = Totals(
                log_sum=np.zeros(1),
                mu=np.zeros(mu.shape),
                alpha=np.zeros(links.alpha.shape if gradient else (0, 1)),
                rows=np.zeros((3, len(kernels.gamma))),
                evidence=np.zeros((2, 0 if floor is None else len(links.source))),
            )
            rates = np.zeros(np.diff(links.starts).max())
            for part, state in self._split.with_states(thread, at, entering):
                if len(part):
                    events, batch = Marked.of(part, at.marks), Batch.unweighted(part, at, added)
                    rows = Rows.entering(at, state, links, part.time[0])
                    inputs = events, batch, mu, rows, links, kernels, floor or 0.0
                    sweep.sweep(*inputs, rates, totals)
            return totals

        parts = zip(*self._split.threads.run(work), strict=True)
        return Totals(*(reduce(np.add, terms) for terms in parts))
