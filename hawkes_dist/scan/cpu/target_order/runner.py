"""Drives the sweep by target: threads share a block's targets while one lays out the next."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu import tails
from hawkes_dist.scan.cpu.compiled.jit import read_only
from hawkes_dist.scan.cpu.inputs import Added, Batch
from hawkes_dist.scan.cpu.target_order import walks
from hawkes_dist.scan.cpu.target_order.blocks import Block
from hawkes_dist.scan.cpu.thread_parts import ThreadParts


def block_events(nodes: int) -> int:
    """Enough events to pay for streaming α once, and few enough to keep the snapshots cached."""
    return 32_768 if nodes < 1_000 else 65_536


def _spacing(nodes: int) -> int:
    """Snapshots lie 2**spacing events apart: near enough that walking to one costs less than it."""
    return max(7 + (nodes > 500), (nodes // 16).bit_length())


class TargetOrderRunner:
    def __init__(self, split: ThreadParts) -> None:
        self._shard, self._nodes, self._threads = split.shard, split.nodes, split.threads
        self._size = split.batch_size or block_events(split.nodes)
        self._allocated_for: tuple[int, bool] | None = None
        self._buffers: list[Block] = []
        self._walks: list[walks.Walks] = []

    @cached_property
    def _shards(self) -> list[Shard]:
        return self._shard.batches(self._size)

    def replay(self, at: Parameters, entering: list[State], added: Added, sums: Sums) -> None:
        if not self._shards:
            return
        kernels, nodes, carry = len(at.gamma), self._nodes, entering[0]
        self._allocate(kernels, at.marks is not None)
        alpha = at.dense_alpha()
        by_alpha = (
            sums.grad_alpha if at.is_dense else np.zeros(alpha.size if len(sums.grad_alpha) else 0)
        )
        totals = walks.Totals(
            np.zeros(nodes),
            sums.grad_mu,
            by_alpha.reshape(-1, nodes, nodes),
            np.zeros((nodes, kernels)),
        )
        batches: dict[int, Batch] = {}

        def prepare(number: int) -> None:
            nonlocal carry
            if number < len(self._shards):
                batches[number % 2] = Batch.of(self._shards[number], at, added)
                self._buffers[number % 2].fill(
                    batches[number % 2], carry.first_rows(kernels), at.gamma
                )
                carry = tails.advanced(carry, self._shards[number], at)

        def begin(thread: int) -> float:
            if thread == 0:
                prepare(0)
            return np.array_split(at.alpha, self._threads.count)[thread].max(initial=1.0)

        largest = max(self._threads.run(begin))
        mu, alpha, gamma = map(read_only, (at.mu, alpha, at.gamma))
        point = walks.Point(mu, alpha, gamma, largest, nodes // 3)

        def work(number: int, tickets: np.ndarray, thread: int) -> None:
            if thread == 0:
                prepare(number + 1)
            block, batch = self._buffers[number % 2], batches[number % 2]
            walks.sweep(batch, block, self._walks[thread], tickets, point, totals)

        for number in range(len(self._shards)):
            self._threads.run(partial(work, number, np.zeros(1, np.int64)))
        sums.log_sum[:], sums.grad_gamma[:] = totals.log_sum.sum(), totals.gamma.sum(axis=0)
        if not at.is_dense and len(sums.grad_alpha):
            np.take(by_alpha, at.edges.flat, out=sums.grad_alpha, mode="clip")

    def _allocate(self, kernels: int, weighted: bool) -> None:
        if self._allocated_for != (kernels, weighted):
            self._allocated_for = kernels, weighted
            size, spacing = max(map(len, self._shards)), _spacing(self._nodes)
            self._buffers = [
                Block.allocate(size, kernels, self._nodes, spacing, weighted) for _ in range(2)
            ]
            self._walks = [walks.Walks.allocate(size, kernels) for _ in range(self._threads.count)]
