"""Finding the table in a sheet of text: its separator, its header and its first row."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections import Counter
from itertools import islice
from typing import NamedTuple

from hawkes_dist.data.limits import LONGEST_LINE
from hawkes_dist.data.times import looks_like_time

SAMPLE_ROWS = 200
WHITESPACE = " "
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
    reader, rows, before = csv.reader(lines, delimiter=separator, skipinitialspace=True), [], 0
    for row in islice(reader, SAMPLE_ROWS):
        rows.append((row, before))
        before = reader.line_num
    return rows


def is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].lstrip().startswith(("#", "%"))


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
        scores[separator] = share * (width > 1)
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else None


def find_layout(rows: list[list[str]], named: list[str]) -> Layout:
    """Titles and comments come first, then the header if there is one, then the data."""
    rows = [[cell.strip() for cell in row] for row in rows]
    width, wanted = _width(rows)[0], {name_key(name) for name in named if not name.isdigit()}
    timed = [
        {i for i, cell in enumerate(row) if looks_like_time(cell) or _CLOCK.fullmatch(cell)}
        for row in rows
    ]
    full = [n for n, row in enumerate(rows) if len(row) == width and any(row)]
    usual = Counter(column for n in full for column in timed[n])
    steady = {column for column, count in usual.items() if count >= max(usual.values()) / 2}
    data = [n for n in full if timed[n] & steady and not _is_preamble(rows, timed, full, n)]
    first = data[0] if data else len(rows)
    headers = [n for n in range(len(rows)) if wanted and wanted <= set(map(name_key, rows[n]))]
    if not headers:
        filled = {n: sum(map(bool, _uncommented(rows[n]))) for n in range(first)}
        fitting = [n for n in filled if len(_uncommented(rows[n])) == width or n in full]
        fitting = [n for n in fitting if filled[n] > max(width / 2 - 1, width > 1)]
        # The fullest row; among equals the last, as titles stand above headers.
        ranked = sorted(
            fitting, key=lambda n: (not is_comment(rows[n]), min(filled[n], width)), reverse=True
        )
        headers = _last_of_titles(rows, ranked, filled) if data else ranked
    if not headers:
        return Layout([str(column) for column in range(width)], first if data else 0, False)
    names = _uncommented(rows[headers[0]]) if is_comment(rows[headers[0]]) else rows[headers[0]]
    names = names[:width] if not any(names[width:]) else names
    return Layout(names + [""] * (width - len(names)), headers[0] + 1, True)


def _is_preamble(rows: list[list[str]], timed: list[set[int]], full: list[int], n: int) -> bool:
    """A row such as "Exported, 2024-01-31" above the header, or a comment with a number in it."""
    later = [m for m in full if m > n][:5]
    if is_comment(rows[n]) and not any(is_comment(rows[m]) for m in later[3:]):
        return True
    if any(not timed[m] and all(rows[m]) for m in full if m < n):  # there is a header already
        return False
    return n < 10 and any(not timed[m] and all(rows[m]) and not any(rows[m - 1]) for m in later)


def _last_of_titles(rows: list[list[str]], ranked: list[int], filled: dict[int, int]) -> list[int]:
    """Of equally full rows, the one after the last blank row or comment, else the first."""
    equals = [
        n
        for n in ranked
        if (filled[n], is_comment(rows[n])) == (filled[ranked[0]], is_comment(rows[ranked[0]]))
    ]
    opening = [n for n in equals if n and (not any(rows[n - 1]) or is_comment(rows[n - 1]))]
    return opening[-1:] or equals[:1]


def _uncommented(row: list[str]) -> list[str]:
    if not is_comment(row):
        return row
    return [row[0].lstrip("#% "), *row[1:]] if row[0].lstrip("#% ") else row[1:]
