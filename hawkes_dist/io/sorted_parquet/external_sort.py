"""Sorting input of any size into prepared events, with DuckDB's external sort."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from itertools import chain, count, islice
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hawkes_dist.errors import InputError
from hawkes_dist.events.assembly import Rows, kept_nodes, no_events
from hawkes_dist.events.ledger import REPEATED
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.resolution import given_resolution
from hawkes_dist.io import recognition
from hawkes_dist.io.files import Location
from hawkes_dist.io.formats.detect import open_tables
from hawkes_dist.io.ownership import HIDDEN_FOLDER, Draft, OwnedFolder
from hawkes_dist.io.scanner import Scanner
from hawkes_dist.io.sorted_parquet import manifest
from hawkes_dist.options.read_options import ReadOptions

ROW_GROUP, GROUPS_A_FILE = 2**20, 32
_SCHEMA = pa.schema([("time", pa.float64()), ("node", pa.int32()), ("sequence", pa.int32())])


class _Source:
    """The input, read once to learn its labels and clock, and again for each use after that."""

    def __init__(self, source: Any, options: ReadOptions) -> None:
        self._tables = list(open_tables(source, options))
        self.scanner = Scanner(options)
        for _ in self.scanner.pieces(self._tables):
            pass
        self.scanner.settle()
        self.kept = np.ones(len(self.scanner.nodes), bool)
        self.records, self.marked = 0, options.mark is not None
        self.schema = _SCHEMA.append(pa.field("mark", pa.float64())) if self.marked else _SCHEMA
        self.failure: BaseException | None = None
        if (
            options.max_nodes
            or options.min_count > 1
            or options.start is not None
            or options.end is not None
            or options.windows is not None
        ):
            totals = sum(rows.totals(len(self.kept)) for rows in self._rows())
            self.kept = kept_nodes(np.asarray(totals), options, self.scanner.lists_nodes)

    def batches(self) -> Iterator[pa.RecordBatch]:
        try:
            for rows in self._rows():
                self.records += len(rows.time)
                for time, node, sequence, mark, _ in rows.one_an_event(ROW_GROUP):
                    members = np.zeros_like(node) if sequence is None else sequence
                    marks = [] if mark is None else [mark + 0.0]
                    yield pa.record_batch([time + 0.0, node, members, *marks], self.schema)
        except BaseException as error:  # DuckDB would wrap it in one of its own
            self.failure = error

    def _rows(self) -> Iterator[Rows]:
        scanner = self.scanner
        for piece in scanner.pieces(self._tables):
            yield (
                scanner.finish(piece)
                .within(scanner.windows, scanner.ledger.dropped)
                .on_nodes(self.kept, scanner.ledger.dropped)
            )


def prepare(
    source: Any,
    options: ReadOptions,
    folder: Location,
    memory: str,
    scratch: str | None,
    overwrite: bool,
) -> EventMetadata:
    if options.ties != "strict":
        raise InputError(
            "Prepared events keep their ties. Use ties=strict, or fit the files directly."
        )
    if options.drop_repeats and options.count is not None:
        raise InputError(
            "A count makes repeated events, which prepare cannot tell from repeated rows. Leave "
            "out drop_repeats=."
        )
    output = OwnedFolder(folder, recognition.PREPARED, overwrite)
    is_ours = bool(output.names()) or output.has_record()
    holds_files = any(child.name != HIDDEN_FOLDER for child in folder.children())
    if holds_files and not (overwrite and is_ours):
        raise InputError(
            f"{folder} is not empty. Name a new folder, or replace prepared events with "
            "overwrite=true."
        )
    events = _Source(source, options)
    with (
        Location.of(scratch or tempfile.gettempdir()).explained("sort in"),
        tempfile.TemporaryDirectory(dir=scratch) as spill,
        output.replacing_all() as draft,
    ):
        try:
            with duckdb.connect(config={"memory_limit": memory, "temp_directory": spill}) as engine:
                engine.register(
                    "events", pa.RecordBatchReader.from_batches(events.schema, events.batches())
                )
                engine.execute("SET enable_progress_bar = false")
                order = "sequence, time, node" + ", mark" * events.marked
                rows = "SELECT DISTINCT *" if options.drop_repeats else "SELECT *"
                ordered = engine.sql(f"{rows} FROM events ORDER BY {order}").to_arrow_reader(
                    ROW_GROUP
                )
                return _write(events, iter(ordered), draft)
        except duckdb.Error as error:
            raise InputError(
                f"The sort failed: {error}. Check memory=, and the space in scratch=."
            ) from None


def _write(events: _Source, batches: Iterator[pa.RecordBatch], draft: Draft) -> EventMetadata:
    scanner, parts = events.scanner, {}
    sequences = len(scanner.windows.starts)
    sizes = np.zeros(sequences, np.int64)
    firsts = np.zeros(sequences)
    lasts = np.zeros(sequences)
    for number in count():
        first = next(batches, None)
        if events.failure is not None:
            raise events.failure
        if first is None:
            break
        name, groups = f"part-{number:05d}.parquet", []
        encodings = {"use_dictionary": ["node", "sequence"], "use_byte_stream_split": ["time"]}
        with (
            draft.file(name).replacing() as file,
            pq.ParquetWriter(file, events.schema, **encodings) as writer,
        ):
            for batch in chain([first], islice(batches, GROUPS_A_FILE - 1)):
                writer.write_batch(batch, ROW_GROUP)
                groups.append(len(batch))
                time = batch["time"].to_numpy()
                sequence = batch["sequence"].to_numpy()
                opens = np.flatnonzero(np.r_[True, sequence[1:] != sequence[:-1]])
                seen, closes = sequence[opens], np.r_[opens[1:], len(time)]
                firsts[seen] = np.where(sizes[seen], firsts[seen], time[opens])
                lasts[seen] = time[closes - 1]
                sizes[seen] += closes - opens
        parts[name] = groups
    if not parts:
        raise no_events(scanner.ledger.dropped)
    if scanner.options.drop_repeats:
        scanner.ledger.dropped[REPEATED], events.records = (
            events.records - int(sizes.sum()),
            int(sizes.sum()),
        )
    metadata = EventMetadata(
        nodes=[scanner.nodes[p] for p in np.flatnonzero(events.kept)],
        _clock=scanner.times.clock,
        _marked=events.marked,
        **scanner.spellings,
        **given_resolution(scanner.options, scanner.times.clock),
        **scanner.ledger.closed(events.records),
        **scanner.windows.on_nodes(events.kept).closed(sizes, firsts, lasts),
    )
    manifest.write_metadata(draft, metadata, parts)
    return metadata
