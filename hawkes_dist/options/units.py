"""The units of time that options may name."""

from __future__ import annotations

import re
from typing import NamedTuple

from hawkes_dist.errors import InputError, one_of, positive_number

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


class Duration(NamedTuple):
    """A length of time that a user gave, such as 0.5, "15min" or "day"."""

    amount: float
    unit: str | None  # None for the events' own

    @classmethod
    def of(cls, option: str, value: object) -> Duration:
        if not isinstance(value, str):
            return cls(positive_number(option, value), None)
        parts = re.fullmatch(
            r"\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)?\s*([a-z]*)\s*", value.lower()
        )
        if parts is None or not any(parts.groups()):
            raise InputError(f"{option} must be a number, or such as 15min or 1d; not {value!r}.")
        amount = positive_number(option, float(parts[1] or 1))
        return cls(amount, unit_name(f"The unit of {option}", parts[2]) if parts[2] else None)

    def in_units(self, option: str, unit: str | None) -> float:
        if self.unit is None:
            return self.amount
        if unit not in UNITS:
            raise InputError(
                f"These times have no unit, so {option} cannot be in {self.unit}s. "
                "Give it as a number, or give the times' unit (unit=, or time_format=unix_s)."
            )
        return self.amount * UNITS[self.unit] / UNITS[unit]
