"""A fit's progress: one changing line on a terminal, and plain lines in a log."""

from __future__ import annotations

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from hawkes_dist.errors import StoppedError

_LOG_SECONDS = 5.0


def _line(step: dict[str, Any]) -> str:
    if "trial" in step:
        return f"pass {step['passes']:>4}  trying {step['trial']}  {step['seconds']:.1f} s"
    decays = ", ".join(f"{rate:.4g}" for rate in step["decays"])
    return (
        f"pass {step['passes']:>4}  {step['method']:<6}  log L {step['log_likelihood']:.2f}  "
        f"decays {decays}  {step['seconds']:.1f} s"
    )


@contextmanager
def progress() -> Iterator[Callable[[dict[str, Any]], None]]:
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Fitting") as status:
            yield lambda step: status.update(Text(_line(step)))
        return
    due = 0.0

    def log(step: dict[str, Any]) -> None:
        nonlocal due
        if time.monotonic() >= due:
            print(_line(step), file=sys.stderr)
            due = time.monotonic() + _LOG_SECONDS

    yield log


def stop_now(number: int) -> None:
    raise StoppedError("Stopped.", number)


@contextmanager
def handling(handler: Callable[[int], None]) -> Iterator[None]:
    """Have Ctrl-C and SIGTERM call `handler` with their number.

    If it raises `StoppedError`, that is what comes out, whatever a library makes of it on the way.
    """
    stops: list[StoppedError] = []

    def on_signal(number: int, _: object) -> None:
        try:
            handler(number)
        except StoppedError as stop:
            stops.append(stop)
            raise

    on_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main else ()
    before = {number: signal.signal(number, on_signal) for number in numbers}
    try:
        yield
    except BaseException:
        if stops:
            raise stops[0] from None
        raise
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
