"""A column of times, of any type, read batch by batch.

A batch is read in every way it can be (day or month first, decimal point or comma). Which way
holds is settled from the whole column.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.errors import InputError
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.labels import MISSING_WORDS
from hawkes_dist.events.parsing import dates, numbers
from hawkes_dist.events.parsing.instants import Instants
from hawkes_dist.options.read_options import ReadOptions
from hawkes_dist.options.units import SECOND

Readings = dict[str, Instants]

_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?")
_MENDS = {
    "month first": "day_first=false",
    "day first": "day_first=true",
    "year first": "time_format, such as %y/%m/%d",
    "decimal point": "decimal='.'",
    "decimal comma": "decimal=','",
}


def looks_like_time(text: str) -> bool:
    return numbers.looks_like_number(text) or dates.looks_like_date(text)


def as_text(column: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(column.cast(pa.string()))


def time_column(columns: Sequence[pa.Array]) -> tuple[pa.Array, np.ndarray]:
    """One column from a date's and a clock time's, and which of its rows are empty."""
    columns = [c.dictionary_decode() if pa.types.is_dictionary(c.type) else c for c in columns]
    column, kinds = columns[0], pa.types
    textual = not (
        kinds.is_temporal(column.type)
        or kinds.is_integer(column.type)
        or kinds.is_floating(column.type)
    )
    if kinds.is_nested(column.type) or kinds.is_boolean(column.type):
        raise InputError(f"A column of {column.type} cannot be times. Name another with time=.")
    if len(columns) == 1 and not textual and not kinds.is_time(column.type):
        return column, pc.is_null(column, nan_is_null=True).to_numpy(zero_copy_only=False)
    # A spreadsheet keeps a date as its midnight, and a clock time as a moment of its first day.
    texts = [as_text(column) for column in columns]
    if len(texts) == 2:
        texts[0] = pc.replace_substring_regex(texts[0], r" 00:00:00(\.0*)?$", "")
        texts[1] = pc.replace_substring_regex(texts[1], r"^1899-12-3[01] ", "")
    empty = np.zeros(len(column), bool)
    for text in texts:
        short = np.flatnonzero(pc.fill_null(pc.binary_length(text), 0).to_numpy() <= 4)
        words = pc.ascii_lower(pc.fill_null(text.take(short), ""))
        empty[short] |= pc.is_in(words, pa.array(MISSING_WORDS)).to_numpy(zero_copy_only=False)
    return pc.binary_join_element_wise(*texts, " ") if len(texts) > 1 else texts[0], empty


@dataclass
class _Tally:
    """What the column has been so far, under one reading."""

    unread: int = 0
    first: int | None = None
    last: int | None = None
    zoned: bool = False
    wall: bool = False
    fractions: bool = False

    def add(self, instants: Instants) -> None:
        self.unread += int((~instants.valid).sum())
        if extent := instants.extent():
            self.fractions |= bool(instants.part.any())
            self.first = extent[0] if self.first is None else min(self.first, extent[0])
            self.last = extent[1] if self.last is None else max(self.last, extent[1])
        if instants.zoned is not None:
            self.zoned |= bool(instants.zoned[instants.valid].any())
            self.wall |= not instants.zoned[instants.valid].all()

    @property
    def span(self) -> int:
        return (self.last or 0) - (self.first or 0)


class TimeReader:
    def __init__(self, options: ReadOptions) -> None:
        self._options, self._zone = options, options.timezone
        self._tallies: dict[str, _Tally] = {"": _Tally()}
        self._text_is_dates: bool | None = None
        self._kinds: set[bool] = set()
        self._disputed: str | None = None
        self._packed = options.time_format is None  # every number so far could be a yyyymmdd
        self.could_be_excel = options.time_format is None and options.unit is None
        self._chosen, self.clock = "", Clock()

    @property
    def has_rows(self) -> bool:
        return bool(self._kinds)

    def observe(self, column: pa.Array) -> Readings:
        """Read a batch that has no empty rows, and add it to the evidence."""
        readings = self.read(column)
        for name in readings:
            self._tallies.setdefault(name, replace(self._tallies[""]))
        for name, tally in self._tallies.items():
            if name or "" in readings:
                tally.add(self._pick(readings, name))
        first = max(readings.values(), key=lambda reading: reading.valid.sum())
        self._kinds.add(first.dated)
        if self.could_be_excel:
            days = first.on(Clock())[first.valid]
            self.could_be_excel = not first.dated and bool(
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
        time_format = self._options.time_format
        if pa.types.is_temporal(column.type):
            readings = {"": self._temporal(column)}
        elif time_format not in (None, "number", "excel", *numbers.EPOCHS):
            readings = {"": dates.formatted(as_text(column), str(time_format))}
        elif not pa.types.is_string(column.type):
            readings = {"": numbers.typed(column)}
        elif time_format is None and self._is_dates(column):
            readings = dates.guessed(column)
        else:
            readings = numbers.written(column, self._options.decimal)
        if time_format == "excel":
            readings = {n: r if r.dated else numbers.as_excel(r) for n, r in readings.items()}
        if time_format in numbers.EPOCHS:
            ticks = numbers.EPOCHS[time_format]
            readings = {n: r if r.dated else numbers.as_unix(r, ticks) for n, r in readings.items()}
        return {name: each.in_zone(self._options.timezone) for name, each in readings.items()}

    def settle(self) -> str:
        """Choose the reading and the clock. Returns the reading's name, if there was a choice."""
        if len(self._kinds) > 1:
            raise InputError("Some files have dates and others numbers for times. Read them apart.")
        self._chosen = self._choose()
        tally = self._tallies[self._chosen]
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
            self.clock = Clock(self._options.unit or "hour", tally.first or 0, True, zone)
        else:
            exact = tally.first is not None and (
                tally.fractions or max(-tally.first, tally.last or 0) >= 2**53
            )
            self.clock = Clock(self._options.unit, tally.first or 0 if exact else 0)
        return self._chosen

    def finish(self, readings: Readings) -> tuple[np.ndarray, np.ndarray]:
        """The times on the settled clock, and which could be read."""
        instants = self._pick(readings, self._chosen)
        return instants.on(self.clock), instants.valid

    def bounds(self, name: str, values: Sequence[Any]) -> np.ndarray:
        """Window edges, given as the user writes times, on the settled clock."""
        return on_clock(name, values, self.clock, self._options, self._chosen)

    @staticmethod
    def _pick(readings: Readings, name: str) -> Instants:
        if name in readings or "" in readings:
            return readings.get(name) or readings[""]
        some = next(iter(readings.values()))
        return replace(some, valid=np.zeros(len(some.valid), bool))

    def _choose(self) -> str:
        rivals = {name: tally for name, tally in self._tallies.items() if name}
        if self._options.day_first is not None and "day first" in rivals:
            return "day first" if self._options.day_first else "month first"
        fewest = min((tally.unread for tally in rivals.values()), default=0)
        rivals = {name: tally for name, tally in rivals.items() if tally.unread == fewest}
        # Two-digit years seldom come first: that order is a rival only if it fits more tightly.
        if "year first" in rivals and any(
            t.span < rivals["year first"].span for t in rivals.values()
        ):
            del rivals["year first"]
        if len(rivals) > 1 and self._disputed is not None:
            raise InputError(
                f"Times such as {self._disputed!r} can be read {' or '.join(rivals)}, and no row "
                f"settles it. Say which with {' or '.join(_MENDS[name] for name in rivals)}."
            )
        return next(iter(rivals), "")

    def _is_dates(self, text: pa.Array) -> bool:
        if self._text_is_dates is None:
            sample = text[:: len(text) // 200 + 1].to_pylist()
            votes = Counter(numbers.looks_like_number(value) for value in sample)
            self._text_is_dates = votes[False] > votes[True]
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


def on_clock(
    name: str, values: Sequence[Any], clock: Clock, options: ReadOptions, reading: str = ""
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
        usable = [r for r in readings.values() if r.valid.all() and r.dated == clock.dated]
        if reading in readings:
            usable = [r for r in usable if r is readings[reading]]
        if usable and all(np.array_equal(r.on(clock), usable[0].on(clock)) for r in usable):
            if clock.dated and clock.timezone is None and np.any(usable[0].zoned):
                raise InputError(f"{name} has a UTC offset and the times have none. Set timezone=.")
            return usable[0].on(clock)
    wanted = "a date like 2018-03-31 or 2018-03-31T14:00" if clock.dated else "a finite number"
    raise InputError(f"{name} must be {wanted}, as the times are; not {values[0]!r}.")
