"""Where a target's events closely follow a source's, remembered between passes.

In a wide network two nodes seldom meet, so a merge of their events costs far more than the event
pairs that it finds. Those depend on no parameter, and serve every kernel.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hawkes_dist.scan.cpu.compiled.jit import entry_point
from hawkes_dist.scan.cpu.edge_order.by_node import ByNode, last_before
from hawkes_dist.scan.cpu.threads import Threads
from hawkes_dist.scan.device import HOST

_LEAST_CAPACITY = 2**22  # event pairs. There is room for one an event, if that is more.
_PIECES_A_THREAD = 8


class CachedPairs(NamedTuple):
    begin: np.ndarray  # by edge: its range in the arrays below
    end: np.ndarray
    slot: np.ndarray  # the target's event, rising within an edge
    parent: np.ndarray  # the source's last event before it
    age: np.ndarray
    max_lag: float  # older parents are left out. It is negative if nothing is remembered.


class PairCache:
    def __init__(self, events: ByNode, threads: Threads) -> None:
        self._events, self._threads = events, threads
        self._room = max(_LEAST_CAPACITY, len(events.time))
        self._forget(math.inf)

    def nothing(self) -> CachedPairs:
        return self._counting(0, -1.0)

    def of(self, pairs: np.ndarray, max_lag: float) -> CachedPairs:
        """For each target·M + source, to about this age; or `nothing`, if they meet too often."""
        if not 0.8 * max_lag <= self._max_lag <= 2 * max_lag:
            self._forget(max_lag)
        wanted = HOST.union(pairs, pairs[:0])
        known = np.r_[self._pairs, -1][np.searchsorted(self._pairs, wanted)] == wanted
        if not self._add(wanted[~known]):
            self._forget(max_lag)
            if not known.any() or not self._add(wanted):
                return self.nothing()
        places = np.searchsorted(self._pairs, pairs)
        return CachedPairs(self._begin[places], self._end[places], *self._arrays, self._max_lag)

    def _counting(self, pairs: int, max_lag: float) -> CachedPairs:
        """With no room for the event pairs themselves."""
        begin, end = np.zeros((2, pairs), np.int64)
        return CachedPairs(begin, end, *self._empty(0), max_lag)

    def _forget(self, max_lag: float) -> None:
        self._max_lag = max_lag
        self._pairs, self._begin, self._end = np.zeros((3, 0), np.int64)
        self._arrays, self._used = self._empty(self._room), 0  # pages cost nothing until used

    def _empty(self, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        index = self._events.tie_start.dtype
        return np.empty(size, index), np.empty(size, index), np.empty(size)

    def _add(self, pairs: np.ndarray) -> bool:
        """Count, and then write. Returns whether there was room."""
        if not len(pairs):
            return True
        counts = self._counting(len(pairs), self._max_lag)
        self._merge(pairs, counts)
        end = self._used + np.cumsum(counts.end)
        if end[-1] > self._room:
            return False
        new = CachedPairs(end - counts.end, end, *self._arrays, self._max_lag)
        self._merge(pairs, new)
        self._used, places = int(end[-1]), np.searchsorted(self._pairs, pairs)
        self._pairs = np.insert(self._pairs, places, pairs)
        self._begin = np.insert(self._begin, places, new.begin)
        self._end = np.insert(self._end, places, new.end)
        return True

    def _merge(self, pairs: np.ndarray, into: CachedPairs) -> None:
        step = -(-len(pairs) // (_PIECES_A_THREAD * self._threads.count))
        waiting = iter(range(0, len(pairs), step))

        def work(_: int) -> None:
            for first in waiting:
                _merge(self._events, pairs, into, first, min(first + step, len(pairs)))

        self._threads.run(work)


@entry_point
def _merge(events: ByNode, pairs: np.ndarray, into: CachedPairs, first: int, last: int) -> None:
    """Set each pair's `end`, and write its event pairs if there are arrays for them."""
    for number in range(first, last):
        target, source = divmod(pairs[number], len(events.starts) - 1)
        slot, stop, count = events.starts[target] + 1, events.starts[target + 1], into.begin[number]
        parent, end = events.starts[source], events.starts[source + 1]
        while slot < stop:
            parent = last_before(events, parent, end, events.tie_start[slot])
            age = events.time[slot] - events.time[parent]
            if events.sequence[parent] == events.sequence[slot] and age < into.max_lag:
                if len(into.age):
                    into.slot[count], into.parent[count], into.age[count] = slot, parent, age
                count, slot = count + 1, slot + 1
            elif parent + 1 < end:
                slot = last_before(events, slot, stop, events.tie_start[parent + 1] + 1) + 1
            else:
                break
        into.end[number] = count
