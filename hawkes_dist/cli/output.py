"""What commands print and write. Users' text stays text, in a terminal and in a spreadsheet."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import TYPE_CHECKING, Any

from hawkes_dist.cli.config.arguments import with_full_keys
from hawkes_dist.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

    from hawkes_dist.io.files import Location
    from hawkes_dist.report.digest import Table


def printable(text: str) -> str:
    """Control characters, which could steer a terminal, are spelled out."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def with_fit_keys(message: str) -> str:
    """Advice on a run, naming the keys of the fit command and not Python's arguments."""
    return with_full_keys(message, "fit")


def show_facts(facts: Mapping[str, str]) -> None:
    show_rows(list(facts.items()), indent="")


def show_rows(rows: Sequence[Sequence[object]], indent: str = "  ") -> None:
    cells = [[printable(cell_text(cell)).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(
            indent
            + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )


def show_findings(tables: Sequence[Table], warnings: Sequence[str]) -> None:
    for table in tables:
        print(f"\n{table.title}:")
        show_rows(table.rows)
        if table.note:
            print(textwrap.indent(textwrap.fill(table.note, 96), "  "))
    for message in warnings:
        print(f"\nWarning: {printable(message)}")


def show_table(table: pa.Table, most: int = 10) -> None:
    show_rows([table.column_names, *(list(row.values()) for row in table[:most].to_pylist())])
    if len(table) > most:
        print(f"  and {len(table) - most:,} more")


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.4g}" if abs(cell) < 1e4 else f"{cell:.2f}"
    return "" if cell is None else str(cell)


def destination(out: str, overwrite: bool, endings: tuple[str, ...]) -> Location:
    """The one file that the user has named."""
    from hawkes_dist.io.files import Location

    file = Location.of(out)
    if not file.name.lower().endswith(endings):
        raise InputError(f"out= must name a file that ends in {' or '.join(endings)}.")
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists. Name another out=, or replace it with overwrite=true.")
    return file


def write_tables(file: Location, tables: Iterable[pa.Table]) -> None:
    """Parquet or CSV by the file's name, streamed, and whole or not at all."""
    tables = iter(tables)
    first = next(tables)
    file.parent.make_folder()
    with (
        file.replacing() as stream,
        _writer(stream, first.schema, file.name.lower().endswith(".csv")) as write,
    ):
        for table in chain([first], tables):
            write(table)


@contextmanager
def _writer(stream: Any, schema: pa.Schema, as_csv: bool) -> Iterator[Any]:
    import pyarrow.csv
    import pyarrow.parquet

    if as_csv:
        with pyarrow.csv.CSVWriter(stream, _inert(schema.empty_table()).schema) as writer:
            yield lambda table: writer.write_table(_inert(table))
    else:
        with pyarrow.parquet.ParquetWriter(stream, schema) as writer:
            yield writer.write_table


def _inert(table: pa.Table) -> pa.Table:
    """An apostrophe before text that a spreadsheet would run as a formula."""
    import pyarrow as pa
    import pyarrow.compute as pc

    pattern = r"^(\s*[=+\-@]|[\t\r])"
    columns = [
        pc.replace_substring_regex(c, pattern, r"'\1") if pa.types.is_string(c.type) else c
        for c in table.columns
    ]
    return pa.table(columns, [re.sub(pattern, r"'\1", name) for name in table.column_names])
