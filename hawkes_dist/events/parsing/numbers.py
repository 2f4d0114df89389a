"""Numeric times, from text or typed columns, with no digit lost."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.events.clock import Clock
from hawkes_dist.events.parsing.instants import Instants
from hawkes_dist.options.units import SECOND

EPOCHS = {"unix_s": 1, "unix_ms": 10**3, "unix_us": 10**6, "unix_ns": 10**9}  # ticks a second
_LARGE = 1e8  # from here on, float64 cannot hold a time's nanoseconds
_SPACES = " '\u00a0\u202f"


def _pattern(point: str) -> str:
    groups = f"[{',' if point == '.' else '.'}{_SPACES}]"
    grouped = rf"[+-]?[1-9]\d{{0,2}}({groups}\d{{3}})+([{point}]\d*)?"
    plain = rf"[+-]?(\d+[{point}]?\d*|[{point}]\d+)([eE][+-]?\d+)?"
    return f"^({plain}|{grouped})$"


def looks_like_number(text: str) -> bool:
    return any(re.match(_pattern(point), text.strip()) for point in ".,")


def typed(column: pa.Array) -> Instants:
    if pa.types.is_integer(column.type) and pc.max(column).as_py() in range(-(2**63), 2**63):
        whole = column.cast(pa.int64()).to_numpy()
        return Instants(whole, np.zeros(len(whole)), np.ones(len(whole), bool))
    values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return Instants(None, values, np.isfinite(values))


def written(text: pa.Array, decimal: str | None) -> dict[str, Instants]:
    """The column read with a decimal point, and with a decimal comma if it has any comma."""
    has_comma = pc.any(pc.match_substring(text, ",")).as_py()
    if decimal != "," and not has_comma:
        try:
            return {"": _exact(text, np.ones(len(text), bool))}
        except pa.ArrowInvalid:
            pass
    readings = {}
    points = {".": "decimal point", ",": "decimal comma"} if has_comma else {decimal or ".": ""}
    for point, name in points.items():
        if decimal in (None, point):
            valid = pc.match_substring_regex(text, _pattern(point))
            groups = f"[{',' if point == '.' else '.'}{_SPACES}]|^\\+"
            tidy = pc.replace_substring_regex(pc.if_else(valid, text, "0"), groups, "")
            valid = valid.to_numpy(zero_copy_only=False)
            readings[name] = _exact(pc.replace_substring(tidy, point, "."), valid)
    return readings


def _exact(text: pa.Array, valid: np.ndarray) -> Instants:
    values = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    valid = valid & np.isfinite(values)
    if not _LARGE <= np.abs(values[valid]).max(initial=0) < 9e18:
        return Instants(None, values, valid)
    digits = pc.extract_regex(text, r"^\+?(?P<whole>\d+)(?P<part>\.\d*)?$")
    split = digits.is_valid().to_numpy(zero_copy_only=False)
    values = np.where(valid, values, 0)
    whole = np.floor(values).astype(np.int64)
    part, digits = values - whole, digits.filter(split)
    whole[split] = digits.field("whole").cast(pa.int64())
    part[split] = pc.binary_join_element_wise("0", digits.field("part"), "").cast(pa.float64())
    return Instants(whole, part, valid)


def as_excel(numbers: Instants) -> Instants:
    """Days since 30 December 1899, to the millisecond, in wall-clock time."""
    days = numbers.on(Clock()) - 25_569
    dates = as_unix(Instants(None, np.rint(days * 86_400_000), numbers.valid), 1000)
    return replace(dates, zoned=np.zeros(len(days), bool))


def as_unix(numbers: Instants, ticks: int) -> Instants:
    part = np.where(numbers.valid, numbers.part, 0)
    whole = np.floor(part).astype(np.int64) if numbers.whole is None else numbers.whole
    seconds, rest = np.divmod(whole, ticks)
    nanoseconds = np.rint(
        (rest + part - (whole if numbers.whole is None else 0)) * (SECOND // ticks)
    )
    in_range = numbers.valid & (np.abs(seconds) < 6e10)
    return Instants(seconds, nanoseconds, in_range, np.ones(len(seconds), bool))
