"""Dates written as text, a column at a time.

Arrow's strptime reads 30 February as 2 March and has no fractions of a second, so fields are
cut out by regular expressions and checked here.
"""

from __future__ import annotations

import re
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.errors import InputError
from hawkes_dist.events.parsing.instants import Instants

Fields = dict[str, np.ndarray]  # int64, and -1 where the text has no such field

_YEAR_ONE = np.datetime64("0001-01-01", "s").astype(np.int64)
_MONTHS = pa.array("jan feb mar apr may jun jul aug sep oct nov dec".split())
_NAME = r"(?P<name>jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
_NOON = r"(?P<noon>[ap])\.?m\.?"
_ZONE = (
    r"(?P<zone>(?:z|utc|gmt)|(?:utc|gmt)?(?P<sign>[+-])(?P<east>\d\d?):?(?P<east_minutes>\d\d)?)"
)
_HOUR = rf"(?:(?:t|,?\s+(?:at\s+)?)(?P<hour>\d\d?)(?:\s*{_NOON})?)?"
_DATES = [
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<first>\d\d?)[-/.]\s?(?P<second_field>\d\d?)[-/.]\s?" + _YEAR,
    rf"{_DAY}[-/.\s]*{_NAME}[-/,\s]*{_YEAR}",
    rf"{_NAME}[-/\s]*{_DAY}(?:[-/,\s]+(?P<year>\d{{4}}))?",
    rf"(?P<year>\d{{4}})[-/\s]{_NAME}[-/\s]{_DAY}",
]
_LEFT = [_WEEKDAY + date + _HOUR for date in _DATES] + [
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)t(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?"
    rf"(?:[.,](?P<fraction>\d+))?{_ZONE}?"
]
_RIGHT = (
    r"(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    rf"\s*(?:{_NOON})?\s*{_ZONE}?(?:\s+(?P<year>\d{{4}}))?"
)
_DIRECTIVES = {
    **dict.fromkeys("de", r"\s?(?P<day>\d\d?)"),
    **dict.fromkeys("HI", r"(?P<hour>\d\d?)"),
    **dict.fromkeys("bB", _NAME),
    **dict.fromkeys("aA", "[a-z]+"),
    **dict.fromkeys("zZ", _ZONE),
    "Y": r"(?P<year>\d{4})",
    "y": r"(?P<year>\d\d)",
    "m": r"(?P<month>\d\d?)",
    "j": r"(?P<day_of_year>\d{1,3})",
    "M": r"(?P<minute>\d\d?)",
    "S": r"(?P<second>\d\d?)",
    "f": r"(?P<fraction>\d+)",
    "p": _NOON,
    "%": "%",
}
_ANY_DATE = re.compile("|".join(re.sub(r"\?P<\w+>", "?:", f"(?:{left})") for left in _LEFT))
_ANY_CLOCK = re.compile(_RIGHT)


def looks_like_date(text: str) -> bool:
    left, colon, right = text.strip().lower().replace("\u202f", " ").partition(":")
    return bool(_ANY_DATE.fullmatch(left)) and (not colon or bool(_ANY_CLOCK.fullmatch(right)))


def guessed(text: pa.Array) -> dict[str, Instants]:
    """Each way that the column can be read: one, or one for each order of day and month."""
    if (instants := _by_arrow(text)) is not None:
        return {"": instants}
    # Either side of the first colon has few distinct values, however many rows there are.
    halves = pc.split_pattern(text, ":", max_splits=1)
    offsets, pieces = halves.offsets.to_numpy(), halves.values
    timed = np.diff(offsets) == 2
    left, right = (
        pc.dictionary_encode(pieces.take(places)) for places in (offsets[:-1], offsets[1:] - 1)
    )
    date, date_read = _fields(left.dictionary, _LEFT)
    clock, clock_read = _fields(right.dictionary, [_RIGHT])
    by_left, by_right = left.indices.to_numpy(), right.indices.to_numpy()
    fields = {name: values[by_left] for name, values in date.items()}
    for name, values in clock.items():
        fields[name] = np.where(
            timed & (values[by_right] >= 0), values[by_right], fields.get(name, -1)
        )
    read = date_read[by_left] & (~timed | (clock_read[by_right] & (fields.get("hour", 0) >= 0)))
    if "first" not in fields:
        return {"": _assemble(fields, read)}
    unordered, first, second = fields["first"] >= 0, fields["first"], fields["second_field"]

    def ordered(**parts: np.ndarray) -> Fields:
        return fields | {n: np.where(unordered, v, fields.get(n, -1)) for n, v in parts.items()}

    short = ~unordered | (fields["short_year"] > 0)
    year_first = ordered(year=_full_year(first), month=second, day=fields["year"] % 100)
    return {
        "month first": _assemble(ordered(month=first, day=second), read),
        "day first": _assemble(ordered(month=second, day=first), read),
    } | ({"year first": _assemble(year_first, read & short)} if short[unordered].any() else {})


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


def formatted(text: pa.Array, time_format: str) -> Instants:
    """Dates in a strptime format. One with no date means times within a single day."""
    fields, read = _fields(text, [format_pattern(time_format)])
    defaults = {"year": 1970, "month": 1, "day": 1}
    return _assemble({n: np.full(len(text), v) for n, v in defaults.items()} | fields, read)


def format_pattern(time_format: str) -> str:
    """A regular expression for text in lower case."""

    def translate(match: re.Match[str]) -> str:
        if not match.group().startswith("%"):
            return r"\s+" if match.group().isspace() else re.escape(match.group().lower())
        if match.group()[1:] not in _DIRECTIVES:
            known = " ".join(f"%{letter}" for letter in _DIRECTIVES)
            raise InputError(f"time_format has {match.group()!r}. It may use {known}.")
        return _DIRECTIVES[match.group()[1:]]

    spelled = time_format.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S")
    pattern = re.sub(r"%.?|\s+|.", translate, spelled)
    if "%" not in time_format or len(names := re.findall(r"\?P<(\w+)>", pattern)) > len(set(names)):
        raise InputError(
            f"time_format {time_format!r} is not a format. Give one like %d/%m/%Y %H:%M, or "
            "number, excel, unix_s, unix_ms, unix_us or unix_ns."
        )
    return pattern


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
    if name in ("noon", "sign", "zone"):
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
