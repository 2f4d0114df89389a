"""Finding the table among rows of text: its header, and its first row of data."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field

from hawkes_dist.events.ledger import BLANK, COMMENT, HEADER, TITLE
from hawkes_dist.events.parsing.numbers import looks_like_number
from hawkes_dist.events.parsing.times import looks_like_time
from hawkes_dist.options.read_options import ReadOptions, as_list

TIME_NAMES = {
    *("time", "times", "timestamp", "datetime", "date", "t", "ts", "eventtime", "createdat"),
    *("seconds", "minutes", "hours", "days"),
}
_NEARLY_TIME = re.compile(r"\d+([-/.:]\d|$)")
_CLOCK = re.compile(r"\d\d?:\d\d.*")


@dataclass
class Layout:
    columns: list[str]  # "0", "1", ... where there is no header
    first_row: int  # of data
    above: Counter[str]  # what the rows before it are, for the ledger
    timed_columns: set[int]  # those that usually hold a number or a time
    sample: list[list[str]]  # the first rows of data
    notes: list[str] = field(default_factory=list)
    why_unnamed: str = ""  # if there is a header whose names could not be used
    like_events: int = 0  # of the titles and comments above the data

    def could_be_event(self, row: list[str], options: ReadOptions) -> bool:
        """Whether a title, or a comment without its mark, has a time wherever the data do."""
        cells = _uncommented([cell.strip() for cell in row])
        is_timed = self.timed_columns and self.timed_columns <= _timed(cells, options)
        return bool(is_timed) and (len(cells) == len(self.columns) or not is_comment(row))


def name_key(name: str) -> str:
    """Headers match whatever their case, spacing or underscores."""
    return re.sub(r"[\s_\ufeff\u200b-]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_marked(cell: str) -> bool:
    return cell.lstrip().startswith(("#", "%"))


def is_lone_mark(cell: str) -> bool:
    return is_marked(cell) and not cell.strip("#% ")


def is_comment(row: list[str]) -> bool:
    """At first sight. A hashtag in a row that has a time is a label.

    A row as wide as the table gets a second look, by its time alone: see `io.comments`.
    """
    if not row or not is_marked(row[0]):
        return False
    return not (re.match(r"\s*[#%]\w", row[0]) and any(map(looks_like_time, row[1:])))


def usual_width(rows: list[list[str]]) -> tuple[int, float]:
    """The usual number of cells, and the share of the later rows that have it."""
    filled = [row for row in rows if any(cell.strip() for cell in row)]
    filled = [row for row in filled if not is_comment(row)] or filled
    widths = Counter(len(row) for row in filled[len(filled) // 3 :])
    width = max(widths, key=lambda size: (widths[size], size), default=0)
    return width, widths[width] / max(widths.total(), 1)


def signs_of_table(rows: list[list[str]], options: ReadOptions) -> tuple[bool, bool]:
    """Whether the header that is expected is there, and whether some column holds times."""
    width, wanted = usual_width(rows)[0], _wanted(options)
    full = [row for row in rows if len(row) == width]
    wide = [row for row in rows if len(row) >= width] if len(wanted) > 1 else full
    headers = ({name_key(cell) for cell in row} for row in wide[:20])
    named = any(wanted <= names if wanted else names & TIME_NAMES for names in headers)
    last = full[-20:]
    timed = Counter(column for row in last for column in _timed(row, options))
    return named, max(timed.values(), default=0) >= len(last) / 2


def find_layout(rows: list[list[str]], options: ReadOptions) -> Layout:
    """Titles and comments come first, then the header if there is one, then the data."""
    rows = [[cell.strip() for cell in row] for row in rows]
    survey = _Survey(rows, options)
    header = survey.header()
    first = survey.first_without_header() if header is None else header + 1
    above = Counter(HEADER if n == header else _kind(rows[n]) for n in range(first) if rows[n])
    sample = [row for row in rows[first:] if len(row) == survey.width]
    found = Layout(_positions(survey.width), first, above, survey.timed_columns, sample)
    if header is not None:
        survey.name_columns(found, _uncommented(rows[header]))
    elif options.header is None and _is_numbered_header(sample):
        found.notes.append(
            "The first row was read as an event. If it is a header that numbers the columns, as "
            "pandas writes one, set header=true."
        )
    skipped = (row for n, row in enumerate(rows[:first]) if n != header or is_comment(row))
    found.like_events = sum(found.could_be_event(row, options) for row in skipped)
    return found


class _Survey:
    """Which of the rows have times in them, and so where the data seem to begin."""

    def __init__(self, rows: list[list[str]], options: ReadOptions) -> None:
        self._rows, self._options = rows, options
        self.width = usual_width(rows)[0]
        self._full = [n for n, row in enumerate(rows) if len(row) == self.width and any(row)]
        self._timed = {n: _timed(rows[n], options) for n in self._full}
        usual = Counter(column for timed in self._timed.values() for column in timed)
        self.timed_columns = {c for c, count in usual.items() if count >= max(usual.values()) / 2}
        self._first = self._first_data_row()
        self._body = [rows[n] for n in self._full if n >= self._first]
        filled = (column + 1 for row in self._body for column, cell in enumerate(row) if cell)
        self._used = max(filled, default=self.width)  # columns, without the empty ones at the end
        # R numbers its rows, and leaves that column out of the header.
        numbers = [row[0] for row in self._body]
        self._numbered = len(numbers) > 1 and numbers == _positions(len(numbers) + 1)[1:]

    def header(self) -> int | None:
        if self._options.header is False:
            return None
        wanted = _wanted(self._options)
        for number, row in enumerate(self._rows):
            if wanted and wanted <= set(map(name_key, row)):
                return number
        likely = self._likely_header()
        if likely is None and self._options.header:
            return next((n for n in self._full if n >= self.first_without_header()), None)
        return likely

    def first_without_header(self) -> int:
        if self._options.header is False:
            meant = (n for n, row in enumerate(self._rows) if any(row) and not is_comment(row))
            first = next(meant, 0)
        else:
            first = self._first if self._body else 0
        # Rows such as "# 1,2024-03-13" are data, unless the first column is one of numbers.
        while 0 not in self.timed_columns and self._has_time(first - 1):
            first -= 1
        return first

    def name_columns(self, found: Layout, names: list[str]) -> None:
        width = self.width
        if len(names) == width - 1 < self._used and self._numbered:
            names = ["", *names]
        elif len(names) < self._used:
            counts = f"The header has {len(names)} names, and the rows have {self._used} cells"
            if not self._ends_in_a_list(len(names)):
                found.why_unnamed = f"{counts}, so there is no telling which is which."
                return
            found.notes.append(f"{counts}. The last name was taken for a list of numbers.")
            names = [*names[:-1], *found.columns[len(names) - 1 :]]
        if not any(names[width:]):
            names = names[:width]
        found.columns = names + [""] * (width - len(names))

    def _ends_in_a_list(self, names: int) -> bool:
        """As in JODIE's files. One cell too many could as well be row names or a decimal comma."""
        tails = (cell for row in self._body[:20] for cell in row[names - 1 : self._used])
        return names > 1 and self._used > names + 1 and all(map(looks_like_number, tails))

    def _has_time(self, number: int) -> bool:
        return bool(self._timed.get(number, set()) & self.timed_columns)

    def _first_data_row(self) -> int:
        rows = self._rows
        data = (n for n in self._full if self._has_time(n) and not self._is_preamble(n))
        first = next(data, len(rows))
        # Rows just above with a time, or a broken one, in its place are faulty data and not titles.
        while 0 < first < len(rows) and len(above := rows[first - 1]) > 1 and not is_comment(above):
            cells = [above[column] for column in self.timed_columns if column < len(above)]
            if not any(map(_NEARLY_TIME.match, cells)):
                break
            first -= 1
        first = self._first_of_a_log(first)
        if first < len(rows) - 1 and self._numbers_dated_columns(rows[first], rows[first + 1]):
            first += 1
        return first

    def _first_of_a_log(self, first: int) -> int:
        """A log's lines have any width, and some have no time. Dates above `first` begin it, unless
        a header comes between."""
        rows, names = self._rows, TIME_NAMES | _wanted(self._options)
        usual = rows[first] if first < len(rows) else []
        dated = {
            c for c in self.timed_columns if c < len(usual) and not looks_like_number(usual[c])
        }
        for number in reversed(range(first if dated else 0)):
            row = rows[number]
            if len(row) == self.width and names & set(map(name_key, row)):
                break
            if 1 < len(row) != self.width and dated <= _timed(row, self._options):
                first = number
        return first

    def _numbers_dated_columns(self, row: list[str], below: list[str]) -> bool:
        """Whether this is pandas' "0,1" above dates, where it cannot be a time."""
        dated = (cell for cell in below if not looks_like_number(cell))
        return _numbers_its_columns(row) and any(map(looks_like_time, dated))

    def _is_preamble(self, n: int) -> bool:
        """A row such as "Exported, 2024-01-31" above the header, or a comment with a number."""
        rows, timed = self._rows, self._timed
        later = [m for m in self._full if m > n][:5]
        if is_comment(rows[n]) and not any(is_comment(rows[m]) for m in later[3:]):
            return True
        if any(not timed[m] and all(rows[m]) for m in self._full if m < n):  # a header came first
            return False
        return n < 10 and any(not timed[m] and all(rows[m]) and not any(rows[m - 1]) for m in later)

    def _likely_header(self) -> int | None:
        """The fullest row above the data. Among equals, one that follows a blank or a comment."""
        rows = self._rows[: self._first]
        narrowest = min(self._used, self.width - 1 if self._numbered else self.width)
        widest = max([self.width, *map(len, self._rows[self._first :])])
        merits = {}
        for number, row in enumerate(rows):
            names = _uncommented(row)
            # A title that a spreadsheet padded has only its first cell.
            is_title = not any(names[1:]) and not (len(names) == 1 and names[0])
            if (
                narrowest <= len(names) <= (self.width if is_comment(row) else widest)
                and not is_title
                and not self._is_event(number)
            ):
                merits[number] = not is_comment(row), sum(map(bool, names))
        best = max(merits.values(), default=None)
        equals = [number for number, merit in merits.items() if merit == best]
        opening = [n for n in equals if n and (not any(rows[n - 1]) or is_comment(rows[n - 1]))]
        return next(iter(opening[-1:] or equals[:1]), None)

    def _is_event(self, number: int) -> bool:
        """Whether a row that passed for a title or a comment has a time after all."""
        row, asked = self._rows[number], [str(column) for column in as_list(self._options.time)]
        if is_comment(row):
            return self._has_time(number)
        if len(asked) < 2 or not all(c.isdecimal() and int(c) < len(row) for c in asked):
            return False
        return looks_like_time(" ".join(row[int(c)] for c in asked), self._options.time_format)


def _wanted(options: ReadOptions) -> set[str]:
    return {name_key(name) for name in options.column_names if not name.isdigit()}


def _timed(row: list[str], options: ReadOptions) -> set[int]:
    return {
        column
        for column, cell in enumerate(row)
        if looks_like_time(cell, options.time_format) or _CLOCK.fullmatch(cell)
    }


def _kind(row: list[str]) -> str:
    if not any(row):
        return BLANK
    return COMMENT if is_marked(row[0]) else TITLE


def _positions(count: int) -> list[str]:
    return [str(column) for column in range(count)]


def _numbers_its_columns(row: list[str]) -> bool:
    names = row[1:] if len(row) > 1 and not row[0] else row  # pandas leaves its index unnamed
    return names == _positions(len(names))


def _is_numbered_header(sample: list[list[str]]) -> bool:
    """A lone 0 is an ordinary first time, unless it is not written as the others are."""
    if len(sample) < 2 or not _numbers_its_columns(sample[0]):
        return False
    return len(sample[0]) > 1 or all("." in row[0] for row in sample[1:])


def _uncommented(row: list[str]) -> list[str]:
    if not is_comment(row):
        return row
    return row[1:] if is_lone_mark(row[0]) else [row[0].lstrip("#% "), *row[1:]]
