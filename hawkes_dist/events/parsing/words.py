"""The words in dates: months, weekdays and a.m./p.m. in other languages, and names of zones.

They are put into English and into offsets, so that one set of patterns reads every date.
"""

from __future__ import annotations

import re
import unicodedata
import zoneinfo
from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
LETTER = r"[^\W\d_]"
WALL_CLOCK = "~"  # in place of a name whose offset has changed, so that `timezone` decides
_LOCALES = (
    "en af ar bg ca cs da de de_AT el es es_MX et fa fi fr fr_CA he hi hr hu id is it ja ko lt lv "
    "ms nb nl pl pt ro ru sk sl sr sr_Latn sv sw th tr uk vi zh"
).split()
_NOT_IN_BABEL = {"de": {"mrz": "mar"}}  # as Windows writes it
_MOST_FORMS = 1000  # that are tried; 12 months on 7 weekdays, morning and afternoon, make 168
_ZONE_NAME = re.compile(r"(?<=\d)(\s*(?:[ap]\.?\s?m\.?\s+)?)([a-z]{3,5})(?=$|\s+\d{4}$)")

Fits = Callable[[str], Any]  # whether some text, in English and lower case, is written as wanted


class _Language(NamedTuple):
    english: dict[str, str]
    words: re.Pattern[str]
    weekday: re.Pattern[str]

    def translated(self, text: str) -> str:
        """The weekday goes first, since "mar" can be a Tuesday and a month in one date."""
        text = self.weekday.sub("mon", re.sub("[\u00a0\u202f]", " ", text.lower()))
        return self.words.sub(lambda word: self.english[word.group()], text)


def in_english(text: pa.Array, fits: Fits, timezone: str | None) -> pa.Array | None:
    """In the language in which most forms fit. None if several do, and they disagree."""
    forms = pc.replace_substring_regex(text, r"\d+", "0")
    examples = text.take(pc.index_in(pc.unique(forms)[:_MOST_FORMS], forms)).to_pylist()

    def translated(language: _Language, one: str) -> str:
        return _with_offset(language.translated(one), timezone)

    trials = [[translated(language, each) for each in examples] for language in _languages()]
    # Three letters tell a month, and "sept" fits as it is in a language that has only "sep".
    fitting = [
        [re.sub(r"([a-z]{3})[a-z]+", r"\1", each) if fits(each) else None for each in trial]
        for trial in trials
    ]
    best = min(fitting, key=lambda trial: trial.count(None))
    if not any(best) or any(t != best and t.count(None) == best.count(None) for t in fitting):
        return None
    language, distinct = _languages()[fitting.index(best)], pc.dictionary_encode(text)
    english = [translated(language, each) for each in distinct.dictionary.to_pylist()]
    return pa.array(english, pa.string()).take(distinct.indices)


def fits_in_some_language(text: str, fits: Fits) -> bool:
    if fits(text := _with_any_zone(text)):
        return True
    has_known_word = _every_word().search(text)
    return bool(has_known_word) and any(fits(each.translated(text)) for each in _languages())


def unsettled_zone(text: str, timezone: str | None) -> str | None:
    """The name of a zone in the text, if it stands for several offsets, as CST and IST do."""
    found = _ZONE_NAME.search(_with_offset(text.lower(), timezone))
    return found[2].upper() if found and found[2] in _offsets(None) else None


def form_of(text: str) -> str:
    """What is left of a time without all that one strptime format lets vary."""
    text = re.sub(r"(?<=:\d\d)[.,]\d+", "", _with_any_zone(text.lower()))
    text = re.sub(r"(?<=\d)[+-]\d\d:?\d\d$", "z", text)
    return re.sub(r"\s*\d+", "0", _every_word().sub("x", text))


def _with_any_zone(text: str) -> str:
    """UTC's letter in place of a zone's name, where only the form matters."""
    return _ZONE_NAME.sub(lambda at: f"{at[1]}z" if at[2] in _offsets(None) else at[0], text)


def _with_offset(text: str, timezone: str | None) -> str:
    def offset(found: re.Match[str]) -> str:
        own = _offsets(timezone).get(found[2], set()) if timezone else set()
        if len(meanings := own or _offsets(None).get(found[2], set())) == 1:
            return found[1] + next(iter(meanings))
        return found[1] + WALL_CLOCK if own else found.group()

    return _ZONE_NAME.sub(offset, text)


@cache
def _offsets(timezone: str | None) -> dict[str, set[str]]:
    """What each name has stood for this century, in one zone or in any."""
    known, offsets = zoneinfo.available_timezones(), defaultdict(set)
    for zone in map(zoneinfo.ZoneInfo, known if timezone is None else known & {timezone}):
        for year in range(2000, 2026, 4):
            for moment in (datetime(year, month, 1, tzinfo=zone) for month in (1, 7)):
                offsets[f"{moment:%Z}".lower()].add(f"{moment:%z}")
    return dict(offsets)


@cache
def _languages() -> list[_Language]:
    from babel import Locale

    return [_language(Locale.parse(name), _NOT_IN_BABEL.get(name, {})) for name in _LOCALES]


def _language(locale: Any, more: dict[str, str]) -> _Language:
    def names(table: Any, key: Any) -> set[str]:
        widths = (context[width] for context in table.values() for width in ("abbreviated", "wide"))
        return {_plain(width[key]) for width in widths if key in width}

    months = {name: MONTHS[n] for n in range(12) for name in names(locale.months, n + 1)}
    months = {name: month for name, month in months.items() if not re.search(r"\d", name)}
    starts = {(name[:3], month) for name, month in months.items() if name[:3] not in MONTHS}
    months = {s: month for s, month in starts if sum(s == t for t, _ in starts) == 1} | months
    halves = {name: half for half in ("am", "pm") for name in names(locale.day_periods, half)}
    english = {_without_accents(name): month for name, month in months.items()}
    english |= months | halves | more
    weekdays = _any_of(name for day in range(7) for name in names(locale.days, day))
    before_a_date = rf"(?=\.?,?\s+(\d{{4}}\W|\d\d?\W+({LETTER}|\d\d?\W)))"
    return _Language(
        english, re.compile(_any_of(english)), re.compile(f"^{weekdays}{before_a_date}")
    )


@cache
def _every_word() -> re.Pattern[str]:
    weekdays = "(mon|tue|wed|thu|fri|sat|sun)[a-z]*"
    words = _any_of(word for language in _languages() for word in language.english)
    return re.compile(rf"({words}|^{weekdays})\.?")


def _plain(name: str) -> str:
    return re.sub(r"\s", " ", name.lower()).rstrip(".")


def _without_accents(name: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", name))


def _any_of(words: Iterable[str]) -> str:
    longest_first = sorted(set(words), key=len, reverse=True)
    return f"(?<!{LETTER})(?:{'|'.join(map(re.escape, longest_first))})(?!{LETTER})"
