"""A column of times, of any type, read batch by batch.

A batch is read in every way it can be (day or month first, decimal point or comma). Which way
holds is settled from the whole column.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.parsing import date_patterns, dates, numbers, repairs
from hawkes_dist.events.parsing.instants import Instants
from hawkes_dist.events.parsing.time_columns import as_text
from hawkes_dist.events.parsing.time_tally import Tally
from hawkes_dist.options.read_options import ReadOptions
from hawkes_dist.options.units import SECOND

Readings = dict[str, Instants]

_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?")
_NUMERIC_FORMATS = "number", "excel", *numbers.EPOCHS
_MENDS = {
    "month first": "day_first=false",
    "day first": "day_first=true",
    "year first": "time_format, such as %y/%m/%d",
    "decimal point": "decimal='.'",
    "decimal comma": "decimal=','",
}


def looks_like_time(text: str, time_format: str | None = None) -> bool:
    if numbers.looks_like_number(text) or date_patterns.looks_like_date(text):
        return True
    if time_format is None or time_format in _NUMERIC_FORMATS:
        return False
    return bool(re.fullmatch(date_patterns.of_format(time_format), text.strip().lower()))


class TimeReader:
    def __init__(self, options: ReadOptions) -> None:
        self._options, self._zone = options, options.timezone
        self._tallies: dict[str, Tally] = {"": Tally()}
        self._text_is_dates: bool | None = None
        self._kinds: set[bool] = set()
        self._disputed: str | None = None
        self._packed = options.time_format is None  # every number so far could be a yyyymmdd
        self._could_be_excel = options.time_format is None and options.unit is None
        self._chosen, self._tally, self.clock = "", Tally(), Clock()
        self._is_repaired = False
        self.notes: list[str] = []  # once settled: on what was guessed or repaired

    @property
    def has_rows(self) -> bool:
        return bool(self._kinds)

    @property
    def unread(self) -> tuple[int, int]:
        """Once settled: how many rows cannot be read, and out of how many."""
        return self._tally.unread, self._tally.rows

    def readable(self, column: pa.Array, rows: np.ndarray) -> np.ndarray:
        """Whether each of some rows can be read in any way. The others tell dates from numbers."""
        if pa.types.is_string(column.type):
            self._is_dates(column)
        readings = self.read(column.take(rows))
        return np.logical_or.reduce([reading.valid for reading in readings.values()])

    def observe(self, column: pa.Array, readings: Readings | None = None) -> Readings:
        """Add a batch that has no empty rows to the evidence. It may have been `read` already."""
        readings = readings or self.read(column)
        for name in readings:
            self._tallies.setdefault(name, replace(self._tallies[""]))
        for name, tally in self._tallies.items():
            if name or "" in readings:
                tally.add(self._pick(readings, name))
        first = max(readings.values(), key=lambda reading: reading.valid.sum())
        self._kinds.add(first.dated)
        if self._could_be_excel:
            days = first.on(Clock())[first.valid]
            self._could_be_excel = not first.dated and bool(
                np.all((days > 25_569) & (days < 60_000))
            )
        for one, other in combinations(readings.values(), 2) if self._disputed is None else []:
            differs = (one.on(Clock()) != other.on(Clock())) & one.valid & other.valid
            if differs.any():
                self._disputed = str(column[int(differs.argmax())])
        self._packed &= not first.dated and all(
            _PACKED_DATE.fullmatch(str(v)) for v in column[:: len(column) // 200 + 1].to_pylist()
        )
        return readings

    def read(self, column: pa.Array) -> Readings:
        time_format, zone = self._options.time_format, self._options.timezone
        if pa.types.is_temporal(column.type):
            readings = {"": self._temporal(column)}
        elif time_format is not None and time_format not in _NUMERIC_FORMATS:
            readings = {"": dates.formatted(as_text(column), str(time_format), zone)}
        elif not pa.types.is_string(column.type):
            readings = {"": self._as_meant(numbers.typed(column))}
        elif time_format is None and self._is_dates(column):
            readings = dates.guessed(column, zone)
        else:
            written = numbers.written(column, self._options.decimal)
            readings = {name: self._as_meant(each) for name, each in written.items()}
        return {name: each.in_zone(zone) for name, each in readings.items()}

    def _as_meant(self, stamps: Instants) -> Instants:
        if (time_format := self._options.time_format) == "number":
            return stamps
        if time_format == "excel":
            return numbers.as_excel(stamps)
        read = numbers.as_unix(stamps, numbers.EPOCHS[time_format]) if time_format else stamps
        return repairs.with_units_by_size(read, stamps, time_format)

    def settle(self) -> str:
        """Choose the reading and the clock. Returns the reading's name, if there was a choice."""
        if len(self._kinds) > 1:
            raise InputError("Some files have dates and others numbers for times. Read them apart.")
        self._chosen = self._choose()
        tally, on_faults = self._tallies[self._chosen].verdict()
        self._tally, self._is_repaired = tally, tally is not self._tallies[self._chosen]
        self.notes = [*self._notes_on_guesses(), *on_faults]
        if tally.zoned and tally.wall:
            raise InputError(
                "Some times have a UTC offset and others none. "
                "Give the others' zone with timezone=."
            )
        if self._packed and self._kinds:
            raise InputError(
                "The times look like dates without separators. Say which they are: "
                "time_format=%Y%m%d (or %Y%m%d%H%M%S), or time_format=number."
            )
        if True in self._kinds:
            zone = (self._zone or "UTC") if tally.zoned else None
            assumed = zone == "UTC" and self._options.timezone is None
            self.clock = Clock(self._options.unit or "hour", tally.first or 0, True, zone, assumed)
        else:
            exact = tally.first is not None and (
                tally.fractions or max(-tally.first, tally.last or 0) >= 2**53
            )
            self.clock = Clock(self._options.unit, tally.first or 0 if exact else 0)
        return self._chosen

    def finish(self, readings: Readings) -> tuple[np.ndarray, np.ndarray]:
        """The times on the settled clock, and which could be read."""
        instants = self._pick(readings, self._chosen)
        instants = instants.repaired if self._is_repaired else instants
        return instants.on(self.clock), instants.valid

    def bounds(self, name: str, values: Sequence[Any]) -> np.ndarray:
        """Window edges, given as the user writes times, on the settled clock."""
        times = on_clock(name, values, self.clock, self._options, self._chosen, self._is_repaired)
        fault = self._tallies[self._chosen].fault
        if self._is_repaired and fault and fault.period and isinstance(values[0], str):
            period, middle = (
                n / self.clock.tick for n in (fault.period * SECOND, self._tally.span / 2)
            )
            return times + period * np.rint((middle - times) / period)
        return times

    @staticmethod
    def _pick(readings: Readings, name: str) -> Instants:
        if name in readings or "" in readings:
            return readings.get(name) or readings[""]
        some = next(iter(readings.values()))
        return replace(some, valid=np.zeros(len(some.valid), bool), repair=None)

    def _choose(self) -> str:
        rivals = {name: tally for name, tally in self._tallies.items() if name}
        if self._options.day_first is not None and "day first" in rivals:
            return "day first" if self._options.day_first else "month first"
        if "year first" in rivals and not _year_may_come_first(rivals):
            del rivals["year first"]
        fewest = min((tally.unread for tally in rivals.values()), default=0)
        rivals = {name: tally for name, tally in rivals.items() if tally.unread == fewest}
        if len(rivals) > 1 and self._disputed is not None:
            raise InputError(
                f"Times such as {self._disputed!r} can be read {' or '.join(rivals)}, and no row "
                f"settles it. Say which with {' or '.join(_MENDS[name] for name in rivals)}."
                + self._on_year_first(fewest)
                * ("year first" not in rivals)
            )
        return next(iter(rivals), "")

    def _on_year_first(self, unread: int) -> str:
        rival = self._tallies.get("year first")
        is_possible = rival is not None and rival.unread <= unread
        return f" If the year comes first, give {_MENDS['year first']}." * is_possible

    def _notes_on_guesses(self) -> Iterator[str]:
        chosen, options = self._chosen, self._options
        if "decimal" in chosen and options.decimal is None:
            yield f"Times are written with a {chosen}."
        elif "first" in chosen and options.day_first is None:
            rival = self._on_year_first(self._tally.unread) * (chosen != "year first")
            yield f"Times are written {chosen}.{rival}"
        if self._could_be_excel:
            yield (
                "Times were read as plain numbers. "
                "If they are a spreadsheet's dates, set time_format=excel."
            )

    def _is_dates(self, text: pa.Array) -> bool:
        if self._text_is_dates is None:
            sample = text[:: len(text) // 200 + 1].drop_null().to_pylist()
            numeric = sum(map(numbers.looks_like_number, sample))
            dated = sum(map(date_patterns.looks_like_date, sample))
            if not numeric + dated:  # a later batch may tell
                return True
            self._text_is_dates = dated > numeric
        return self._text_is_dates

    def _temporal(self, column: pa.Array) -> Instants:
        if pa.types.is_date(column.type):
            column = column.cast(pa.timestamp("ms"))
        ticks = _TICKS[column.type.unit]
        seconds, rest = np.divmod(column.cast(pa.int64()).to_numpy(), ticks)
        zone = getattr(column.type, "tz", None)
        self._zone = self._zone or zone
        everywhere = np.ones(len(column), bool)
        return Instants(seconds, rest * float(SECOND // ticks), everywhere, everywhere & bool(zone))


def _year_may_come_first(rivals: dict[str, Tally]) -> bool:
    """Whether 24/03/13 could be in 2024, going by the whole column.

    Two-digit years seldom come first, so that order must do better than any other that reads most
    of the rows. Read in the wrong order, days become years: the times spread over decades, and
    rows that were sorted no longer are.
    """
    own = rivals["year first"]
    others = [t for name, t in rivals.items() if name != "year first" and t.unread <= t.rows / 2]
    fewest = min((tally.unread for tally in others), default=0)
    return all(
        own.span < other.span and (other.disorder > 0 or own.disorder == 0)
        for other in others
        if other.unread == fewest
    )


def on_clock(
    name: str,
    values: Sequence[Any],
    clock: Clock,
    options: ReadOptions,
    reading: str = "",
    repaired: bool = False,
) -> np.ndarray:
    """Dates or numbers from the user, on a clock.

    With dates, a number counts units from the origin.
    """
    values = [v.item() if isinstance(v, np.integer | np.floating) else v for v in values]
    if all(isinstance(v, int | float) and not isinstance(v, bool) for v in values):
        if not clock.dated or options.time_format not in numbers.EPOCHS:
            times = np.array([v - (0 if clock.dated else clock.origin) for v in values], float)
            if np.isfinite(times).all():
                return times
    text = pa.array(
        [v.isoformat() if isinstance(v, date) else str(v).strip() for v in values], pa.string()
    )
    if options.day_first is not None and not reading:
        reading = "day first" if options.day_first else "month first"
    for time_format in dict.fromkeys([options.time_format, None]):
        readings = TimeReader(
            replace(options, time_format=time_format, timezone=clock.timezone)
        ).read(text)
        readings = {name: each.repaired if repaired else each for name, each in readings.items()}
        usable = [r for r in readings.values() if r.valid.all() and r.dated == clock.dated]
        if reading in readings:
            usable = [r for r in usable if r is readings[reading]]
        if usable and all(np.array_equal(r.on(clock), usable[0].on(clock)) for r in usable):
            if clock.dated and clock.timezone is None and np.any(usable[0].zoned):
                raise InputError(f"{name} has a UTC offset and the times have none. Set timezone=.")
            return usable[0].on(clock)
    wanted = "a date like 2018-03-31 or 2018-03-31T14:00" if clock.dated else "a finite number"
    raise InputError(f"{name} must be {wanted}, as the times are; not {values[0]!r}.")
