"""Checking the quoted cells that run over several lines, where a stray quote would swallow rows.

A CSV parser takes such a cell in silence, so this looks at them afterwards.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

_QUOTE = ord('"')
_CELLS_EXAMINED = 2000  # for whether their lines look like rows; all are checked for being closed


class Findings(NamedTuple):
    """The first line, from 1, that opens a cell of several lines which..."""

    unclosed: int | None  # is never closed, or is closed in the middle of a cell
    holding_rows: int | None  # is closed, though its first two lines would pass for rows


def examine(
    blocks: Iterable[bytes], separator: str, is_row: Callable[[str], bool] | None = None
) -> Findings:
    """`blocks` end at the ends of lines."""
    ends_cell = np.zeros(256, bool)
    ends_cell[list(f"{separator}\r\n".encode())] = True
    lines_before, open_since, holding_rows = 0, None, None
    left = _CELLS_EXAMINED if is_row else 0
    for block in blocks:
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b'"' not in block:
            lines_before += int(np.count_nonzero(np.frombuffer(block, np.uint8) == 10))
            continue
        # A cell that is still open is opened again, on the block's first line.
        text = b"".join([b'\n"' if open_since else b"\n", block, b"\0"])
        data = np.frombuffer(text, np.uint8)
        opens, closes = _quoted_cells(text, data, separator, ends_cell)
        breaks = np.flatnonzero(data == 10)
        first, last = np.searchsorted(breaks, opens), np.searchsorted(breaks, closes)
        line = lines_before + first
        long = first < last
        if open_since:
            line[0], long[0] = open_since, True
        still_open = closes == len(data) - 1
        after = data[np.minimum(closes + 1, len(data) - 1)]
        badly_closed = long & ~still_open & ~ends_cell[after] & (after != 0) & (after != ord(" "))
        for cell in np.flatnonzero(long & ~still_open & (after == ord(" "))):
            rest = text[closes[cell] + 1 : closes[cell] + 100].lstrip(b" ")
            badly_closed[cell] = separator != " " and rest[:1] not in f"{separator}\n\0".encode()
        if badly_closed.any():
            return Findings(int(line[badly_closed.argmax()]), holding_rows)
        for cell in np.flatnonzero(first < last)[:left] if holding_rows is None else []:
            left -= 1
            begins = breaks[first[cell] - 1] + 1
            two_lines = text[begins : begins + 2**13].split(b"\n", 2)[:2]
            if is_row and all(is_row(each.decode(errors="ignore")) for each in two_lines):
                holding_rows = int(line[cell])
                break
        open_since = int(line[-1]) if still_open.any() else None
        lines_before += len(breaks) - 1
    return Findings(open_since, holding_rows)


def _quoted_cells(
    text: bytes, data: np.ndarray, separator: str, ends_cell: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where each quoted cell opens and closes. One that is left open closes on the last byte."""
    quotes = np.flatnonzero(data == _QUOTE)
    opens, closes = quotes[::2], quotes[1::2]
    before, after = data[opens - 1], data[closes + 1]
    doubled = after == _QUOTE
    if (ends_cell[before] | (before == _QUOTE)).all() and (ends_cell[after] | doubled).all():
        # As in any well-formed file, quotes open and close in turn, and "" does both.
        opens, closes = opens[before != _QUOTE], closes[~doubled]
        return opens, np.r_[closes, len(data) - 1][: len(opens)]
    cell = rf'"(?<![^{re.escape(separator)}\n]")(?:[^"]++|"")*+"?'.encode()
    spans = np.array([match.span() for match in re.finditer(cell, text)], np.int64).reshape(-1, 2)
    return spans[:, 0], spans[:, 1] - 1
