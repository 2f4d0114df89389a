"""Several fits at once, each with a driver process of its own.

Threads would not do: a fit handles signals, warnings and the output of its whole process.
"""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from hawkes_dist.cli.main import ERROR_PREFIX, as_command
from hawkes_dist.cli.progress import handling, stop_now
from hawkes_dist.errors import StoppedError


class Drivers:
    """A driver stops, with a checkpoint, when its input closes. So none outlives this process."""

    def __init__(self) -> None:
        self._processes: list[subprocess.Popen[bytes]] = []
        self._signals: list[int] = []
        self._lock = threading.RLock()

    def run(self, fits: Sequence[Callable[[], Any]], at_once: int) -> list[str | None]:
        """Each one's error, or None. Their lines are printed as they come, with their numbers."""
        with handling(self._stop), ThreadPoolExecutor(at_once) as pool:
            errors = list(pool.map(self._run_one, range(len(fits)), fits))
        if self._signals:
            raise StoppedError(
                "Stopped. Go on with resume=true and the same out=.", self._signals[0]
            )
        return errors

    def _stop(self, number: int) -> None:
        with self._lock:
            self._signals.append(number)
            for process in self._processes:
                assert process.stdin is not None
                with suppress(OSError):
                    process.stdin.close()
                if len(self._signals) > 1:
                    process.kill()

    def _run_one(self, number: int, fit: Callable[[], Any]) -> str | None:
        with self._lock:
            if self._signals:
                return None
            # In a session of its own, or Ctrl-C would reach it twice.
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
            assert process.stdin is not None and process.stdout is not None
            self._processes.append(process)
            process.stdin.write(pickle.dumps(fit))
            process.stdin.flush()
        error = None
        with process:
            for line in (raw.decode(errors="replace").rstrip() for raw in process.stdout):
                sys.stdout.write(f"[{number}] {line}".rstrip() + "\n")
                error = line.removeprefix(ERROR_PREFIX) if line.startswith(ERROR_PREFIX) else error
            process.wait()
        if not process.returncode:
            return None
        return error or f"Its process ended with code {process.returncode}. See its lines above."


def _drive() -> int:
    """`ray job stop` sends SIGTERM here and to the parent, which then closes the input. The fit
    must hear of it once, since a second signal would stop it without a checkpoint."""
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    fit, told = pickle.load(sys.stdin.buffer), threading.Lock()

    def stop_after(wait: Callable[[], object]) -> None:
        wait()
        if told.acquire(blocking=False):
            os.kill(os.getpid(), signal.SIGINT)

    with handling(stop_now):
        for wait in (lambda: os.read(0, 1), lambda: signal.sigwait([signal.SIGTERM])):
            threading.Thread(target=stop_after, args=(wait,), daemon=True).start()
        fit()
    return 0


if __name__ == "__main__":
    raise SystemExit(as_command("fit", _drive))
