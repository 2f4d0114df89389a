"""Finding a quote that is never closed, which would swallow the rows after it."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_INSIDE = '([^"]|"")*'


def stray_quote(blocks: Iterable[bytes], separator: str) -> int | None:
    """The first line, from 1, that opens a quoted cell which no later line properly closes."""
    between, before, waiting = re.escape(separator), 0, None
    for block in blocks:
        lines = pc.split_pattern(pa.array([block], pa.large_binary()), b"\n").values
        odd = np.flatnonzero(pc.count_substring(lines, '"').to_numpy() % 2)
        if len(odd):
            opens, closes = (
                pc.match_substring_regex(lines.take(odd), pattern).to_numpy(zero_copy_only=False)
                for pattern in (f'(^|{between})"{_INSIDE}$', f'^{_INSIDE}"({between}|\r?$)')
            )
            # A line of a lone quote looks like both, and closes if it follows one that opens.
            opens &= ~(closes & np.r_[waiting is not None, opens[:-1]])
            numbers = before + odd + 1
            if waiting is not None and not closes[0]:
                return waiting
            if (unclosed := opens[:-1] & ~closes[1:]).any():
                return int(numbers[unclosed.argmax()])
            waiting = int(numbers[-1]) if opens[-1] else None
        before += len(lines) - 1
    return waiting
