"""Reading a table of observation windows."""

from __future__ import annotations

from typing import Any

from hawkes_dist.events.parsing.times import looks_like_time
from hawkes_dist.events.window_rows import COLUMNS, WindowRows
from hawkes_dist.io.columns import find_column, name_key
from hawkes_dist.io.formats.detect import open_tables
from hawkes_dist.io.formats.layout import is_marked
from hawkes_dist.options.read_options import ReadOptions


def read_windows(options: ReadOptions) -> WindowRows | None:
    """Labels are in `sequence` and `node`, or in columns that are named as the events' own."""
    if options.windows is None:
        return None
    columns: dict[str, list[Any]] = {name: [] for name in COLUMNS}
    others: dict[str, list[Any]] = {}
    for table in open_tables(options.windows, ReadOptions(node=["start", "end"])):
        places = {name: find_column(table, name, "windows") for name in ("start", "end")}
        keys = [name_key(name) for name in table.columns]
        for name, own in (("sequence", options.sequence), ("node", options.node)):
            known = [key for key in (name, isinstance(own, str) and name_key(own)) if key in keys]
            places |= {name: keys.index(known[0])} if known else {}
        others |= {name: [] for n, name in enumerate(table.columns) if n not in places.values()}
        for arrays in table.batches(list(places.values())):
            for cells in zip(*(array.to_pylist() for array in arrays), strict=True):
                row = dict(zip(places, cells, strict=True))
                if not _is_comment(row):
                    for name, column in columns.items():
                        column.append(row.get(name))
    return WindowRows.of(others | columns)


def _is_comment(row: dict[str, Any]) -> bool:
    """Or a row with nothing in it."""
    cells = [str(cell) for cell in row.values() if cell not in (None, "")]
    has_time = any(looks_like_time(str(row[edge])) for edge in ("start", "end"))
    return not cells or (any(map(is_marked, cells)) and not has_time)
