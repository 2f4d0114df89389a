"""How a text table is written: its separator, and how its cells are quoted."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from hawkes_dist.events.parsing.times import looks_like_time
from hawkes_dist.io.formats import layout, quotes
from hawkes_dist.io.formats.table import SAMPLE_ROWS
from hawkes_dist.io.limits import LONGEST_LINE
from hawkes_dist.options.read_options import ReadOptions

NO_SEPARATOR = "\x1f"  # for a file with one value a line
_SEPARATORS = "\t", ";", "|", ",", " "
_TOP_LINES = 3000
_MOST_COMMENTS = 20_000  # above a table

_QUOTED = r'"(?:[^"]|"")*+'
_BLANK_SEPARATED_CELL = re.compile(rf'({_QUOTED}")(?![^ \t\r\n])|([^ \t\r\n]+)')
_LEAVES_QUOTE_OPEN = re.compile(rf'(?:[ \t]*+(?:{_QUOTED}"|[^" \t])[^ \t]*+)*+[ \t]*+{_QUOTED}')
_ESCAPED_QUOTE = re.compile(r'(?<!\\)(?:\\\\)*\\"')
_DOUBLED_QUOTE = re.compile(r'(?<!\\)"""|\w""')

Row = tuple[list[str], int]  # its cells, and the number of lines before it


@dataclass(frozen=True)
class Dialect:
    separator: str
    blanks: bool = False  # any run of spaces and tabs is one separator
    quoted: bool = True
    escaped: bool = False  # a backslash makes the next character plain, as Spark and MySQL write
    padded: bool = False  # spaces may stand between a separator and an opening quote

    def rows(self, lines: Iterable[str]) -> Iterator[Row]:
        """By Python's own parser, which is slower than Arrow's. An empty line has no cells."""
        if self.blanks:
            yield from _blank_separated(lines, self.quoted)
            return
        csv.field_size_limit(max(csv.field_size_limit(), 2 * LONGEST_LINE))
        reader = csv.reader(
            lines,
            delimiter=self.separator,
            quoting=csv.QUOTE_MINIMAL if self.quoted else csv.QUOTE_NONE,
            escapechar="\\" if self.escaped else None,
            skipinitialspace=self.padded,
        )
        before = 0
        for cells in reader:
            yield cells, before
            before = reader.line_num

    def plain(self, block: bytes) -> bytes:
        """A copy with the same lines and quoted cells, for `quotes.examine`, which knows neither
        escapes nor padding. Its text is never used."""
        if self.escaped:
            block = re.sub(rb"\\[^\r\n]", b"_", block)
        if self.blanks:
            return block.replace(b"\t", b" ")
        if self.padded:
            return re.sub(rb'(^|[\r\n%s]) +"' % re.escape(self.separator).encode(), rb'\1"', block)
        return block


def first_rows(head: str, dialect: Dialect) -> list[Row]:
    """Enough rows to find the table by. A stray quote among them is not let swallow the others."""
    rows = _sample(head, dialect)
    if '"' not in head or _is_closed(head, dialect, rows):
        return rows
    unquoted = _sample(head, replace(dialect, quoted=False))
    return [([cell.strip().strip('"') for cell in cells], line) for cells, line in unquoted]


def find_dialect(head: str, options: ReadOptions) -> Dialect:
    """`head` is the top of the file, in whole lines."""
    if options.separator is not None:
        return _quoting_of(head, options.separator)
    if len(set(options.column_names)) < 2 and _one_time_a_line(head, options):
        return Dialect(NO_SEPARATOR)
    merits, top = {}, _top(head)
    for separator in _SEPARATORS:
        if separator not in head and separator != " ":
            continue
        dialect = _quoting_of(top, separator)
        rows = [cells for cells, _ in first_rows(top, dialect)]
        width, share = layout.usual_width(rows)
        if width > 1:
            # Text can hold another separator in every row. Then the names and the times decide.
            is_named, is_timed = layout.signs_of_table(rows, options)
            is_table = share >= 0.8 or (is_named and is_timed)  # whose rows may be ragged
            merits[dialect] = (
                is_table,
                is_table and is_named,
                is_table and is_timed,
                min(share, 0.8),
            )
    if not merits:
        return Dialect(NO_SEPARATOR)
    best = max(merits, key=merits.__getitem__)
    return best if top == head else _quoting_of(head, best.separator)


def _top(head: str) -> str:
    """Enough to tell separators apart, unless it is mostly comments."""
    lines = head.split("\n", _TOP_LINES)
    if len(lines) <= _TOP_LINES or sum(map(layout.is_marked, lines)) > _TOP_LINES / 2:
        return head
    return "\n".join(lines[:-1]) + "\n"


def _one_time_a_line(head: str, options: ReadOptions) -> bool:
    """Whether "1,5", "1 234.5" and "2014-03-15 12:00" are single times here, and not two cells."""
    lines = (line.strip().strip('"') for line in head.splitlines()[:_MOST_COMMENTS])
    filled = [line for line in lines if line and not layout.is_marked(line)][:SAMPLE_ROWS]
    timed = [line for line in filled if looks_like_time(line, options.time_format)]
    if not timed or len(timed) < len(filled) / 2:
        return False
    heading = [line for line in filled[:10] if line not in timed]
    last = filled[-1]
    if "," in last and (not heading or "," in heading[-1]):
        return False
    if heading:
        return not len(heading[-1].split()) == len(last.split()) > 1 and not re.fullmatch(
            r"\d+( \d+)+", last
        )
    if re.fullmatch(r"\d+( \d+)+", last):
        return False
    # Lines such as "1 100.25" are one number only if the options ask for just the one column.
    two_numbers = all(re.fullmatch(r"[+-]?\d+( [\d.]+)+", line) for line in timed)
    return not two_numbers or (
        str(options.time) == "0" and options.node is options.sequence is None
    )


def _quoting_of(head: str, separator: str) -> Dialect:
    plain = Dialect(separator, blanks=separator == " ")
    exact = Dialect(separator)
    candidates = [plain]
    if '\\"' in head or f"\\{separator}" in head or "\\\n" in head or "\\\r" in head:
        # Where both fit, \" is likelier an escape than a backslash that ends a cell, unless the
        # file has the other way of writing a quote too.
        likelier = _ESCAPED_QUOTE.search(head) and not _DOUBLED_QUOTE.search(head)
        candidates.insert(0 if likelier else 1, replace(exact, escaped=True))
    if plain.blanks:
        candidates.append(exact)  # single spaces, with some cells empty
    elif any(f'{before} "' in f"\n{head}" for before in (separator, "\n", "\r", " ")):
        padded = replace(plain, padded=True)
        if _stripped(head, padded) != _stripped(head, plain):
            candidates = [padded]
    if len(candidates) == 1:
        return candidates[0]
    fitting = [each for each in candidates if _fits(head, each)]
    return min(fitting, key=lambda each: _oddities(head, each), default=plain)


def _oddities(head: str, dialect: Dialect) -> tuple[bool, int]:
    """Whether a column is empty all the way down, as in a run of blanks; and the rows of other
    widths. Comments count too, since a row that is split wrongly can pass for one."""
    rows = [cells for cells, _ in _sample(head, dialect) if any(cells)]
    width = layout.usual_width(rows)[0]
    table = [row for row in rows if len(row) == width and not layout.is_comment(row)]
    has_empty_column = not all(map(any, zip(*table, strict=True)))
    return has_empty_column, sum(len(row) != width for row in rows)


def _fits(head: str, dialect: Dialect) -> bool:
    """Whether every quote is in its place, and every row as wide as the others."""
    rows = _sample(head, dialect)
    cells = [row for row, _ in rows]
    width, share = layout.usual_width(cells)
    sampled = "".join(io.StringIO(head, newline="").readlines()[: rows[-1][1]]) if rows else ""
    if not dialect.blanks:
        try:
            escape = "\\" if dialect.escaped else None
            whole = head if len(rows) < SAMPLE_ROWS else sampled
            lines = io.StringIO(whole, newline="")
            for _ in csv.reader(lines, delimiter=dialect.separator, escapechar=escape, strict=True):
                pass
        except csv.Error:
            return False
    ragged = any(len(row) > width for row in cells if not layout.is_comment(row))
    return share == 1 and not ragged and _is_closed(head, dialect, rows)


def _stripped(head: str, dialect: Dialect) -> list[list[str]]:
    rows = dialect.rows(io.StringIO(head, newline=""))
    return [[cell.strip() for cell in cells] for cells, _ in rows]


def _is_closed(head: str, dialect: Dialect, rows: list[Row]) -> bool:
    """The head may be cut off inside a cell, which is no fault unless it is among these rows."""
    line = quotes.examine([dialect.plain(head.encode())], dialect.separator).unclosed
    return line is None or line > rows[-1][1] + 1


def _sample(head: str, dialect: Dialect) -> list[Row]:
    rows, comments = [], 0
    for row in dialect.rows(io.StringIO(head, newline="")):
        rows.append(row)
        if comments == len(rows) - 1 < _MOST_COMMENTS and layout.is_comment(row[0]):
            comments += 1
        if len(rows) - comments == SAMPLE_ROWS:
            break
    return rows


def _blank_separated(lines: Iterable[str], quoted: bool) -> Iterator[Row]:
    held: list[str] = []
    number = -1
    for number, line in enumerate(lines):
        if not held and (not quoted or '"' not in line or layout.is_lone_mark(line.split()[0])):
            yield re.findall(r"[^ \t\r\n]+", line), number
            continue
        held.append(line)
        if not _LEAVES_QUOTE_OPEN.fullmatch(line if len(held) == 1 else f'"{line}'):
            yield _blank_separated_cells("".join(held)), number + 1 - len(held)
            held = []
    if held:
        yield _blank_separated_cells("".join(held)), number + 1 - len(held)


def _blank_separated_cells(text: str) -> list[str]:
    found = _BLANK_SEPARATED_CELL.findall(text)
    return [bare or quoted[1:-1].replace('""', '"') for quoted, bare in found]
