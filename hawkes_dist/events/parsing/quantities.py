"""A column of plain numbers, such as marks, counts and covariates."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.errors import InputError
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.parsing import numbers

_WORDS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
_EMPTY = "", "na", "n/a", "nan", "null", "none"


def quantities(name: str, column: pa.Array, decimal: str | None = None) -> np.ndarray:
    """NaN where a cell is empty, and infinite where it is no finite number."""
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    try:
        text = pc.utf8_trim_whitespace(column.cast(pa.string())).fill_null("")
    except pa.ArrowException:
        raise InputError(f"{name} must hold one number in each row. Name another column.") from None
    text = pc.replace_substring(text, "\N{MINUS SIGN}", "-")
    lower = pc.utf8_lower(text)
    for word, number in _WORDS.items():
        text = pc.if_else(pc.equal(lower, word), number, text)
    filled = ~pc.is_in(lower, pa.array(_EMPTY)).to_numpy(zero_copy_only=False)
    readings = [
        np.where(each.valid, each.on(Clock()), np.inf)
        for each in numbers.written(text.filter(filled), decimal).values()
    ]
    fewest = min(np.isinf(each).sum() for each in readings)
    best, *rivals = (each for each in readings if np.isinf(each).sum() == fewest)
    if not all(np.array_equal(each, best) for each in rivals):
        raise InputError(
            f"{name} can be read with a decimal point or a decimal comma. Write it with no "
            "separator of thousands, or for events say which with decimal=."
        )
    values = np.full(len(filled), np.nan)
    values[filled] = best
    return values


def faulty_counts(counts: np.ndarray) -> np.ndarray:
    return np.isinf(counts) | (counts < 0) | (np.floor(counts) < counts)
