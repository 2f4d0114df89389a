"""Faults in a column of times that no single row shows.

Each batch gives the signs that it has of a fault, and its times as they would be without it.
`TimeReader` takes those if the whole column has enough signs, and is the tidier for it.
"""

from __future__ import annotations

from dataclasses import replace
from datetime import date

import numpy as np

from hawkes_dist.events.clock import Clock
from hawkes_dist.events.parsing import numbers
from hawkes_dist.events.parsing.instants import AGAINST, UNSURE, Fault, Instants, Repair

CENTURY = Fault(
    1,
    "Two-digit years that would lie in the future were read as the 1900s.",
    "Two-digit years before 69 were read as the 2000s, which puts some in the future. "
    "If that is wrong, write the years in full.",
)
SWAPPED = Fault(
    2,
    "A spreadsheet had made dates of the cells whose day is 12 or less, with day and month "
    "swapped. They were swapped back.",
    "Only the cells whose day is 12 or less are dates, and the rest are text. A spreadsheet may "
    "have swapped their day and month: check them against the source.",
)
_UNITS = Fault(
    2,
    "The Unix times are not all in the unit that was given, so each was read by its size.",
    "By their size, the times are not in the unit that was given, and they fall in 1970. "
    "Check time_format=: unix_s has 10 digits, unix_ms 13, unix_us 16 and unix_ns 19.",
)
_UNITS_OF_NUMBERS = Fault(
    2,
    "",
    "The times look like Unix times in several units, such as unix_s and unix_ms. To read each by "
    "its size, set time_format=unix_s.",
)
_EARLIEST, _LATEST = 3e8, 4e9  # Unix seconds: 1979 and 2096
_PERIODS = {  # by a format's largest field: the seconds after which it starts again, and when
    "mbBj": (365 * 86400, "the end of a year"),
    "de": (28 * 86400, "the end of a month"),
    "HI": (86400, "midnight"),
    "M": (3600, "the hour"),
    "S": (60, "the minute"),
}
_SLACK = 0.01  # of a period: rows that are out of order by less are only late


def in_the_future(year: np.ndarray) -> np.ndarray:
    return year > date.today().year + 1


def with_units_by_size(read: Instants, stamps: Instants, time_format: str | None) -> Instants:
    """`stamps` are the numbers that were `read`, as Unix times or as they are."""
    size = stamps.on(Clock()) if stamps.whole is None else stamps.whole
    dated = stamps.valid & (size != 0)
    fault = _UNITS_OF_NUMBERS if time_format is None else _UNITS
    if not dated.any() or size.min(where=dated, initial=2**62) < _EARLIEST:
        return replace(read, repair=Repair(fault, {AGAINST}))
    rows = {
        unit: dated & (size >= _EARLIEST * ticks) & (size < _LATEST * ticks)
        for unit, ticks in numbers.EPOCHS.items()
    }
    rows = {unit: own for unit, own in rows.items() if own.any()}
    if sum(own.sum() for own in rows.values()) < dated.sum():
        return replace(read, repair=Repair(fault, {AGAINST}))
    if time_format is None:
        return replace(read, repair=Repair(fault, {*rows, UNSURE}))
    by_size = None
    for unit in rows.keys() - {time_format}:
        by_size = (by_size or read).where(rows[unit], numbers.as_unix(stamps, numbers.EPOCHS[unit]))
    return replace(read, repair=Repair(fault, {*rows, time_format}, by_size))


class Rollover:
    """Follows the rows of a format that lacks the larger units, as a clock with no date does.

    They are carried over only if they then lie within one period. Several days in order look just
    like one day that was sorted by some other column.
    """

    def __init__(self, period: int, moment: str) -> None:
        self._period, self._is_even = period, "month" not in moment
        self._fault = Fault(
            1,
            f"The times pass {moment}, going by the rows' order, and were carried over it.",
            f"The times step backwards, and were sorted. If the rows pass {moment}, "
            "add the rest of the date to time=.",
            period,
        )
        self._last: int | None = None
        self._turns = 0
        self._ends: list[int] = []  # of each batch, once carried

    @classmethod
    def of(cls, time_format: str | None) -> Rollover | None:
        """None if the format has a year."""
        fields = {part[:1] for part in (time_format or "").replace("%T", "%H").split("%")[1:]}
        largest = next((each for each in _PERIODS if fields & set(each)), None)
        if largest is None or fields & set("YyF"):
            return None
        if largest == "HI" and not fields & set("Hp"):
            return cls(43200, "noon or midnight")
        return cls(*_PERIODS[largest])

    def followed(self, read: Instants, labels: list[np.ndarray], opens_file: bool) -> Instants:
        """Rows may come a node, a sequence or a file at a time, and each of those starts again."""
        if read.whole is None or not read.valid.any():
            return read
        time = read.whole[read.valid]
        steps = np.diff(time, prepend=time[0] if self._last is None else self._last)
        direction = -1 if (steps < 0).sum() > (steps > 0).sum() + 1 else 1  # newest first?
        steps = direction * steps / self._period
        new_group = np.logical_or.reduce([_starts_of_groups(each[read.valid]) for each in labels])
        new_group[0] |= opens_file
        # A group starts as near as it can to where the last one ended.
        turns = -np.where(new_group, np.rint(steps), np.floor(steps + _SLACK)).astype(np.int64)
        turns = self._turns + direction * np.cumsum(turns)
        carried = read.whole.copy()
        carried[read.valid] += turns * self._period
        self._last, self._turns = int(time[-1]), int(turns[-1])
        self._ends += [carried[read.valid].min(), carried[read.valid].max()]
        is_short = max(self._ends) - min(self._ends) < self._period
        signs = set() if is_short and self._is_even else {UNSURE}
        if (steps < -_SLACK)[~new_group].any():
            signs.add("a step back")
        elif is_short and (steps < -0.5).any():
            signs |= {"a step back", UNSURE}
        return replace(read, repair=Repair(self._fault, signs, replace(read, whole=carried)))


def _starts_of_groups(labels: np.ndarray) -> np.ndarray:
    """Nowhere, unless each label's rows are together."""
    changes = np.r_[False, labels[1:] != labels[:-1]]
    return changes & (changes.sum() + 1 == len(np.unique(labels)))
