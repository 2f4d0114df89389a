"""A few threads that run side by side. The compiled sweeps release the interpreter lock."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

Result = TypeVar("Result")

EVENTS_A_THREAD = 4_096  # fewer are done before another thread has woken


class Threads:
    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(max(1, count - 1), "hawkes-dist")

    @classmethod
    def for_events(cls, events: int, most: int, batch_size: int | None) -> Threads:
        least = min(EVENTS_A_THREAD, batch_size or EVENTS_A_THREAD)
        return cls(max(1, min(most, events // least)))

    def run(self, task: Callable[[int], Result]) -> list[Result]:
        """Call task(0), task(1), ... at once, the first on the calling thread."""
        pending = [self._pool.submit(task, number) for number in range(1, self.count)]
        try:
            own = task(0)
        finally:
            wait(pending)
        return [own, *(future.result() for future in pending)]

    def close(self) -> None:
        self._pool.shutdown()
