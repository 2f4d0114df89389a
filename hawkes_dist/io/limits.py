"""Stated limits, so that too large an input is refused before it fills the machine."""

from __future__ import annotations

from pathlib import Path

import psutil

LONGEST_LINE = 2**22  # bytes in a row of a text table
LARGEST_DOCUMENT = 2**30  # decompressed bytes of a file that is parsed whole
MOST_LABELS = 1_000_000  # distinct node labels


def memory() -> int:
    """The bytes this process may use: the machine's, or its container's if that is less."""
    total = psutil.virtual_memory().total
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            total = min(total, int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return total


def show_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):.0f} MB"
