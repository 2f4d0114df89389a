"""The units of time that options may name."""

from __future__ import annotations

from hawkes_dist.errors import one_of

SECOND = 10**9

UNITS = {
    "nanosecond": 1,
    "microsecond": 10**3,
    "millisecond": 10**6,
    "second": SECOND,
    "minute": 60 * SECOND,
    "hour": 3600 * SECOND,
    "day": 86400 * SECOND,
    "week": 7 * 86400 * SECOND,
    "year": 31_557_600 * SECOND,  # 365.25 days
}

_SHORT = {"ns": "nanosecond", "us": "microsecond", "ms": "millisecond", "s": "second"}

_SHORT |= {"sec": "second", "min": "minute", "h": "hour", "d": "day"}


def unit_name(option: str, unit: object) -> str:
    text = str(unit).strip().lower()
    name = _SHORT.get(text, text.removesuffix("s"))
    return one_of(option, name if name in UNITS else unit, UNITS)
