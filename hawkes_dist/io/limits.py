"""Stated limits, so that too large an input is refused before it fills the machine."""

from __future__ import annotations

LONGEST_LINE = 2**22  # bytes in a row of a text table
LARGEST_DOCUMENT = 2**30  # decompressed bytes of a file that is parsed whole
MOST_LABELS = 1_000_000  # distinct node labels
