"""Tables with a row for each event. Each worker writes its own part."""

from __future__ import annotations

import re
import socket
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from hawkes_dist.analysis.attribution import causes
from hawkes_dist.analysis.replay import Batch
from hawkes_dist.analysis.residual_replay import Residuals
from hawkes_dist.cli import output
from hawkes_dist.errors import InputError, listing
from hawkes_dist.events.user_columns import UserColumns
from hawkes_dist.io import recognition
from hawkes_dist.io.files import Location
from hawkes_dist.io.ownership import OwnedFolder

_WHOLE = "_SUCCESS"  # as Spark and Hadoop mark a folder of parts


@dataclass(frozen=True)
class Parts:
    """Where workers write: a folder, or the file itself where there is one worker."""

    place: Location
    is_folder: bool

    def write(self, pieces: Iterator[tuple[Batch, pa.Table]]) -> list[str]:
        """One shard's rows. Returns the names of its files: one, or none if it has no events."""
        if (first := next(pieces, None)) is None:
            return []
        file = self.place
        if self.is_folder:
            if self.place.local and not self.place.exists():
                raise InputError(
                    f"The worker on {socket.gethostname()} cannot see {self.place.parent}. "
                    "Name an out= that every node can write to."
                )
            file = self.place / f"rows-{first[0].past.events:013d}.parquet"
        output.write_tables(file, (table for _, table in chain([first], pieces)))
        return [file.name]


def residual_rows(columns: UserColumns, parts: Parts, batches: Iterator[Residuals]) -> list[str]:
    return parts.write(
        (found.batch, pa.table(columns.of(found.batch.shard) | {"residual": found.column()}))
        for found in batches
    )


def cause_rows(
    columns: UserColumns, parts: Parts, batches: Iterator[Batch]
) -> tuple[list[str], float]:
    """With the shard's expected number of background events."""
    background = 0.0

    def pieces() -> Iterator[tuple[Batch, pa.Table]]:
        nonlocal background
        for batch in batches:
            table, time, node = causes(batch)
            background += pc.sum(table["background"]).as_py() or 0.0
            has_parent = table["parent"].is_valid()
            parents = {
                "parent_time": columns.clock.column(time),
                "parent_node": columns.nodes.take(node),
            }
            found = dict(zip(table.column_names, table.columns, strict=True))
            found |= {name: pc.if_else(has_parent, each, None) for name, each in parents.items()}
            yield batch, pa.table(columns.of(batch.shard) | found)

    return parts.write(pieces()), background


def names_a_folder(out: str | None) -> bool:
    return out is not None and re.sub(r"(://[^?]*)\?.*", r"\1", out).endswith("/")


def folder_for(out: str, overwrite: bool) -> Location:
    """Whoever reads the folder as one table would take any other file in it for rows."""
    folder = Location.of(out)
    ours = OwnedFolder(folder, recognition.ROWS).names()
    names = [child.name for child in folder.children() if not child.name.startswith(".")]
    if others := sorted(set(names) - set(ours)):
        raise InputError(
            f"{folder} holds other things ({listing(others, 3)}). Name a folder for the rows alone."
        )
    if names and not overwrite:
        raise InputError(f"{folder} exists. Name another out=, or replace it with overwrite=true.")
    return folder


def write_folder(folder: Location, produce: Callable[[Parts], list[str]]) -> None:
    with OwnedFolder(folder, recognition.ROWS).replacing_all() as draft:
        draft.names += _some(produce(Parts(draft.folder, True)))
        draft.file(_WHOLE).write(b"")


def write_file(file: Location, produce: Callable[[Parts], list[str]], distributed: bool) -> None:
    """Several workers' parts are joined here."""
    if not distributed:
        _some(produce(Parts(file, False)))
        return
    draft = file.draft()
    try:
        draft.make_folder()
        names = _some(produce(Parts(draft, True)))
        output.write_tables(file, chain.from_iterable(_tables(draft / name) for name in names))
    finally:
        draft.remove()


def _some(names: list[str]) -> list[str]:
    if not names:
        raise InputError("No event is on one of the model's nodes. Name other files.")
    return names


def _tables(part: Location) -> Iterator[pa.Table]:
    with part.explained("read"), pq.ParquetFile(part.open()) as file:
        yield from map(file.read_row_group, range(file.num_row_groups))
