"""CSV, TSV and whitespace tables."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from hawkes_dist.errors import InputError
from hawkes_dist.io.formats import layout
from hawkes_dist.io.formats.quotes import stray_quote
from hawkes_dist.io.formats.table import BATCH_ROWS, Table
from hawkes_dist.io.formats.text import BlockStream, Text, too_long
from hawkes_dist.io.limits import LONGEST_LINE
from hawkes_dist.options.read_options import ReadOptions

_NO_SEPARATOR = "\x1f"
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a]")
_COMMENT_LINE = re.compile(rb"^[ \t]*#(?:[ \t#][^\r\n]*|[^\d\r\n]*(?=\r?$))", re.MULTILINE)
_BLANKS_OUTSIDE_QUOTES = re.compile(rb'("[^"\n]*")|[ \t]+')


class Delimited(Table):
    def __init__(self, text: Text, options: ReadOptions) -> None:
        self._text, self._drops = text, options.bad_rows == "drop"
        head = text.head()
        if len(_CONTROL.findall(head[:4096])) > 2 + len(head[:4096]) / 50 or not head.strip():
            what = "is not a table in any known format" if head.strip() else "is empty"
            raise InputError(f"{text.location} {what}. Give CSV, Parquet, Feather, JSON or xlsx.")
        if re.match(r"(?:[`/#].*+\s++)++\[?\s*\{\s*\"", head):
            raise InputError(f"{text.location} is JSON with other text above it. Remove that text.")
        self._separator = options.separator or layout.find_separator(head) or _NO_SEPARATOR
        rows = layout.records(head, self._separator)
        found = layout.find_layout([row for row, _ in rows], options.column_names)
        super().__init__(str(text.location), found.columns)
        self.notes = text.notes
        lines = io.StringIO(head, newline="").readlines()
        self._skipped_lines = (
            rows[found.first_row][1] if found.first_row < len(rows) else len(lines)
        )
        self._skipped_bytes = len("".join(lines[: self._skipped_lines]).encode())
        self._spaced_quotes = f'{self._separator} "' in head
        self._faulty: list[str] = []
        self._lines = 0
        # Many tab-separated files never quote, and their text may start with a quotation mark.
        self._quoted = self._separator != "\t" or stray_quote(self._blocks(), "\t") is None
        if self._skipped_lines > found.has_header:
            self.notes.append(
                f"The table starts on line {self._skipped_lines + 1 - found.has_header}; "
                "the lines above it were skipped."
            )
        width = len(self.columns)
        if (
            self._separator == ","
            and not found.has_header
            and width == 2
            and options.separator is None
        ):
            if all(
                re.fullmatch(r"\d+,\d{3,}", ",".join(row))
                for row, _ in rows[found.first_row :]
                if row
            ):
                self.notes.append(
                    "The commas were read as separators. "
                    "If they are decimal commas, set separator=';'."
                )

    def batches(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        self.malformed, names = 0, [str(column) for column in columns]
        wanted = list(dict.fromkeys(names))
        held: list[pa.RecordBatch] = []
        rows = 0
        for batch in self._record_batches(wanted):
            held.append(batch)
            rows += len(batch)
            if sum(map(len, held)) >= BATCH_ROWS // 4:
                yield _joined(held, names)
                held = []
        if rows + self.malformed < self._lines:  # blank lines, or cells of several lines
            self._require_closed_quotes()
        if held:
            yield _joined(held, names)

    def locate(self, row: int) -> str:
        for number, (line, _) in enumerate(
            r for r in self._rows() if len(r[1]) == len(self.columns)
        ):
            if number == row:
                return f"{self.name}, line {line}"
        return super().locate(row)

    def _require_closed_quotes(self) -> None:
        if self._quoted and (line := stray_quote(self._blocks(), self._separator)):
            raise InputError(
                f"{self.name}, line {self._skipped_lines + line}: a quote is opened and never "
                "closed, so the rows after it would be lost. Close it or remove it."
            )

    def _record_batches(self, wanted: list[str]) -> Iterator[pa.RecordBatch]:
        try:
            yield from pyarrow.csv.open_csv(
                io.BufferedReader(BlockStream(self._blocks())),
                pyarrow.csv.ReadOptions(
                    column_names=[str(column) for column in range(len(self.columns))],
                    block_size=LONGEST_LINE,
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self._separator,
                    newlines_in_values=True,
                    quote_char=self._quoted and '"',
                    invalid_row_handler=self._misshapen,
                ),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, pa.string()),
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid as error:
            self._require_closed_quotes()
            if self._faulty:
                raise self._shape_error() from None
            if "straddl" in str(error):
                raise too_long(self._text.location) from None
            if "Empty CSV" not in str(error):
                raise InputError(f"Cannot read {self.name}: {error}") from None

    def _blocks(self) -> Iterator[bytes]:
        """The text from the first row of data, with as many lines as it had."""
        self._lines = 0
        for number, block in enumerate(self._text.blocks()):
            block = block[self._skipped_bytes :] if number == 0 else block
            block = block.removesuffix(b"\x1a")  # the end-of-file mark of DOS
            if b"#" in block and (block.startswith(b"#") or b"\n#" in block):
                block = _COMMENT_LINE.sub(b"", block)
            if self._separator == layout.WHITESPACE:
                block = _single_spaced(block)
            elif self._spaced_quotes:
                separator = self._separator.encode()
                block = block.replace(separator + b' "', separator + b'"')
            unended = bool(block) and not block.endswith(b"\n")
            self._lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == 10)) + unended
            yield block

    def _misshapen(self, row: Any) -> str:
        text = row.text.strip()
        if not text.strip(self._separator) or layout.is_comment(text.split(self._separator)):
            return "skip"
        if self._drops:
            self.malformed += 1
            return "skip"
        self._faulty.append(row.text)
        return "error"

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """Rows with their line numbers. This is slow, and only for a message."""
        lines = io.TextIOWrapper(
            io.BufferedReader(BlockStream(self._blocks())), "utf-8", newline=""
        )
        reader = csv.reader(
            lines,
            delimiter=self._separator,
            quoting=csv.QUOTE_MINIMAL if self._quoted else csv.QUOTE_NONE,
        )
        before = 0
        for row in reader:
            yield self._skipped_lines + before + 1, row
            before = reader.line_num

    def _shape_error(self) -> InputError:
        width = len(self.columns)
        for line, row in self._rows():
            if (
                len(row) != width
                and any(cell.strip() for cell in row)
                and not layout.is_comment(row)
            ):
                return InputError(
                    f"{self.name}, line {line}: {self._separator.join(row)[:200]!r} has "
                    f"{len(row)} cells, and the "
                    f"table has {width}. Mend the row, or leave such rows out with bad_rows=drop."
                )
        return InputError(
            f"{self.name} has a misshapen row, {self._faulty[0][:200]!r}. Try bad_rows=drop."
        )


def _joined(batches: list[pa.RecordBatch], names: list[str]) -> list[pa.Array]:
    return [pa.concat_arrays([batch.column(name) for batch in batches]) for name in names]


def _single_spaced(block: bytes) -> bytes:
    if b'"' in block:
        block = _BLANKS_OUTSIDE_QUOTES.sub(lambda match: match.group(1) or b" ", block)
    else:
        block = block.replace(b"\t", b" ")
        while b"  " in block:
            block = block.replace(b"  ", b" ")
    for end in (b"\n", b"\r"):
        block = block.replace(b" " + end, end).replace(end + b" ", end)
    return block.strip(b" ")
