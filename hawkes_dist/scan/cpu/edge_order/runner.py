"""Drives the sweep edge by edge: threads take runs of sources, and then runs of targets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.compiled.jit import read_only
from hawkes_dist.scan.cpu.edge_order import merges, mixtures
from hawkes_dist.scan.cpu.edge_order.by_node import ByNode, EdgeRows, scan_sources
from hawkes_dist.scan.cpu.edge_order.event_pairs import CachedPairs, PairCache
from hawkes_dist.scan.cpu.inputs import Added, Batch, weights_of
from hawkes_dist.scan.cpu.kernel_vectors import padded
from hawkes_dist.scan.cpu.thread_parts import ThreadParts

_RUNS_A_THREAD = 8  # so that no thread is left alone with the busiest targets
_REMEMBERED = 100.0  # in units of 1/γ, of which a sweep seldom needs over 70
_LONGEST_RUN = 2**18  # events, whose basis terms are held at once


class EdgeRunner:
    def __init__(self, split: ThreadParts) -> None:
        self.shard, self._threads = split.shard, split.threads
        self._totals = split.totals.sum(axis=0)
        self._state = np.empty((0, 2))

    @cached_property
    def events(self) -> ByNode:
        return ByNode.of(self.shard, self._totals)

    @cached_property
    def _runs(self) -> list[tuple[int, int]]:
        share = self.events.starts[-1] // (_RUNS_A_THREAD * self._threads.count)
        return self.events.ranges(min(max(share, 1), _LONGEST_RUN))

    @cached_property
    def _pair_cache(self) -> PairCache:
        return PairCache(self.events, self._threads)

    @cached_property
    def _slots(self) -> np.ndarray:
        return self.events.slots(self.shard)

    def replay(self, at: Parameters, entering: list[State], added: Added, sums: Sums) -> None:
        by_slot = self._by_slot(added, inverses=len(added.inverse) > 0)
        totals = self._sweep(at, entering[0], by_slot, mu=sums.grad_mu, alpha=sums.grad_alpha)
        sums.log_sum[:], by_kernel = totals.log_sum.sum(), totals.gamma.sum(axis=0)
        if at.shares is None:
            sums.grad_gamma[:] = by_kernel
        elif len(sums.grad_shares):
            sums.grad_shares[:], slopes = by_kernel.reshape(2, -1)[:, : len(at.shares)]
            sums.grad_gamma[:] = at.shares * slopes
        if len(added.inverse):
            np.take(by_slot.inverse, self._slots, out=added.inverse, mode="clip")

    def curvature(self, at: Parameters, entering: list[State], added: Added) -> np.ndarray:
        sides = at.mu.shape[1] + self.rows(at).degrees(len(at.mu))
        hessian_at = np.r_[0, np.cumsum(sides**2)]
        by_slot, hessian = self._by_slot(added, inverses=False), np.zeros(hessian_at[-1])
        return self._sweep(at, entering[0], by_slot, hessian_at=hessian_at, hessian=hessian).hessian

    def evidence(self, at: Parameters, entering: list[State], added: Added) -> np.ndarray:
        by_slot, evidence = self._by_slot(added, inverses=False), np.zeros((2, len(at.alpha)))
        return self._sweep(at, entering[0], by_slot, evidence=evidence).evidence

    def inverse_intensities(self, at: Parameters, carry: State, added: Added) -> np.ndarray:
        """By slot of `events`."""
        by_slot = self._by_slot(added, inverses=True)
        self._sweep(at, carry, by_slot)
        return by_slot.inverse

    def rows(self, at: Parameters) -> EdgeRows:
        return self._layout(at)[0]

    def _layout(self, at: Parameters) -> tuple[EdgeRows, CachedPairs]:
        def build() -> tuple[EdgeRows, CachedPairs]:
            # Where most sequences lack most nodes, there are few pairs at any age.
            is_sparse = len(self.shard) < len(at.mu) * len(self.shard.ends)
            max_lag = np.inf if is_sparse else _REMEMBERED / at.gamma.min()
            rows = EdgeRows.of(at.edges.flat, at.slices, self.events)
            return rows, self._pair_cache.of(at.edges.pair, max_lag)

        return at.edges.layout(self, at.slices, build)

    def share_out(self, task_for_thread: Callable[[], Callable[[int, int], None]]) -> None:
        """Call a task on every run of nodes. Each thread makes its own, with its own scratch."""
        waiting = iter(self._runs)

        def work(_: int) -> None:
            task = task_for_thread()
            for first, last in waiting:
                task(first, last)

        self._threads.run(work)

    def _by_slot(self, added: Added, inverses: bool) -> Added:
        rate, scale = (
            self._sorted(each) if len(each) else each for each in (added.rate, added.scale)
        )
        return Added(rate, np.zeros(self.events.starts[-1] if inverses else 0), scale)

    def _sorted(self, by_event: np.ndarray) -> np.ndarray:
        by_slot = np.zeros((*by_event.shape[:-1], self.events.starts[-1]))
        by_slot[..., self._slots] = by_event
        return by_slot

    def _scanned(self, at: Parameters, carry: State, rows: EdgeRows) -> merges.Point:
        """The point as the sweep takes it, with the sources' state filled in."""
        scan, entering = scan_sources, np.array(carry.first_rows(len(at.gamma)))
        gamma, shares = read_only(at.gamma), read_only(np.zeros(0))
        weights, heaviest = weights_of(self.shard, at), 1.0
        if weights is not None:
            weights, heaviest = self._sorted(weights), np.abs(weights).max(initial=1)
        mass = (len(self.shard) * heaviest + np.abs(entering[0]).max()) * at.alpha.max(initial=1)
        if at.shares is not None:
            scan, entering = mixtures.scan_sources, padded(entering.transpose(2, 0, 1))
            gamma, shares = padded(at.gamma, "edge"), padded(at.shares)
            weights = None if weights is None else padded(weights.T)
        (held, width), wanted = self._state.shape, 2 * max(len(shares), 1)
        if not (rows.states <= held <= 2 * rows.states and width == wanted):
            del self._state  # first, or there would be two
            self._state = np.empty((rows.states * 9 // 8, wanted))
        self.share_out(
            lambda: partial(scan, self.events, rows, gamma, weights, entering, self._state)
        )
        mu, alpha = read_only(at.mu), read_only(at.alpha)
        return merges.Point(mu, alpha, gamma, self._state, float(mass), shares)

    def _sweep(
        self, at: Parameters, carry: State, added: Added, **wanted: np.ndarray
    ) -> merges.Totals:
        events, (rows, known) = self.events, self._layout(at)
        point, (nodes, functions), nothing = (
            self._scanned(at, carry, rows),
            at.mu.shape,
            np.zeros(0),
        )
        if "hessian" in wanted:  # errors are read from its inverse, where no entry is negligible
            point = point._replace(mass=np.inf)
        totals = merges.Totals(
            log_sum=np.zeros(nodes),
            mu=np.zeros(at.mu.shape),
            alpha=nothing,
            gamma=np.zeros((nodes, 2 * len(point.shares) or len(point.gamma))),
            hessian_at=np.zeros(0, np.int64),
            hessian=nothing,
            evidence=np.zeros((2, 0)),
        )._replace(**wanted)
        degree = int(rows.degrees(nodes).max())

        def task_for_thread() -> Callable[[int, int], None]:
            pairs = merges.Pairs.allocate(degree, functions, len(point.shares))

            def task(first: int, last: int) -> None:
                low, high = events.starts[first], events.starts[last]
                slots = replace(self.shard, time=events.time[low:high], first=low)
                batch = Batch.unweighted(slots, at, added)
                merges.sweep(events, batch, rows, known, point, pairs, totals, first, last)

            return task

        self.share_out(task_for_thread)
        return totals
