"""One column of times from one or more: a date and a clock time, or year, month, day and so on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.errors import InputError
from hawkes_dist.events.labels import MISSING_WORDS

_MIDNIGHT = r"(?i)[t ]\s*(0?0:00(:00(\.0*)?)?z?|12:00(:00(\.0*)?)?\s*am)$"
_EXPONENT = r"^\d(\.\d*)?[eE][+-]?\d{1,3}$"
_PLAIN_PARTS = [(r"^(\d+)[.,]0*$", r"\1"), (r"^([.,]\d+)$", r"0\1")]  # 3.0 is 3, and .5 is 0.5
# Rewritten in turn, these take "2024 3 13 0 5 7.5" to "2024-3-13 0:5:7.5".
_CALENDAR = [
    (r"^(\d{4}) (\d\d?) (\d\d?)( |$)", r"\1-\2-\3\4"),
    (r"^(\S+ \d\d?) (\d\d?)( |$)", r"\1:\2\3"),
    (r"^(\S+ \d\d?:\d\d?) (\d\d?([.,]\d+)?)( |$)", r"\1:\2\4"),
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
    if len(texts) > 2 and time_format is None:
        texts = [_rewritten(text, _PLAIN_PARTS) for text in texts]
        texts[0] = _whole_years(texts[0], texts[1])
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
    return _rewritten(joined, _CALENDAR) if len(texts) > 2 and not time_format else joined, empty


def _rewritten(text: pa.Array, rules: list[tuple[str, str]]) -> pa.Array:
    for pattern, replacement in rules:
        text = pc.replace_substring_regex(text, pattern, replacement, max_replacements=1)
    return text


def _whole_years(year: pa.Array, month: pa.Array) -> pa.Array:
    """ZMAP has a decimal year beside the month. Rounding can take late December's into the next."""
    if not pc.any(pc.match_substring_regex(year, r"^\d{4}\.\d+$")).as_py():
        return year
    into_year = pc.divide(pc.subtract(_numbers(month, r"^\d\d?$"), 0.5), 12)
    whole = pc.round(pc.subtract(_numbers(year, r"^\d{4}(\.\d+)?$"), into_year))
    return pc.coalesce(whole.cast(pa.string()), year)


def _numbers(text: pa.Array, pattern: str) -> pa.Array:
    """Null where the text is not of this form."""
    return pc.if_else(pc.match_substring_regex(text, pattern), text, None).cast(pa.float64())


def _is_typed(kind: pa.DataType) -> bool:
    """Whether it needs no parsing. A clock time alone does."""
    dated = pa.types.is_temporal(kind) and not pa.types.is_time(kind)
    return dated or pa.types.is_integer(kind) or pa.types.is_floating(kind)


def _without_exponent(column: pa.Array) -> pa.Array:
    """As text, where 2016 may be 2.016e+03, and a float under a microsecond would be 1e-7."""
    text = as_text(column)
    if not pc.any(pc.match_substring(text, "e", ignore_case=True)).as_py():
        return text
    values = pc.round(_numbers(text, _EXPONENT), 9)
    return pc.coalesce(pc.if_else(pc.less(values, 1e-6), 0.0, values).cast(pa.string()), text)


def _is_empty(text: pa.Array) -> np.ndarray:
    empty = np.zeros(len(text), bool)
    short = np.flatnonzero(pc.fill_null(pc.binary_length(text), 0).to_numpy() <= 4)
    words = pc.ascii_lower(pc.fill_null(text.take(short), ""))
    empty[short] = pc.is_in(words, pa.array(MISSING_WORDS)).to_numpy(zero_copy_only=False)
    return empty
