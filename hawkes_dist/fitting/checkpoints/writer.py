"""Writing checkpoints while the workers go on."""

from __future__ import annotations

import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from hawkes_dist.errors import OutageError
from hawkes_dist.fitting.results import Checkpoint


class CheckpointWriter:
    """One write is under way at a time. Its failure is met at the next call."""

    def __init__(self, save: Callable[[Checkpoint], None]) -> None:
        self._save, self._thread = save, ThreadPoolExecutor(1)
        self._newest = Checkpoint()
        self._writing: Future[None] | None = None

    def submit(self, checkpoint: Checkpoint) -> None:
        """An outage costs only the checkpoints that fall in it."""
        try:
            self._wait()
        except OutageError as error:
            logging.getLogger(__name__).warning("A checkpoint was not saved. %s", error)
        self._newest = checkpoint
        self._writing = self._thread.submit(self._save, self._newest)

    def finish(self) -> None:
        """Return once the newest is saved. If that has failed, it is tried again."""
        if self._writing is not None and self._writing.done() and self._writing.exception():
            self._writing = self._thread.submit(self._save, self._newest)
        self._wait()

    def close(self) -> None:
        self._thread.shutdown()

    def _wait(self) -> None:
        if self._writing is not None:
            self._writing.result()
