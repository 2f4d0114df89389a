"""What this machine has: memory, cores and GPUs."""

from __future__ import annotations

import ctypes
import math
import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

import psutil

_CGROUP = Path("/sys/fs/cgroup")  # the container's limits, in the names of version 2 or 1


class Room(NamedTuple):
    """A worker's memory, in bytes."""

    host: int
    gpu: int | None


@cache
def memory() -> int:
    """The bytes this process may use: the machine's, or its container's if that is less."""
    limit = _numbers_in("memory.max") or _numbers_in("memory/memory.limit_in_bytes")
    return min([psutil.virtual_memory().total, *limit])


def _numbers_in(*names: str) -> list[int]:
    """Empty where there is no limit, which is written "max" or -1."""
    try:
        numbers = [int(word) for name in names for word in (_CGROUP / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if min(numbers, default=0) > 0 else []


def show_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):.0f} MB"


def core_count() -> int:
    """The cores this process may use. A container sees all its host's, whatever its quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _numbers_in("cpu.max") or _numbers_in("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")
    return min(cores or 1, math.ceil(quota[0] / quota[1])) if quota else cores or 1


@cache
def gpu_count() -> int:
    """Asked of the driver, since importing torch takes longer than a small fit."""
    try:
        driver = ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
        count = ctypes.c_int(0)
    except OSError:
        return 0
    failed = driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count))
    return 0 if failed else count.value
