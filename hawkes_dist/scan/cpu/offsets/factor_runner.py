"""Drives the scans of a low-rank part, before and after the sweep of the edges."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hawkes_dist.scan import shared_delays
from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.inputs import NOTHING_ADDED, Added
from hawkes_dist.scan.cpu.offsets import factor_scans
from hawkes_dist.scan.cpu.thread_parts import ThreadParts


class FactorRunner:
    def __init__(self, split: ThreadParts) -> None:
        self._split, self._threads = split.parts, split.threads

    @cached_property
    def _scans(self) -> list[factor_scans.LowRankScans]:
        return [factor_scans.LowRankScans(part) for part in self._split]

    @cached_property
    def _added(self) -> Added:
        rate, inverse = np.empty((2, sum(map(len, self._split))))
        return Added(rate, inverse, NOTHING_ADDED.scale)

    def added(self, at: Parameters, before: Added, entering: list[State], gradient: bool) -> Added:
        """`before`, with the factors' rates. `entering` has each thread's first state."""
        if (factors := shared_delays.expanded_factors(at)) is None:
            return before
        self._lanes, added = factor_scans.in_lanes(factors), self._added

        def work(thread: int) -> None:
            rate = added.of(self._split[thread]).rate
            rate[:] = before.of(self._split[thread]).rate if len(before.rate) else 0
            self._scans[thread].add_rates(self._lanes, at, entering[thread], rate)

        self._threads.run(work)
        return added if gradient else added._replace(inverse=NOTHING_ADDED.inverse)

    def add_gradient(self, at: Parameters, entering: list[State], sums: Sums) -> None:
        """Once a sweep has filled in what `added` gave."""
        if sums.grad_factors is None:
            return

        def work(thread: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            inverse = self._added.of(self._split[thread]).inverse
            return self._scans[thread].gradient(self._lanes, at, entering[thread], inverse)

        targets, sources = sums.grad_factors
        for grad_lanes, grad_gamma, grad_marks in self._threads.run(work):
            by_target, by_source = factor_scans.from_lanes(grad_lanes, sums.grad_factors.rank)
            if at.shares is not None and at.factors is not None:
                sums.grad_shares[:] += (by_source * at.factors.sources).sum((1, 2))
                by_target, by_source = by_target.sum(0), np.tensordot(at.shares, by_source, 1)
            targets += by_target
            sources += by_source
            sums.grad_gamma[:] += grad_gamma
            if at.marks:
                sums.grad_marks[:] += grad_marks
