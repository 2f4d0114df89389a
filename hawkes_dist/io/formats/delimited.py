"""CSV, TSV and whitespace tables.

The parser sees the file as it is, from its first row of data. That is Arrow's, or Python's own for
the few dialects that Arrow has no option for.
"""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from hawkes_dist.errors import InputError
from hawkes_dist.events.ledger import BLANK, COMMENT, HEADER, SKIPPED, advice_on_dropping
from hawkes_dist.events.parsing.numbers import looks_like_number
from hawkes_dist.events.parsing.times import looks_like_time
from hawkes_dist.io.formats import layout, quotes
from hawkes_dist.io.formats.arrow_threads import lent, lent_stream
from hawkes_dist.io.formats.dialect import NO_SEPARATOR, Dialect, Row, find_dialect, first_rows
from hawkes_dist.io.formats.ragged import RaggedRows
from hawkes_dist.io.formats.table import BATCH_ROWS, Table
from hawkes_dist.io.formats.text import BlockStream, Text, too_long
from hawkes_dist.io.limits import LONGEST_LINE
from hawkes_dist.options.read_options import ReadOptions

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a]")
_LONE_MARK_LINE = re.compile(rb"(?<![^\r\n])[#%]+(?: [^\r\n]*)?(?![^\r\n])")
_ROWS_COUNTED = 100_000  # for a message on how many are misshapen


class _RaggedRowError(Exception):
    """Arrow's parser has met a row that only Python's can read."""


class Delimited(Table):
    may_have_comments = True

    def __init__(self, text: Text, options: ReadOptions) -> None:
        self._text, self._options = text, options
        head = text.head()
        _require_table(text, head)
        self._dialect = find_dialect(head, options)
        rows = first_rows(head, self._dialect)
        _refuse_a_sequence_a_line(text, [cells for cells, _ in rows])
        self._layout = found = layout.find_layout([cells for cells, _ in rows], options)
        super().__init__(str(text.location), found.columns)
        self.notes, self.sample, self.why_unnamed = text.notes, found.sample, found.why_unnamed
        lines = io.StringIO(head, newline="").readlines()
        above = rows[found.first_row][1] if found.first_row < len(rows) else len(lines)
        self._lines_above = text.skip_lines + above
        self._bytes_above = len("".join(lines[:above]).encode())
        self.notes += [*found.notes, *self._notes_on_guesses(above)]
        self._ragged = RaggedRows(found, [], self._dialect.blanks)
        self._dialect = self._dialect_of_whole_file()
        self._has_long_cells = rows[-1][1] >= len(rows)  # some run over several lines
        # Among numbers separated by blanks, a "#" on its own is no label, whatever follows it.
        self._marks_comments = self._dialect.blanks and 0 in found.timed_columns

    def batches(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        self._ragged = RaggedRows(self._layout, columns, self._dialect.blanks)
        self._start_counting()
        records = -self.passed_over.total()
        with ThreadPoolExecutor(1) as beside:
            check = beside.submit(self._check_quotes) if self._has_long_cells else None
            for arrays in self._parsed(columns):
                records += len(arrays[0])
                yield arrays
        # With a line for each record, no cell can have swallowed any.
        if check is not None:
            check.result()
        elif records + self.passed_over.total() + self.malformed < self._lines:
            self._check_quotes()
        self.notes += self._ragged.notes(self.name)

    def _start_counting(self) -> None:
        self.malformed, self.like_events = 0, self._layout.like_events
        self.passed_over = Counter({SKIPPED: self._text.skip_lines}) + self._layout.above

    def _parsed(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        """Arrow can only skip a ragged row, so from the first of those Python takes over."""
        done = 0
        if not (self._dialect.padded or (self._dialect.blanks and self._dialect.quoted)):
            with suppress(_RaggedRowError):
                for arrays in self._parsed_by_arrow(columns):
                    done += len(arrays[0])
                    yield arrays
                return
        self._start_counting()
        yield from self._parsed_by_python(columns, done)

    def locate(self, row: int) -> str:
        lines = (line for cells, line in self._rows() if self._kind(cells) is None)
        line = next(islice(lines, row, None), None)
        return super().locate(row) if line is None else f"{self.name}, line {line}"

    def _dialect_of_whole_file(self) -> Dialect:
        """What the top of the file could not settle. The usual kinds need no more reading."""
        dialect = self._dialect
        if dialect.blanks and not any(b'"' in block for block in self._blocks()):
            return replace(dialect, quoted=False)
        if dialect.blanks or dialect.separator == "\t":
            # Logs and many tab-separated files never quote, yet their text has quotation marks.
            found = self._examine_quotes()
            if found.unclosed or (found.holding_rows and self._has_a_row_on_each_line()):
                line = self._lines_above + (found.unclosed or found.holding_rows or 0)
                self.notes.append(
                    f"Quotes were read as text, since the one on line {line} would swallow rows."
                )
                return replace(dialect, quoted=False)
        elif not dialect.padded and self._has_padding():
            padding = f'{dialect.separator} "'.encode()
            return replace(dialect, padded=any(padding in block for block in self._blocks()))
        return dialect

    def _has_a_row_on_each_line(self) -> bool:
        """Going by the first block. The lines of a quoted cell seldom all pass for rows."""
        lines = [line for line in next(self._blocks(), b"").splitlines() if line]
        whole = sum(line.count(b"\t") == len(self.columns) - 1 for line in lines)
        return whole > 0.95 * len(lines)

    def _has_padding(self) -> bool:
        """Whether a space follows every separator, so that a later cell may be quoted after one."""
        rows = [cells for cells, _ in islice(self._rows(), 5) if len(cells) > 1]
        return bool(rows) and all(cell.startswith(" ") for cells in rows for cell in cells[1:])

    def _notes_on_guesses(self, lines_above: int) -> Iterator[str]:
        found, separator = self._layout, self._dialect.separator
        if lines_above > found.above[HEADER]:
            line = self._lines_above + 1 - found.above[HEADER]
            yield f"The table starts on line {line}; the lines above it were skipped."
        if self._options.separator is not None or found.above[HEADER] or not found.sample:
            return
        lines = [separator.join(cells) for cells in found.sample]
        if all(re.fullmatch(r"\d+,\d{3,}", line) for line in lines) and separator == ",":
            yield "Commas were read as separators. If they are decimal, set separator=';'."
        if all(" " in line and looks_like_number(line) for line in lines):
            if separator == NO_SEPARATOR:
                yield "Blanks were read inside numbers. If they part cells, set separator=' '."
            elif self._dialect.blanks:
                yield "Blanks were read as separators. If they group thousands, set separator=';'."

    def _parsed_by_arrow(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        names, dialect = [str(column) for column in columns], self._dialect
        wanted = list(dict.fromkeys(names))
        blocks = self._counted(self._blocks())
        if dialect.blanks:
            blocks = map(self._single_spaced, blocks)
        stopped_at: list[str | None] = []  # the kind of row

        def on_other_width(row: Any) -> str:
            cells = next(dialect.rows(io.StringIO(row.text, newline="")), ([], 0))[0]
            if (kind := self._kind(cells)) is not None and self._passes_over(cells, kind):
                return "skip"
            stopped_at.append(kind)
            return "error"

        held: list[pa.RecordBatch] = []
        try:
            # The handler is wrapped so that Arrow has the only reference to what is lent.
            for batch in pyarrow.csv.open_csv(
                lent_stream(io.BufferedReader(BlockStream(blocks))),
                pyarrow.csv.ReadOptions(
                    column_names=[str(column) for column in range(len(self.columns))],
                    block_size=LONGEST_LINE,
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=dialect.separator,
                    newlines_in_values=True,
                    quote_char='"' if dialect.quoted else False,
                    escape_char="\\" if dialect.escaped else False,
                    invalid_row_handler=lent(partial(on_other_width)),
                ),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, pa.string()),
                    check_utf8=False,
                ),
            ):
                held.append(batch)
                if sum(map(len, held)) >= BATCH_ROWS // 4:
                    yield _joined(held, names)
                    held = []
        except pa.ArrowInvalid as error:
            self._check_quotes()
            if stopped_at:
                raise _RaggedRowError if stopped_at[0] is None else self._shape_error() from None
            if "straddl" in str(error):
                raise too_long(self._text.location) from None
            if "Empty CSV" not in str(error):
                raise InputError(f"Cannot read {self.name}: {error}") from None
        if held:
            yield _joined(held, names)

    def _parsed_by_python(self, columns: list[int], done: int) -> Iterator[list[pa.Array]]:
        """After the `done` rows that have been given already."""
        self._check_quotes()  # first, or an open quote would gather the whole file
        self._lines = 0
        rows = islice(self._table_rows(), done, None)
        while kept := list(islice(rows, BATCH_ROWS // 16)):
            yield [pa.array([row[column] for row in kept], pa.string()) for column in columns]

    def _table_rows(self) -> Iterator[list[str]]:
        for cells, line in self._rows():
            if (kind := self._kind(cells)) is None:
                yield cells if len(cells) == len(self.columns) else self._ragged.add(cells, line)
            elif cells and not self._passes_over(cells, kind):
                raise self._shape_error()

    def _kind(self, cells: list[str]) -> str | None:
        """None for a row of the table; else BLANK, COMMENT, or "" for one that is misshapen."""
        if self._marks_comments and cells and layout.is_lone_mark(cells[0]):
            return COMMENT
        if len(cells) == len(self.columns):
            return None
        if not any(cell.strip() for cell in cells):
            return BLANK
        if layout.is_comment(cells):
            return COMMENT
        return None if self._ragged.can_read(cells) else ""

    def _passes_over(self, cells: list[str], kind: str) -> bool:
        """Count a record that is no row of the table. False if it must be an error."""
        if kind:
            self.passed_over[kind] += 1
            self.like_events += self._layout.could_be_event(cells, self._options)
        elif self._options.bad_rows == "drop":
            self.malformed += 1
        else:
            return False
        return True

    def _single_spaced(self, block: bytes) -> bytes:
        """For a file with no quote in it, where no blank can be part of a cell."""
        block = block.replace(b"\t", b" ")
        while b"  " in block:
            block = block.replace(b"  ", b" ")
        for end in (b"\n", b"\r"):
            block = block.replace(b" " + end, end).replace(end + b" ", end)
        block = block.strip(b" ")
        if self._marks_comments and (b"#" in block or b"%" in block):
            # The parser hands back a row of another width, to be counted.
            width = len(self.columns)
            block = _LONE_MARK_LINE.sub(
                lambda line: b"#" if line[0].count(b" ") == width - 1 else line[0], block
            )
        return block

    def _blocks(self) -> Iterator[bytes]:
        """The text from the first row of data."""
        above = self._bytes_above
        for block in self._text.blocks():
            block, above = block[above:], max(above - len(block), 0)
            yield block.removesuffix(b"\x1a")  # the end-of-file mark of DOS

    def _counted(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        """The same blocks, while `_lines` counts their lines, but for empty ones at the end."""
        self._lines, last = 0, b""
        for block in blocks:
            data = np.frombuffer(block, np.uint8)
            self._lines += int(np.count_nonzero(data == 10) or np.count_nonzero(data == 13))
            last = block or last
            yield block
        ending = last[len(last.rstrip(b"\r\n")) :]
        self._lines += 1 - max(ending.count(b"\n"), ending.count(b"\r"))

    def _rows(self) -> Iterator[Row]:
        """Cells with the number of their first line, from 1."""
        stream = io.TextIOWrapper(
            io.BufferedReader(BlockStream(self._blocks())), "utf-8", newline=""
        )
        try:
            for cells, before in self._dialect.rows(self._ragged.watching(stream)):
                yield cells, self._lines_above + before + 1
        except csv.Error:
            raise too_long(self._text.location) from None

    def _examine_quotes(self) -> quotes.Findings:
        dialect, timed = self._dialect, self._layout.timed_columns

        def is_row(line: str) -> bool:
            cells = line.split(dialect.separator)
            if len(cells) != len(self.columns) or not timed:
                return False
            return all(looks_like_time(cells[c], self._options.time_format) for c in timed)

        return quotes.examine(map(dialect.plain, self._blocks()), dialect.separator, is_row)

    def _check_quotes(self) -> None:
        if not self._dialect.quoted:
            return
        unclosed, holding_rows = self._examine_quotes()
        if unclosed:
            raise InputError(
                f"{self.name}, line {self._lines_above + unclosed}: a quote is opened and never "
                "closed, so the rows after it would be lost. Close it or remove it."
            )
        if holding_rows:
            self.notes.append(
                f"The quoted cell on line {self._lines_above + holding_rows} holds lines that look "
                "like rows. If they are, remove its quotes."
            )

    def _shape_error(self) -> InputError:
        first, bad, rows = None, 0, 0
        for cells, line in self._rows():
            rows += 1
            if self._kind(cells) == "":
                first, bad = first or (cells, line), bad + 1
            if first and rows >= _ROWS_COUNTED:
                break
        if first is None:
            return InputError(f"{self.name} has a misshapen row. Check its quotes.")
        cells, line = first
        advice = advice_on_dropping(bad, rows)
        if "bad_rows" not in advice:
            advice += (
                " Check separator= and skip_rows=, and that cells with a separator are quoted. "
                "A bulletin with several lines for each event must be converted first, as by "
                "obspy.read_events."
            )
        return InputError(
            f"{self.name}, line {line}: {self._dialect.separator.join(cells)[:200]!r} has "
            f"{len(cells)} cells, and the table has {len(self.columns)}. {advice}"
        )


def _joined(batches: list[pa.RecordBatch], names: list[str]) -> list[pa.Array]:
    return [pa.concat_arrays([batch.column(name) for batch in batches]) for name in names]


def _require_table(text: Text, head: str) -> None:
    if not head.strip():
        where = f" after skip_rows={text.skip_lines}" if text.skip_lines else ""
        raise InputError(f"{text.location} is empty{where}. Give a file that holds a table.")
    if len(_CONTROL.findall(head[:4096])) > 2 + len(head[:4096]) / 50:
        raise InputError(
            f"{text.location} is not a table in any known format. "
            "Give CSV, Parquet, Feather, JSON, xlsx or NumPy arrays."
        )
    if re.match(r"(?:[`/#].*+\s++)++\[?\s*\{\s*\"", head):
        raise InputError(
            f"{text.location} is JSON with other text above it. Pass over that with skip_rows=."
        )


def _refuse_a_sequence_a_line(text: Text, rows: list[list[str]]) -> None:
    """Lines of many lengths, each of rising numbers: the layout of RMTPP's files."""
    rows = [row for row in rows if row and not layout.is_comment(row)]
    if len({len(row) for row in rows}) < 3:
        return
    try:
        numbers = [[float(cell) for cell in row if cell.strip()] for row in rows]
    except ValueError:
        return
    if all(a <= b for row in numbers for a, b in pairwise(row)):
        raise InputError(
            f"{text.location} seems to hold a sequence of times on each line, which is not read. "
            "Write a row for each event with its time and its sequence, or load the lines in "
            "Python and use Events.from_tick([[times] for times in lines])."
        )
