"""Dates written as text, a column at a time.

Arrow's strptime reads 30 February as 2 March and has no fractions of a second, so fields are
cut out by regular expressions and checked here.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.events.parsing import date_patterns, repairs, words
from hawkes_dist.events.parsing.instants import AGAINST, Instants, Repair

Fields = dict[str, np.ndarray]  # int64, and -1 where the text has no such field

_YEAR_ONE = np.datetime64("0001-01-01", "s").astype(np.int64)
_WORDY = r"\d.*\pL|\pL.*\d"
_MONTHS = pa.array(words.MONTHS)


def guessed(text: pa.Array, timezone: str | None) -> dict[str, Instants]:
    """Each way that the column can be read: one, or one for each order of day and month."""
    if (instants := _by_arrow(text)) is not None:
        return {"": instants}
    fields, read = _in_any_language(text, _guessed_fields, date_patterns.is_usual, timezone)
    if "first" not in fields:
        return {"": _with_century(fields, read)}
    unordered, first, second = fields["first"] >= 0, fields["first"], fields["second_field"]

    def ordered(**parts: np.ndarray) -> Fields:
        return fields | {n: np.where(unordered, v, fields.get(n, -1)) for n, v in parts.items()}

    orders = {
        "month first": ordered(month=first, day=second),
        "day first": ordered(month=second, day=first),
    }
    read_as = _with_swap if (read & ~unordered).any() else _with_century
    readings = {name: read_as(each, read) for name, each in orders.items()}
    if (short := ~unordered | (fields["short_year"] > 0))[unordered].any():
        year_first = ordered(year=_full_year(first), month=second, day=fields["year"] % 100)
        readings["year first"] = _with_century(year_first, read & short)
    return readings


def formatted(text: pa.Array, time_format: str, timezone: str | None) -> Instants:
    """Dates in a strptime format. One with no date means times within a single day."""
    pattern = date_patterns.of_format(time_format)
    cut, fits = partial(_fields, patterns=[pattern]), re.compile(pattern).fullmatch
    fields, read = _in_any_language(text, cut, fits, timezone)
    defaults = {"year": 1970, "month": 1, "day": 1}
    return _with_century({n: np.full(len(text), v) for n, v in defaults.items()} | fields, read)


def _in_any_language(
    text: pa.Array,
    cut: Callable[[pa.Array], tuple[Fields, np.ndarray]],
    fits: words.Fits,
    timezone: str | None,
) -> tuple[Fields, np.ndarray]:
    fields, read = cut(text)
    if read.all() or not pc.any(pc.match_substring_regex(text.filter(~read), _WORDY)).as_py():
        return fields, read
    english = words.in_english(text, fits, timezone)
    return (fields, read) if english is None else cut(english)


def _guessed_fields(text: pa.Array) -> tuple[Fields, np.ndarray]:
    """Either side of the first colon has few distinct values, however many rows there are."""
    halves = pc.split_pattern(text, ":", max_splits=1)
    offsets, pieces = halves.offsets.to_numpy(), halves.values
    timed = np.diff(offsets) == 2
    left, right = (
        pc.dictionary_encode(pieces.take(places)) for places in (offsets[:-1], offsets[1:] - 1)
    )
    date, date_read = _fields(left.dictionary, date_patterns.BEFORE_COLON)
    clock, clock_read = _fields(right.dictionary, [date_patterns.AFTER_COLON])
    by_left, by_right = left.indices.to_numpy(), right.indices.to_numpy()
    fields = {name: values[by_left] for name, values in date.items()}
    for name, values in clock.items():
        fields[name] = np.where(
            timed & (values[by_right] >= 0), values[by_right], fields.get(name, -1)
        )
    has_clock = clock_read[by_right] & (fields.get("hour", 0) >= 0)
    return fields, date_read[by_left] & (~timed | has_clock)


def _with_century(fields: Fields, read: np.ndarray) -> Instants:
    instants = _assemble(fields, read)
    if "short_year" not in fields:
        return instants
    if not (ahead := (fields["short_year"] > 0) & repairs.in_the_future(fields["year"])).any():
        return instants
    earlier = _assemble(fields | {"year": fields["year"] - 100 * ahead}, read)
    return replace(instants, repair=Repair(repairs.CENTURY, {"the future"}, earlier))


def _with_swap(fields: Fields, read: np.ndarray) -> Instants:
    """For a mix of dates and text. A spreadsheet that expects the other order of day and month
    makes dates of all the cells that it can, which are those whose day is 12 or less."""
    is_text = fields["first"] >= 0
    if ((fields["day"] > 12) != is_text)[read].any():
        instants = _with_century(fields, read)
        return replace(instants, repair=instants.repair or Repair(repairs.SWAPPED, {AGAINST}))
    month, day = fields["month"], fields["day"]
    back = {"month": np.where(is_text, month, day), "day": np.where(is_text, day, month)}
    repair = Repair(repairs.SWAPPED, {"dates", "text"}, _assemble(fields | back, read))
    return replace(_assemble(fields, read), repair=repair)


def _by_arrow(text: pa.Array) -> Instants | None:
    """A column that is all ISO 8601, and all with zones or all without. That cast is strict."""
    if text.null_count or not len(text):
        return None
    for (unit, per_second), zone in product([("us", 10**6), ("ns", 10**9)], [None, "UTC"]):
        try:
            text[:8].cast(pa.timestamp(unit, zone))  # a long column is slow to fail
            ticks = text.cast(pa.timestamp(unit, zone)).cast(pa.int64()).to_numpy()
        except pa.ArrowInvalid:
            continue
        seconds = ticks // per_second
        nanoseconds = (ticks - seconds * per_second) * (1e9 / per_second)
        return Instants(seconds, nanoseconds, seconds >= _YEAR_ONE, np.full(len(text), bool(zone)))
    return None


def _fields(text: pa.Array, patterns: list[str]) -> tuple[Fields, np.ndarray]:
    text = pc.replace_substring_regex(pc.ascii_lower(text), "[\u00a0\u202f]", " ")
    fields: Fields = {}
    unread = np.arange(len(text))
    for pattern in patterns:
        found = pc.extract_regex(text.take(unread), f"^(?:{pattern})$")
        matched = found.is_valid().to_numpy(zero_copy_only=False)
        found = found.filter(matched)
        rows = unread[matched]
        unread = unread[~matched]
        for name in [field.name for field in found.type] if len(rows) else []:
            for field, values in _numbers(name, found.field(name)).items():
                if values.max() >= 0:
                    fields.setdefault(field, np.full(len(text), -1))[rows] = values
    read = np.ones(len(text), bool)
    read[unread] = False
    return fields, read


def _numbers(name: str, text: pa.Array) -> Fields:
    length = pc.binary_length(text).to_numpy()
    if name == "name":
        return {"month": pc.index_in(text, _MONTHS).to_numpy().astype(np.int64) + 1}
    if name.startswith("packed_"):
        return _unpacked(name.removeprefix("packed_"), text)
    if (name := name.removeprefix("early_")) in ("noon", "sign", "zone"):
        marked = pc.is_in(text, pa.array(["p", "-"])).to_numpy(zero_copy_only=False)
        return {name: np.where(length > 0, marked, -1)}
    if name == "fraction":
        text = pc.utf8_slice_codeunits(pc.ascii_rpad(text, 9, "0"), 0, 9)
    values = np.where(length > 0, pc.ascii_lpad(text, 1, "0").cast(pa.int64()).to_numpy(), -1)
    if name == "year":
        return {
            name: np.where(length == 2, _full_year(values), values),
            "short_year": np.where(length > 0, length == 2, -1),
        }
    return {name: values}


def _unpacked(letters: str, digits: pa.Array) -> Fields:
    """Fields with nothing between them, as in %H%M. A spreadsheet drops their leading zeros."""
    parts = [date_patterns.DIGITS[letter] for letter in letters]
    width = sum(size for _, size in parts)
    if letters.endswith("f"):  # which has any length, so only the other rows show what was lost
        longest = pc.max(pc.binary_length(digits)).as_py()
        has_zeros = letters[0] == "Y" or pc.any(pc.starts_with(digits, "0")).as_py()
        width = longest if width - longest in (0, 3, 6) and not has_zeros else 0
    fields: Fields = {}
    digits, start = pc.ascii_lpad(digits, width, "0"), 0
    for name, size in parts:
        fields |= _numbers(name, pc.utf8_slice_codeunits(digits, start, start + size))
        start += size
    return fields


def _full_year(year: np.ndarray) -> np.ndarray:
    return year + np.where(year < 69, 2000, 1900)


def _assemble(fields: Fields, read: np.ndarray) -> Instants:
    def field(name: str) -> np.ndarray:
        return np.maximum(fields[name], 0) if name in fields else np.zeros(1, np.int64)

    year, month, day, hour = map(field, ("year", "month", "day", "hour"))
    valid = read & (year >= 1) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0)
    low = months.min(initial=0)
    firsts = (
        np.arange(low, months.max(initial=0) + 14).astype("M8[M]").astype("M8[D]").astype(np.int64)
    )
    days = firsts[months - low] + day - 1
    if "day_of_year" in fields:
        days = days + fields["day_of_year"] - 1
        valid &= fields["day_of_year"] >= 1
    valid &= days < firsts[months - low + (12 if "day_of_year" in fields else 1)]
    if "noon" in fields:
        valid &= (fields["noon"] < 0) | (hour <= 12)
        hour = np.where(fields["noon"] < 0, hour, hour % 12 + 12 * fields["noon"])
    clock = hour * 3600 + field("minute") * 60 + field("second")
    valid &= (clock <= 86400) & (field("minute") < 60) & (field("second") <= 60)
    valid &= (field("east") <= 14) & (field("east_minutes") < 60)
    east = (field("east") * 3600 + field("east_minutes") * 60) * (1 - 2 * field("sign"))
    zoned = np.broadcast_to(fields.get("zone", -1) >= 0, len(read))
    return Instants(
        days * 86400 + clock - east, field("fraction") + np.zeros(len(read)), valid, zoned
    )
