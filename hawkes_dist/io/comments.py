"""Which rows of a text table are comments, among those that are as wide as the table.

A row with a readable time is never one, since labels start with # too.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.events.parsing.times import TimeReader

_MARKED = r"^\s*[#%]"
_MARK_AND_SPACE = r"^\s*(#+|%+)(\s|$)"
# Such as #VALUE!, #DIV/0! and #N/A, in any language.
_SPREADSHEET_ERROR = r"^\s*#([\p{Lu}¡¿/0-9_]+[!?]|N/?[ADV])\s*$"
_TOO_NARROW = r"^\s*###+\s*$"  # what a spreadsheet shows for a date that its column cannot hold


def marked_rows(first_cells: pa.Array) -> np.ndarray:
    """The rows that start with # or %. Their first bytes rule out nearly all, and quickly."""
    _, offsets, data = first_cells.buffers()
    if data is None or not data.size:
        return np.zeros(0, np.int64)
    starts = np.frombuffer(offsets, np.int32)[first_cells.offset :][: len(first_cells)]
    first_bytes = np.frombuffer(data, np.uint8).take(starts, mode="clip")
    rows = np.flatnonzero(first_bytes <= ord("%"))  # blanks come before # and %
    return rows[_matches(first_cells.take(rows), _MARKED)]


def comment_rows(
    first_cells: pa.Array,
    time: pa.Array,
    empty: np.ndarray,
    times: TimeReader,
    time_is_first: bool,
    one_column: bool,
) -> np.ndarray:
    """`empty` says which rows have no time. Other marked rows are events, or faulty."""
    rows = marked_rows(first_cells)
    if not len(rows):
        return rows
    time = pc.fill_null(time, "")
    rows = rows[~times.readable(time, rows)]
    first = first_cells.take(rows)
    if time_is_first:
        faulty = _matches(first, _SPREADSHEET_ERROR)
        if not one_column:  # there it could as well be a rule across the page
            faulty |= _matches(first, _TOO_NARROW)
        return rows[~faulty]
    words_for_time = ~empty[rows] & ~_matches(time.take(rows), r"\d")
    return rows[_matches(first, _MARK_AND_SPACE) | words_for_time]


def commented_out_count(time: pa.Array, times: TimeReader) -> int:
    """How many comments' cells of time are times, once any mark is taken off."""
    bare = pc.utf8_trim(pc.fill_null(time, ""), "#% ")
    return int(times.readable(bare, np.arange(len(bare))).sum()) if len(bare) else 0


def spaced_mark_count(first_cells: pa.Array) -> int:
    """How many rows start as comments usually do."""
    return int(_matches(first_cells.take(marked_rows(first_cells)), _MARK_AND_SPACE).sum())


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)
