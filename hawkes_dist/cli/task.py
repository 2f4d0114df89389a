"""What the commands that take a run folder have in common: its model, events and output."""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import yaml

import hawkes_dist as hd
from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.subsets import as_history, for_validation
from hawkes_dist.cli import output, rows, sources
from hawkes_dist.cli.config import compose, conversion, schema
from hawkes_dist.cli.config.arguments import COMMANDS, Arguments
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import InputError, listing, warn
from hawkes_dist.events.events import on_nodes
from hawkes_dist.events.labels import positions
from hawkes_dist.events.ledger import STRAY
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.splits import Split
from hawkes_dist.fitting.setup.parts import Parts, mended_parts
from hawkes_dist.io import documents
from hawkes_dist.io.files import Location
from hawkes_dist.io.outages import outlasting
from hawkes_dist.io.read import read
from hawkes_dist.io.run_folder import NEXT_CONFIG, RunFolder
from hawkes_dist.io.sorted_parquet import manifest
from hawkes_dist.io.sorted_parquet.shard_plans import ParquetEvents
from hawkes_dist.options.read_options import ReadOptions
from hawkes_dist.record.check import RecordCheck

# What describes the run's own events, and not other files of the same kind.
_OWN_ONLY = "start", "end", "windows", "min_count", "max_nodes"


class Task:
    """Use it in a `with` block, which ends any workers."""

    def __init__(
        self,
        arguments: Arguments,
        default: str,
        endings: tuple[str, ...] = (".parquet", ".csv"),
        by_event: bool = False,
    ) -> None:
        """A table with a row `by_event` may also be written as a folder of parts."""
        if not arguments.files and not arguments.cfg:
            raise InputError(
                "Name a run folder or a saved model: "
                f"hawkes-dist {arguments.command} {COMMANDS[arguments.command].usage}."
            )
        place, *self.files = arguments.files or ["."]
        self.folder = RunFolder(place)
        reads = issubclass(COMMANDS[arguments.command].schema, schema.Reading)
        with documents.intact(self.folder.location, "a run folder"):
            self._run = yaml.safe_load(self.folder.config() or "{}")
        data = self._data(own=not self.files)
        inherited = {"files": self._run.get("files", []), "data": data} if reads else {}
        self.config = compose.one_config(arguments, self.files if reads else [], inherited)
        self.model = hd.Model.load(place)
        if self.config.covariates is not None:
            self.model = self.model.with_covariates(self.config.covariates)
        if self.folder.is_being_replaced():
            warn(
                f"A new fit in {self.folder.location} is unfinished. This is the earlier model. "
                f"To finish it, fit with the keys in its {NEXT_CONFIG} and resume=true; "
                "or fit again with overwrite=true."
            )
        (stem, ending) = default.split(".")
        if self.files:
            about = re.sub(r"\W", "", Location.of(self.files[0]).name.split(".")[0])[:40]
            paths = ascii([str(Location.of(file)) for file in self.files])
            stem += f"-{about}-{zlib.crc32(paths.encode()) % 2**16:04x}"
        self._in_parts = by_event and rows.names_a_folder(self.config.out)
        name = f"{stem}.{ending}"
        if self._in_parts:
            self.file = rows.folder_for(self.config.out, self.config.overwrite)
        elif self._run and not self.config.out:
            self.file = self.folder.location / name
            self.folder.files.overwrite = self.config.overwrite
            self.folder.files.require_free([name])
        else:
            self.file = output.destination(self.config.out or name, self.config.overwrite, endings)
        is_default = bool(self._run) and str(self.file) == str(self.folder.location / name)
        self._in_run = is_default and self.folder.files.is_free(name)
        computing = self.config if isinstance(self.config, schema.Computing) else schema.Computing()
        options = conversion.cluster_options(computing)
        self._wants_workers = options != conversion.cluster_options(schema.Computing())
        self._workers, self._here = Session(options), Session.here()

    def __enter__(self) -> Task:
        return self

    def __exit__(self, *_: object) -> None:
        self._here.close()
        self._workers.close()

    def session_for(self, events: EventMetadata | None) -> Session:
        """Events that fit in memory stay here, unless the user has said where to compute."""
        is_stored = isinstance(events, ParquetEvents)
        return self._workers if is_stored or self._wants_workers else self._here

    def on(self, events: EventMetadata) -> Analysis:
        return Analysis(self.model, events, self.session_for(events))

    def _data(self, own: bool) -> dict[str, Any]:
        """The run's keys for reading its own files, or others of the same kind."""
        data = self._run.get("data", {})
        left_out = _OWN_ONLY + ("condition_on",) * (data.get("condition_on") == "earlier")
        return {key: value for key, value in data.items() if own or key not in left_out}

    def as_in_run(self, files: list[str]) -> EventMetadata:
        """The run's own files keep their window too."""
        asked, fitted = (
            [str(Location.of(file)) for file in each]
            for each in (files, self._run.get("files", []))
        )
        return self.read(files, conversion.read_options(schema.Data(**self._data(asked == fitted))))

    @property
    def has_events(self) -> bool:
        return bool(self.config.files or self._run.get("synthetic", {}).get("mu"))

    @property
    def events(self) -> EventMetadata:
        """The run's own have the mends that its fit made."""
        return self._mended.whole if self._mended else self._as_read

    @cached_property
    def _as_read(self) -> EventMetadata:
        if not self.config.files and self.has_events:
            simulated = sources.simulated(schema.Synthetic(**self._run["synthetic"]))
            assert simulated is not None
            return simulated
        if not self.files:
            self.folder.keep_version()
        reading = conversion.read_options(self.config.data, self.folder.version)
        events = self.read(conversion.required_files(self.config), reading)
        summary = self.folder.summary() if self._run else {}
        fitted = summary.get("events", len(events)) + summary.get("dropped", {}).get(STRAY, 0)
        if not self.files and len(events) != fitted:
            warn(
                f"The run was fitted to {fitted:,} events, and its files now give {len(events):,}."
            )
        return events

    @cached_property
    def _mended(self) -> Parts | None:
        if self.files or not self._run or not (mends := self.folder.summary().get("mended")):
            return None
        session = self.session_for(self._as_read)
        return mended_parts(session, RecordCheck.on(session, self._as_read), self._split, mends)

    @property
    def _split(self) -> Split | None:
        validation = self._run.get("validation", {})
        if self.files or not validation.get("fraction"):
            return None
        return Split(1 - validation["fraction"], validation["by"])

    @cached_property
    def fitted_events(self) -> EventMetadata:
        """Without the part that the run held out."""
        if self._mended or self._split is None:
            return self._mended.fitted if self._mended else self.events
        return for_validation(self.events, self._split, self.session_for(self.events))[0]

    def read(self, files: list[str], reading: ReadOptions) -> EventMetadata:
        reading = ReadOptions() if manifest.find(files) else reading
        data = self._run.get("data", {})
        if not data.get("max_nodes") and data.get("min_count", 1) == 1:
            for_workers = self._wants_workers and self._workers.distributed
            return sources.opened(files, reading, self._workers, for_workers)
        events = read(files, reading)
        # The run left rare nodes out, so other files lose the nodes that it does not have.
        known = positions(events.nodes, self.model.nodes, events._node_spellings) >= 0
        if not known.any():
            raise InputError(
                f"The run has none of these files' nodes ({listing(events.nodes)}). "
                "Name other files, or another data.node."
            )
        if not known.all():
            warn(
                f"{np.sum(~known[events.node]):,} events on nodes that the run left out are left "
                "out here too."
            )
        return on_nodes(events, known)

    @contextmanager
    def writing(self) -> Iterator[Location]:
        """Where to write `file`. A run records it, so that it goes when the model does."""
        if not self._in_run:
            yield self.file
            return
        with self.folder.files.drafting() as draft:
            yield draft.file(self.file.name)

    def write(self, table: pa.Table) -> None:
        with self.writing() as file:
            output.write_tables(file, [table])
        print(f"\nWritten: {self.file}")

    def write_rows(self, produce: Callable[[rows.Parts], list[str]]) -> None:
        """`produce` has the workers write their parts, and returns the parts' names."""
        session = self.session_for(self.events)

        def write() -> None:
            with self.writing() as place:
                if self._in_parts:
                    rows.write_folder(place, produce)
                else:
                    rows.write_file(place, produce, session.distributed)

        outlasting(session.options.wait, write)

    def history_from(self, events: EventMetadata) -> hd.Events:
        return events if isinstance(events, hd.Events) else as_history(self.on(events))
