"""Rows that are shorter or longer than their table, and can be read all the same.

A row may leave off its empty last cells, and a last cell of free text may hold the separator.
Neither moves the cells before them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from hawkes_dist.errors import counted
from hawkes_dist.events.parsing.numbers import looks_like_number
from hawkes_dist.io.formats.layout import Layout


class RaggedRows:
    def __init__(self, layout: Layout, columns: list[int], blanks: bool) -> None:
        """`columns` are those that are read. Between `blanks`, an empty cell leaves no trace."""
        self._width, self._needed = len(layout.columns), max(columns, default=0) + 1
        kinds = [
            {_kind(row[column]) for row in layout.sample if column < len(row)}
            for column in range(self._width)
        ]
        self._kinds = kinds[: self._needed]
        unused = [each for column, each in enumerate(self._kinds) if column not in columns]
        could_split_early = not blanks and any("text" in each for each in unused)
        has_free_text = any("text" in each for each in kinds[self._needed :])
        self._may_be_long = has_free_text and not could_split_early
        numbers_meet = kinds[self._needed - 1 : self._needed + 1] == [{"number"}] * 2
        self._may_be_short = not (blanks and numbers_meet and self._needed > 1)
        self._is_cut_off = False
        self._count, self._first_line = 0, 0

    def can_read(self, cells: list[str]) -> bool:
        """A cell that is lost or split earlier on shows in the kinds of those that follow it."""
        if len(cells) < self._needed + self._is_cut_off:
            return False
        if len(cells) < self._width and not self._may_be_short:
            return False
        if any(cells[self._width :]) and not self._may_be_long:
            return False
        pairs = zip(map(_kind, cells), self._kinds, strict=False)
        return all(kind in usual or kind == "empty" or not usual for kind, usual in pairs)

    def watching(self, lines: Iterable[str]) -> Iterator[str]:
        """A file that ends within a line may end within a cell."""
        for line in lines:
            self._is_cut_off = line[-1] not in "\r\n"
            yield line

    def add(self, cells: list[str], line: int) -> list[str]:
        self._count, self._first_line = self._count + 1, self._first_line or line
        return cells

    def notes(self, name: str) -> list[str]:
        note = (
            f"{name.rpartition('/')[2]} has {counted(self._count, 'row')} with more or fewer than "
            f"{self._width} cells, first on line {self._first_line}. Cells were counted from the "
            "left, which is right if only the last ones are missing or hold free text."
        )
        return [note] if self._count else []


def _kind(cell: str) -> str:
    if not (cell := cell.strip()):
        return "empty"
    return "number" if looks_like_number(cell) else "time" if cell[0].isdigit() else "text"
