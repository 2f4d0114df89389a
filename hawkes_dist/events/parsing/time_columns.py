"""One column of times from one or more: a date and a clock time, or year, month, day and so on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.errors import InputError
from hawkes_dist.events.labels import MISSING_WORDS

_MIDNIGHT = r"(?i)[t ]\s*(0?0:00(:00(\.0*)?)?z?|12:00(:00(\.0*)?)?\s*am)$"
_WHOLE = r"(?:[.,]0*)?"  # a spreadsheet may write 3 as 3.0
# Rewritten in turn, these take "2024 3 13 0 5 7.5" to "2024-3-13 0:05:07.5".
_CALENDAR_PARTS = [
    (rf"^(\d{{4}}){_WHOLE} (\d\d?){_WHOLE} (\d\d?){_WHOLE}( |$)", r"\1-\2-\3\4"),
    (rf"^(\S+ \d\d?){_WHOLE}( |$)", r"\1\2"),
    (rf"^(\S+ \d\d?) (\d\d?){_WHOLE}( |$)", r"\1:\2\3"),
    (r"^(\S+ \d\d?:\d\d?) ([.,]\d+)$", r"\1 0\2"),
    (r"^(\S+ \d\d?:\d\d?) (\d\d?)(?:([.,]\d+)|[.,])?$", r"\1:\2\3"),
    (r"^(\S+ \d\d?):(\d)(:|$)", r"\1:0\2\3"),
    (r"^(\S+ \d\d?:\d\d):(\d)([.,]|$)", r"\1:0\2\3"),
]


def as_text(column: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(column.cast(pa.string()))


def time_column(
    columns: Sequence[pa.Array], time_format: str | None = None
) -> tuple[pa.Array, np.ndarray]:
    """The column, and which of its rows are empty. A `time_format` gets the parts as written."""
    columns = [c.dictionary_decode() if pa.types.is_dictionary(c.type) else c for c in columns]
    for column in columns:
        if pa.types.is_nested(column.type) or pa.types.is_boolean(column.type):
            raise InputError(f"A column of {column.type} cannot be times. Name another with time=.")
    if len(columns) == 1 and _is_typed(columns[0].type):
        return columns[0], pc.is_null(columns[0], nan_is_null=True).to_numpy(zero_copy_only=False)
    texts = [
        _without_exponent(column) if len(columns) > 2 else as_text(column) for column in columns
    ]
    if len(texts) == 2:
        # Spreadsheets and data portals keep a date as its midnight, and a clock time as a moment
        # of their first day.
        midnight = _MIDNIGHT if time_format is None else r" 00:00:00(\.0*)?$"
        texts[0] = pc.replace_substring_regex(texts[0], midnight, "")
        texts[1] = pc.replace_substring_regex(texts[1], r"^1899-12-3[01] ", "")
    empty = np.logical_or.reduce([_is_empty(text) for text in texts])
    if len(texts) == 1:
        return texts[0], empty
    joined = pc.binary_join_element_wise(*texts, " ")
    if len(texts) > 2 and time_format is None:
        for pattern, rewritten in _CALENDAR_PARTS:
            joined = pc.replace_substring_regex(joined, pattern, rewritten, max_replacements=1)
    return joined, empty


def _is_typed(kind: pa.DataType) -> bool:
    """Whether it needs no parsing. A clock time alone does."""
    dated = pa.types.is_temporal(kind) and not pa.types.is_time(kind)
    return dated or pa.types.is_integer(kind) or pa.types.is_floating(kind)


def _without_exponent(column: pa.Array) -> pa.Array:
    """As text, where a float under a microsecond would be written as 1e-7."""
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.less(pc.abs(column), 1e-6), 0.0, column.cast(pa.float64()))
    return as_text(column)


def _is_empty(text: pa.Array) -> np.ndarray:
    empty = np.zeros(len(text), bool)
    short = np.flatnonzero(pc.fill_null(pc.binary_length(text), 0).to_numpy() <= 4)
    words = pc.ascii_lower(pc.fill_null(text.take(short), ""))
    empty[short] = pc.is_in(words, pa.array(MISSING_WORDS)).to_numpy(zero_copy_only=False)
    return empty
