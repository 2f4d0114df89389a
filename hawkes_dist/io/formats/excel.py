"""Excel workbooks."""

from __future__ import annotations

import zipfile
from collections import Counter
from collections.abc import Iterator
from typing import Any

import fastexcel
import pyarrow as pa

from hawkes_dist.errors import InputError, listing
from hawkes_dist.events.ledger import SKIPPED
from hawkes_dist.events.parsing.times import looks_like_time
from hawkes_dist.io.files import Location
from hawkes_dist.io.formats import layout
from hawkes_dist.io.formats.table import SAMPLE_ROWS, Table, in_batches
from hawkes_dist.io.formats.text import too_large
from hawkes_dist.io.limits import LARGEST_DOCUMENT
from hawkes_dist.options.read_options import ReadOptions


class Workbook(Table):
    def __init__(self, location: Location, options: ReadOptions) -> None:
        if zipfile.is_zipfile(location.open()):
            if (
                sum(i.file_size for i in zipfile.ZipFile(location.open()).infolist())
                > LARGEST_DOCUMENT
            ):
                raise too_large(location)
        try:
            self._book = fastexcel.read_excel(location.read())
            heads = {name: self._head(name, options.skip_rows) for name in self._book.sheet_names}
        except fastexcel.FastExcelError as error:
            raise InputError(
                f"Cannot read {location} as a workbook: {error}. Save it as CSV."
            ) from None
        self._sheet = _choose_sheet(location, heads, options)
        found = layout.find_layout(heads[self._sheet], options)
        super().__init__(f"{location}, sheet {self._sheet!r}", found.columns)
        self._first = options.skip_rows + found.first_row
        self.notes, self.sample, self.why_unnamed = found.notes, found.sample, found.why_unnamed
        self.passed_over = Counter({SKIPPED: options.skip_rows}) + found.above
        self.like_events = found.like_events
        if len(heads) > 1 and options.sheet is None:
            self.notes.append(f"Read the sheet {self._sheet!r}. Choose another with sheet=.")

    def batches(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        try:
            table = self._load(self._sheet, skip_rows=self._first, schema_sample_rows=None)
        except fastexcel.FastExcelError:  # a column of mixed types
            table = self._load(self._sheet, skip_rows=self._first, dtypes="string")
        return in_batches([table.column(column) for column in columns])

    def locate(self, row: int) -> str:
        return super().locate(self._first + row)

    def _load(self, sheet: str, **settings: Any) -> Any:
        return self._book.load_sheet(sheet, header_row=None, **settings).to_arrow()

    def _head(self, sheet: str, skip_rows: int) -> list[list[str]]:
        size = skip_rows + SAMPLE_ROWS
        cells = self._load(sheet, skip_rows=0, n_rows=size, dtypes="string")
        return [[cell or "" for cell in row.values()] for row in cells.to_pylist()[skip_rows:]]


def _choose_sheet(
    location: Location, heads: dict[str, list[list[str]]], options: ReadOptions
) -> str:
    names = list(heads)
    if options.sheet is not None:
        fitting = [name for i, name in enumerate(names) if options.sheet in (name, i, str(i))]
    else:
        wanted = set(map(layout.name_key, options.column_names))
        filled = [n for n in names if sum(any(map(looks_like_time, row)) for row in heads[n]) > 1]
        fitting = [
            n for n in filled if any(wanted <= set(map(layout.name_key, row)) for row in heads[n])
        ]
        fitting = fitting or filled or names
    if len(fitting) != 1:
        raise InputError(
            f"{location} has the sheets {listing(names)}. Name the one with events, with sheet=."
        )
    return fitting[0]
