"""Finding the table in a sheet of text: its separator, its header and its first row."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections import Counter
from itertools import islice
from typing import Any, NamedTuple

from hawkes_dist.events.parsing.times import looks_like_time
from hawkes_dist.io.formats.quotes import stray_quote
from hawkes_dist.io.limits import LONGEST_LINE

SAMPLE_ROWS = 200
WHITESPACE = " "
_NEARLY_TIME = re.compile(r"\d+([-/.:]\d|$)")
_CLOCK = re.compile(r"\d\d?:\d\d.*")


class Layout(NamedTuple):
    columns: list[str]  # "0", "1", ... where there is no header
    first_row: int
    has_header: bool


def name_key(name: str) -> str:
    """Headers match whatever their case, spacing or underscores."""
    return re.sub(r"[\s_\ufeff\u200b-]+", "", unicodedata.normalize("NFKC", name).casefold())


def records(text: str, separator: str) -> list[tuple[list[str], int]]:
    """The first rows, each with the number of lines before it."""
    csv.field_size_limit(max(csv.field_size_limit(), 2 * LONGEST_LINE))
    lines = io.StringIO(text, newline="")
    if separator == WHITESPACE:
        cells = (re.findall(r'"[^"]*"|\S+', line) for line in islice(lines, SAMPLE_ROWS))
        return [([cell.strip('"') for cell in row], number) for number, row in enumerate(cells)]
    stray = 0 < (stray_quote([text.encode()], separator) or 0) < SAMPLE_ROWS
    quoting: Any = csv.QUOTE_NONE if stray else csv.QUOTE_MINIMAL
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, quoting=quoting)
    rows, before = [], 0
    for row in islice(reader, SAMPLE_ROWS):
        rows.append(([cell.strip('"') for cell in row] if stray else row, before))
        before = reader.line_num
    return rows


def is_comment(row: list[str]) -> bool:
    """A hashtag in a row that has a time is a label."""
    mark = row[0].lstrip() if row else ""
    tagged = re.match(r"[#%]\w", mark) and any(map(looks_like_time, row[1:]))
    return mark.startswith(("#", "%")) and not tagged


def _width(rows: list[list[str]]) -> tuple[int, float]:
    """The usual number of cells, and the share of the later rows that have it."""
    filled = [row for row in rows if any(cell.strip() for cell in row)]
    filled = [row for row in filled if not is_comment(row)] or filled
    widths = Counter(len(row) for row in filled[len(filled) // 3 :])
    width = max(widths, key=lambda size: (widths[size], size), default=0)
    return width, widths[width] / max(widths.total(), 1)


def find_separator(text: str) -> str | None:
    """None means that each line is one value."""
    lines = [line.strip().strip('"') for line in text.splitlines()[:SAMPLE_ROWS]]
    lines = [line for line in lines if line and not is_comment([line])]
    heading = [line for line in lines[:10] if not looks_like_time(line)]
    # "1,5" and "2014-03-15 12:00" are single times, unless a header says that they are two cells.
    if sum(map(looks_like_time, lines)) >= len(lines) / 2 > 0:
        spaced = heading and len(heading[-1].split()) == len(lines[-1].split()) > 1
        comma = "," in lines[-1] and (not heading or "," in heading[-1])
        if not (spaced or comma or re.fullmatch(r"\d+( \d+)+", lines[-1])):
            return None
    scores = {}
    for separator in ("\t", ";", "|", ",", WHITESPACE):
        width, share = _width([row for row, _ in records(text, separator)])
        if width > 1 and share >= 0.8:
            return separator
        scores[separator] = share if width > 1 else 0
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else None


def find_layout(rows: list[list[str]], named: list[str]) -> Layout:
    """Titles and comments come first, then the header if there is one, then the data."""
    rows = [[cell.strip() for cell in row] for row in rows]
    width = _width(rows)[0]
    wanted = {name_key(name) for name in named if not name.isdigit()}
    first = _first_data_row(rows, width)
    body = [row for row in rows[first:] if len(row) == width]
    used = max((i + 1 for row in body for i, cell in enumerate(row) if cell), default=width)
    numbered = len(body) > 1 and all(row[0] == str(n) for n, row in enumerate(body, 1))
    headers = [n for n in range(len(rows)) if wanted and wanted <= set(map(name_key, rows[n]))]
    headers = headers or _likely_headers(
        rows[:first], range(min(used, width - numbered), width + 1)
    )
    positions = [str(column) for column in range(width)]
    if not headers:
        return Layout(positions, first if body else 0, False)
    names = _uncommented(rows[headers[0]])
    if len(names) == width - 1 < used and numbered:  # R leaves its row numbers unnamed
        names = ["", *names]
    elif len(names) < used:  # there is no telling which columns the names belong to
        names = positions
    names = names[:width] if not any(names[width:]) else names
    return Layout(names + [""] * (width - len(names)), headers[0] + 1, True)


def _first_data_row(rows: list[list[str]], width: int) -> int:
    timed = [
        {i for i, cell in enumerate(row) if looks_like_time(cell) or _CLOCK.fullmatch(cell)}
        for row in rows
    ]
    full = [n for n, row in enumerate(rows) if len(row) == width and any(row)]
    usual = Counter(column for n in full for column in timed[n])
    steady = {column for column, count in usual.items() if count >= max(usual.values()) / 2}
    data = (n for n in full if timed[n] & steady and not _is_preamble(rows, timed, full, n))
    first = next(data, len(rows))
    # Rows just above with a time, or a broken one, in its place are faulty data and not titles.
    while 0 < first < len(rows) and len(above := rows[first - 1]) > 1 and not is_comment(above):
        if not any(_NEARLY_TIME.match(above[column]) for column in steady if column < len(above)):
            break
        first -= 1
    return first


def _likely_headers(rows: list[list[str]], widths: range) -> list[int]:
    """The fullest of the rows above the data.

    Among equals, one that follows a blank or a comment.
    """
    names = [_uncommented(row) for row in rows]
    merits = {
        n: (not is_comment(rows[n]), sum(map(bool, cells)))
        for n, cells in enumerate(names)
        # A title that a spreadsheet padded has only its first cell.
        if len(cells) in widths and (any(cells[1:]) or (len(cells) == 1 and cells[0]))
    }
    equals = [n for n in merits if merits[n] == max(merits.values())]
    opening = [n for n in equals if n and (not any(rows[n - 1]) or is_comment(rows[n - 1]))]
    return opening[-1:] or equals[:1]


def _is_preamble(rows: list[list[str]], timed: list[set[int]], full: list[int], n: int) -> bool:
    """A row such as "Exported, 2024-01-31" above the header, or a comment with a number in it."""
    later = [m for m in full if m > n][:5]
    if is_comment(rows[n]) and not any(is_comment(rows[m]) for m in later[3:]):
        return True
    if any(not timed[m] and all(rows[m]) for m in full if m < n):  # there is a header already
        return False
    return n < 10 and any(not timed[m] and all(rows[m]) and not any(rows[m - 1]) for m in later)


def _uncommented(row: list[str]) -> list[str]:
    if not is_comment(row):
        return row
    return [row[0].lstrip("#% "), *row[1:]] if row[0].lstrip("#% ") else row[1:]
