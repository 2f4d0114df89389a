"""The actor that turns shards' summaries into their carries.

Only O(K·M) numbers pass through it.
"""

from __future__ import annotations

import asyncio

import numpy as np

from hawkes_dist.scan.carry import State, Summary, carries


class Coordinator:
    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._summaries: dict[int, Summary] = {}
        self._ready: asyncio.Future[list[State]] | None = None

    async def ping(self) -> None:
        """Answers for as long as the actor is alive and running."""

    async def carry(self, rank: int, summary: Summary) -> State:
        """Wait for every shard's summary, and return the state that enters this one.

        Passes cannot overlap, since each ends in an all-reduce that every worker must join.
        """
        ready = self._ready = self._ready or asyncio.get_running_loop().create_future()
        self._summaries[rank] = summary
        if len(self._summaries) == self._workers:
            in_order = [self._summaries.pop(number) for number in range(self._workers)]
            ready.set_result(carries(in_order, State(*np.zeros((2, *summary.decayed.shape)))))
            self._ready = None
        return (await ready)[rank]
