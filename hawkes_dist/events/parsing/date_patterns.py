"""How dates are written, as regular expressions for text in lower case.

Both Python and Arrow run them. Each group is named for the field that it holds.
"""

from __future__ import annotations

import re
from functools import cache

from hawkes_dist.errors import InputError
from hawkes_dist.events.parsing import words

_NAME = rf"(?P<name>{'|'.join(words.MONTHS)})[a-z]{{0,6}}\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
_NOON = r"(?P<noon>[ap])\.?\s?m\.?"
_OFFSET = r"(?:utc|gmt)?(?P<sign>[+-])(?P<east>\d\d?):?(?P<east_minutes>\d\d)?"
_ZONE = rf"(?:(?P<zone>z|utc|gmt|{_OFFSET})|{words.WALL_CLOCK})"
_FRACTION = r"(?:[.,](?P<fraction>\d*))?"
_HOUR = (
    r"(?:(?:t|\.?,?\s+(?:at\s+)?)(?:(?P<early_noon>[ap])m\.?\s*)?"
    rf"(?P<hour>\d\d?)(?:\s*{_NOON})?)?"
)
# Fortran pads a field with a blank, and not with a zero.
_DATES = [
    r"(?P<year>\d{4})[-/.]\s?(?P<month>\d\d?)[-/.]\s?(?P<day>\d\d?)",
    r"(?P<first>\d\d?)[-/.]\s?(?P<second_field>\d\d?)[-/.]\s?" + _YEAR,
    rf"{_DAY}(?: de )?[-/.\s]*{_NAME}(?: del? )?[-/,\s]*{_YEAR}",
    rf"{_NAME}[-/\s]*{_DAY}(?:[-/,\s]+(?P<year>\d{{4}}))?",
    rf"(?P<year>\d{{4}})\.?[-/\s]{_NAME}[-/\s]{_DAY}",
]
BEFORE_COLON = [_WEEKDAY + date + _HOUR for date in _DATES] + [
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)t(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?"
    rf"{_FRACTION}{_ZONE}?"
]
AFTER_COLON = (
    rf"\s?(?P<minute>\d\d?)(?::\s?(?P<second>\d\d?){_FRACTION})?"
    rf"\s*(?:{_NOON})?\s*{_ZONE}?(?:\s+(?P<year>\d{{4}}))?"
)
DIGITS = {  # each directive's field, and its full width
    **dict.fromkeys("de", ("day", 2)),
    **dict.fromkeys("HI", ("hour", 2)),
    "Y": ("year", 4),
    "y": ("year", 2),
    "m": ("month", 2),
    "j": ("day_of_year", 3),
    "M": ("minute", 2),
    "S": ("second", 2),
    "f": ("fraction", 9),
}
_OTHERS = {
    **dict.fromkeys("bB", _NAME),
    **dict.fromkeys("aA", "[a-z]+"),
    **dict.fromkeys("zZ", _ZONE),
    "p": _NOON,
    "%": "%",
}
_BEFORE = re.compile("|".join(re.sub(r"\?P<\w+>", "?:", f"(?:{each})") for each in BEFORE_COLON))
_AFTER = re.compile(AFTER_COLON)
# With x for any word. Other languages are slow to load, so only such text is looked up in them.
_SHAPE = re.compile(
    r"(x\W+)?(\d+[-/.] ?\d+[-/.] ?\d+\W+(x\W*)*\d+:[\d:.,]+"
    r"|\d\d?\W*(x\W*)+(\d\d){1,2}|\d{4}\W*(x\W*)+\d\d?|x\W+\d\d?\W+(\d\d){1,2})"
    r"(\W+(x\W*)*\d+:[\d:.,]+)?(\s*x\.?){0,3}( \d{4})?"
)


def is_usual(text: str) -> bool:
    """Whether it is a date in English that needs no format."""
    before, colon, after = text.partition(":")
    return bool(_BEFORE.fullmatch(before)) and (not colon or bool(_AFTER.fullmatch(after)))


def looks_like_date(text: str) -> bool:
    if is_usual(text := re.sub("[\u00a0\u202f]", " ", text.strip().lower())):
        return True
    shape = re.sub(r"[^\d\s!-/:-@]+", "x", text) if len(text) < 64 else ""
    return bool("x" in shape and _SHAPE.fullmatch(shape)) and words.fits_in_some_language(
        text, is_usual
    )


@cache
def of_format(time_format: str) -> str:
    """From a strptime format. The seconds may have a fraction or not, whatever it says."""
    spelled = time_format.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S")
    spelled = re.sub(r"%S[.,]%f", "%S", spelled)
    fields = [DIGITS[letter][0] for letter in re.findall("%(.)", spelled) if letter in DIGITS]

    def translate(match: re.Match[str]) -> str:
        if not (part := match.group()).startswith("%"):
            return r"\s+" if part.isspace() else re.escape(part.lower())
        if match["digits"]:
            return _digits(part[1::2]) + _FRACTION * (part[-1] == "S" and "fraction" not in fields)
        if part[1:] not in _OTHERS:
            known = " ".join(f"%{letter}" for letter in [*DIGITS, *_OTHERS])
            raise InputError(f"time_format has {part!r}. It may use {known}.")
        return _OTHERS[part[1:]]

    pattern = re.sub(rf"(?P<digits>(?:%[{''.join(DIGITS)}])+)|%.?|\s+|.", translate, spelled)
    groups = re.findall(r"\?P<(\w+)>", pattern)
    if "%" not in time_format or any(len(each) > len(set(each)) for each in (fields, groups)):
        raise InputError(
            f"time_format {time_format!r} is not a format. Give one like %d/%m/%Y %H:%M, or "
            "number, excel, unix_s, unix_ms, unix_us or unix_ns."
        )
    return pattern


def _digits(letters: str) -> str:
    """Fields that stand together are one number, which lacks at most its leading zeros."""
    (name, width), fixed = DIGITS[letters[0]], sum(DIGITS[n][1] for n in letters if n != "f")
    if letters[-1] == "f":
        count = f"{fixed + 1 - (fixed > 0)},"
    elif letters[0] == "Y" or letters == "y":
        count = f"{fixed}"
    else:
        count = f"{1 if letters[0] in 'HMS' else fixed - width + 1},{fixed}"
    if len(letters) == 1:
        return rf"\s?(?P<{name}>\d{{{count}}})"
    written_as_float = "" if letters[-1] in "Sf" else r"(?:\.0)?"
    return rf"\s*(?P<packed_{letters}>\d{{{count}}}){written_as_float}"
