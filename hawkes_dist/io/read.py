"""Events from files and tables."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any

from hawkes_dist import machine
from hawkes_dist.errors import InputError
from hawkes_dist.events.assembly import Rows, assemble, no_events
from hawkes_dist.events.events import Events
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.io.formats.detect import open_tables
from hawkes_dist.io.scanner import Scanner
from hawkes_dist.io.sorted_parquet import manifest
from hawkes_dist.options.declaration import describes_options
from hawkes_dist.options.read_options import Column, Columns, ReadOptions

_LOG = logging.getLogger(__name__)


@describes_options(ReadOptions)
def read_events(
    source: Any,
    time: Columns = ReadOptions.time,
    node: Columns = ReadOptions.node,
    sequence: Columns = ReadOptions.sequence,
    *,
    mark: Column | None = ReadOptions.mark,
    min_mark: float | None = ReadOptions.min_mark,
    max_mark: float | None = ReadOptions.max_mark,
    count: Column | None = ReadOptions.count,
    condition_on: str | None = ReadOptions.condition_on,
    unit: str | None = ReadOptions.unit,
    start: Any = ReadOptions.start,
    end: Any = ReadOptions.end,
    windows: Any = ReadOptions.windows,
    where: Mapping[Column, Any] | None = ReadOptions.where,
    time_format: str | None = ReadOptions.time_format,
    timezone: str | None = ReadOptions.timezone,
    day_first: bool | None = ReadOptions.day_first,
    decimal: str | None = ReadOptions.decimal,
    encoding: str | None = ReadOptions.encoding,
    separator: str | None = ReadOptions.separator,
    skip_rows: int = ReadOptions.skip_rows,
    header: bool | None = ReadOptions.header,
    sheet: Column | None = ReadOptions.sheet,
    labels_as_text: bool = ReadOptions.labels_as_text,
    merge_sequences: bool = ReadOptions.merge_sequences,
    min_count: int = ReadOptions.min_count,
    max_nodes: int | None = ReadOptions.max_nodes,
    bad_rows: str = ReadOptions.bad_rows,
    drop_repeats: bool = ReadOptions.drop_repeats,
    ties: str = ReadOptions.ties,
    resolution: float | str | None = ReadOptions.resolution,
    seed: int = ReadOptions.seed,
) -> Events:
    """Read events from files or from a table in memory.

    The format is told from the contents. Numeric times keep their unit, and dates become `unit`.

    Parameters
    ----------
    source : path, list of paths, or table
        A file, folder, glob or URI; or a pandas, Polars or Arrow table, or a dict of columns.
    {options}

    Returns
    -------
    Events
        What was guessed is logged and kept in `notes`. `ledger` accounts for every record.
    """
    options = {name: value for name, value in locals().items() if name != "source"}
    return read(source, ReadOptions(**options))


def read(source: Any, options: ReadOptions) -> Events:
    if (folder := manifest.find(source)) is not None:
        return manifest.in_memory(manifest.open_folder(folder, options))
    scanner, pieces, size = Scanner(options), [], 0
    for piece in scanner.pieces(open_tables(source, options)):
        pieces.append(piece)
        if (size := size + piece.nbytes) > machine.memory() / 3:
            raise InputError(
                f"These events need more than the {machine.show_bytes(machine.memory())} of "
                "memory here. "
                "Sort them on disk with `hawkes-dist prepare`, and fit the result."
            )
    scanner.settle()
    parts = [scanner.finish(pieces.pop(0)) for _ in range(len(pieces))]
    if not parts:
        raise no_events(scanner.ledger.dropped)
    rows = Rows.joined(parts)
    del parts
    assembled = assemble(
        rows,
        scanner.nodes,
        scanner.lists_nodes,
        scanner.windows,
        scanner.times.clock,
        options,
        scanner.ledger,
        **scanner.spellings,
    )
    events = Events._of(assembled)
    announce(events)
    return events


def announce(events: EventMetadata) -> None:
    """Log at a level that shows by default: a guess or a lost row must not pass unseen."""
    for note in events.notes:
        _LOG.warning(note)
    if events.dropped:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in events.dropped.items())
        _LOG.warning("Rows left out: %s.", reasons)
