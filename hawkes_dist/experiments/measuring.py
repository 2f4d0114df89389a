"""Time and memory, and tables of them."""

from __future__ import annotations

import ctypes
import gc
import math
import re
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

Row: TypeAlias = dict[str, Any]


def timed(task: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = task()
    return time.perf_counter() - began, result


def fastest(*tasks: Callable[[], Any], seconds: float = 3.0, rounds: int = 3) -> list[float]:
    """Each task's best time. They take turns, so that a noisy spell falls on all alike."""
    best, began, done = [math.inf] * len(tasks), time.perf_counter(), 0
    while done < rounds or time.perf_counter() - began < seconds:
        best = [min(so_far, timed(task)[0]) for so_far, task in zip(best, tasks, strict=True)]
        done += 1
    return best


def memory_status(field: str, process: object = "self") -> float:
    """Bytes, or NaN where there is no /proc."""
    with suppress(OSError):
        if found := re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{process}/status").read_text()):
            return 1024.0 * int(found[1])
    return math.nan


def _cuda() -> Any:
    torch = sys.modules.get("torch")
    return torch.cuda if torch and torch.cuda.is_initialized() else None


def reset_peak(_: object = None) -> float:
    """Forget this process's peak memory (its GPU's, if it uses one), and return what is in use."""
    gc.collect()
    if cuda := _cuda():
        cuda.reset_peak_memory_stats()
        return cuda.memory_allocated()
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    return memory_status("VmRSS")


def peak(_: object = None) -> float:
    return _cuda().max_memory_allocated() if _cuda() else memory_status("VmHWM")


def with_memory(task: Callable[[], Any]) -> tuple[float, Any]:
    """The megabytes that a task takes at its peak, beyond those in use before it."""
    before = reset_peak()
    result = task()
    return (peak() - before) / 1e6, result
