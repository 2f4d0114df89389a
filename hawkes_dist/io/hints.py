"""What nobody named, and would change the events: other columns, and the files' names."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from hawkes_dist.errors import listing
from hawkes_dist.events.ledger import are_few
from hawkes_dist.events.parsing.date_patterns import looks_like_date
from hawkes_dist.io.formats.layout import name_key
from hawkes_dist.io.formats.table import Table

_CLOCK = re.compile(
    r"\d\d?:[ \d]\d(:[ \d]\d([.,]\d+)?)?\s*([ap]\.?\s?m\.?)?\s*(z|[+-][\d:]+)?", re.I
)
_MIDNIGHT = re.compile(r"[t ]\s*(0?0:00(:00(\.0*)?)?z?|12:00(:00(\.0*)?)?\s*am)$", re.I)
_TIME_OF_DAY = re.compile(
    r"(event|origin|incident|occurrence|trade|local|utc|gmt)*"
    r"(time|timeofday|clock|hour|hora|ora|heure|zeit|uhrzeit|tijd)\W*(occ|occurred|local|utc|gmt)?\W*"
)
_FINER_PART = re.compile(
    r"(h+|hours?|hrs?|m[imn]|min(ute)?s?|s[cs]|sec(ond)?s?|(hh|hr)(m[imn])(ss)?|clock|time\w{0,4}"
    r"|[mun]s(ec)?s?|(milli|micro|nano)(s|secs?|seconds?)?|\w+(hour|minute|second))(utc|local)?"
)
_WHOLE = re.compile(r"\d+(\.0*)?")
_COUNT_NAMES = {"count", "counts", "n", "cases", "newcases", "events", "nevents", "incidents"}


def clock_columns(table: Table, unused: list[int]) -> list[int]:
    return _holding(
        table, unused, lambda cell: bool(_CLOCK.fullmatch(cell.removeprefix("1899-12-31 ")))
    )


def day_columns(table: Table, unused: list[int]) -> list[int]:
    """Those with dates and no time of day."""

    def is_day(cell: str) -> bool:
        return ":" not in (day := _MIDNIGHT.sub("", cell)) and looks_like_date(day)

    return _holding(table, unused, is_day)


def is_time_of_day(table: Table, column: int, day: int) -> bool:
    """Whether clock times can safely be joined to a date. A duration is written as they are."""
    is_named = _TIME_OF_DAY.fullmatch(name_key(table.columns[column]))
    rows = zip(table.first_cells(day), table.first_cells(column), strict=False)
    return bool(is_named) and all(clock for date, clock in rows if date)


def finer_columns(table: Table, unused: list[int], has_clock: bool) -> list[int]:
    """Those that may hold a part of the time that is finer than any chosen."""
    named = [c for c in unused if _FINER_PART.fullmatch(name_key(table.columns[c]))]
    numbers = _holding(table, named, lambda cell: bool(re.fullmatch(r"[\d.,:eE+]+", cell)))
    return sorted({*numbers, *([] if has_clock else clock_columns(table, unused))})


def holds_measurements(table: Table, column: int) -> bool:
    """Numbers with fractions, too many of which differ for them to be labels."""
    cells = [cell for cell in table.first_cells(column) if cell]
    are_numbers = all(re.fullmatch(r"[+-]?[\d.,]+(e[+-]?\d+)?", cell) for cell in cells)
    fractions = {cell for cell in cells if re.search(r"[.,]\d*[1-9]", cell)}
    return are_numbers and len(fractions) > min(len(cells) / 2, 10)


def on_counts(table: Table, unused: list[int], time: np.ndarray) -> Iterator[str]:
    """`time` has the first rows' times, in any unit."""
    if not _is_a_grid(time):
        unused = [c for c in unused if name_key(table.columns[c]) in _COUNT_NAMES]
    whole = _holding(table, unused, lambda cell: bool(_WHOLE.fullmatch(cell)))
    if names := [table.columns[c] for c in whole if _could_count(table.first_cells(c))]:
        yield (
            f"Each row was read as one event. If {listing(names, 3)} says how many a row stands "
            "for, name it with count=."
        )


def on_files(spans: list[tuple[float, float]]) -> Iterator[str]:
    """`spans` are of each file's first times. The parts of one record follow each other."""
    overlaps = [later[0] < earlier[1] for earlier, later in pairwise(sorted(spans))]
    if sum(overlaps) > len(overlaps) / 2:
        yield (
            f"The {len(spans):,} files cover the same times, and their events were pooled. If each "
            "file is a node or a sequence, set node=file or sequence=file."
        )


def _is_a_grid(time: np.ndarray) -> bool:
    """Whether nearly every step of a clock has the same number of rows. Months differ a little."""
    steps, rows = np.unique(time, return_counts=True)
    if len(steps) < 4:
        return False
    gaps = np.diff(steps)
    is_usual = np.abs(gaps / np.median(gaps) - 1) < 0.11
    return bool(min(is_usual.mean(), np.mean(rows == np.median(rows))) > 0.7)


def _could_count(cells: list[str]) -> bool:
    """Neither the rows' numbers nor a constant, though an outbreak begins with zeros."""
    values = np.array([float(cell) for cell in cells if _WHOLE.fullmatch(cell)])
    return not values.any() or not any(np.all(np.diff(values) == step) for step in (0, 1))


def _holding(table: Table, columns: list[int], fits: Callable[[str], bool]) -> list[int]:
    """A row of units or of totals must not change a guess, and is refused later."""
    filled = ((column, list(filter(None, table.first_cells(column)))) for column in columns)
    return [
        c for c, cells in filled if cells and are_few(sum(not fits(x) for x in cells), len(cells))
    ]
