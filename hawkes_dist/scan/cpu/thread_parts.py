"""A shard, cut into a part for each thread."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu import tails
from hawkes_dist.scan.cpu.inputs import Added, Batch
from hawkes_dist.scan.cpu.threads import Threads

_HELD_AT_ONCE = 65_536  # events whose basis terms or weights are held, so that they stay in cache


class ThreadParts:
    def __init__(self, shard: Shard, nodes: int, threads: int, batch_size: int | None) -> None:
        self.shard, self.nodes, self.batch_size = replace(shard, first=0), nodes, batch_size
        self.threads = Threads.for_events(len(shard), threads, batch_size)
        self.parts = self.shard.split(self.threads.count)
        self.totals = np.array([part.totals(nodes) for part in self.parts])  # [thread, node]

    def cut(self, thread: int, at: Parameters) -> list[Shard]:
        size = self.batch_size or (_HELD_AT_ONCE if at.basis or at.marks else None)
        return [self.parts[thread]] if size is None else self.parts[thread].batches(size)

    def with_states(
        self, thread: int, at: Parameters, entering: list[State]
    ) -> Iterator[tuple[Shard, State]]:
        """A thread's batches, with the state that enters each. `entering` has each thread's."""
        batches, state = self.cut(thread, at), entering[thread]
        for batch in batches:
            yield batch, state
            if batch is not batches[-1]:
                state = tails.advanced(state, batch, at)

    def batches(
        self, thread: int, at: Parameters, entering: list[State], added: Added
    ) -> Iterator[tuple[Batch, State]]:
        """The same, as the compiled sweeps read them."""
        for batch, state in self.with_states(thread, at, entering):
            yield Batch.of(batch, at, added), state.first_rows(len(at.gamma))
