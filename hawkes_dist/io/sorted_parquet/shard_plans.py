"""Sorted events that stay in Parquet until each worker reads its own part."""

from __future__ import annotations

import socket
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, pairwise
from typing import IO, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.observation import Observation
from hawkes_dist.events.shards import Shard, of_sequences
from hawkes_dist.events.splits import of_part
from hawkes_dist.io.files import Location
from hawkes_dist.io.formats.columnar import Parquet
from hawkes_dist.io.formats.detect import reading

IN_MEMORY = 2**24  # events; a larger shard goes to a memory-mapped cache
Decoder: TypeAlias = Callable[[list[pa.Array]], Sequence[np.ndarray]]  # to time, node and any mark


class RowGroup(NamedTuple):
    file: Location
    number: int
    events: int


def read_groups(
    groups: Sequence[RowGroup], columns: Sequence[str]
) -> Iterator[tuple[RowGroup, list[pa.Array]]]:
    for _, same in groupby(groups, lambda group: group.file.path):
        own = list(same)
        _require_visible(own[0].file)
        with reading(own[0].file):
            table = Parquet(own[0].file)
            places = [table.columns.index(name) for name in columns]
            for group in own:
                for arrays in table.batches(places, [group.number]):
                    yield group, arrays


def _require_visible(file: Location) -> None:
    if not file.exists():
        raise InputError(
            f"The worker on {socket.gethostname()} cannot see {file}. "
            "Mount it at the same path on every node, or use an object store."
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParquetEvents(EventMetadata):
    groups: list[RowGroup]
    columns: list[str]
    decode: Decoder
    first_rows: np.ndarray | None = (
        None  # in the files, of each sequence, if some rows are left out
    )

    def part(self, kept: np.ndarray, sizes: np.ndarray, ends: np.ndarray) -> ParquetEvents:
        """The `kept` sequences' first so many events, in windows with these ends."""
        rows = self._offsets[:-1] if self.first_rows is None else self.first_rows
        return replace(self, first_rows=rows[kept], **of_part(self, kept, sizes, self.starts, ends))

    def renumbered(self, places: np.ndarray) -> ParquetEvents:
        """With node p read as `places[p]`."""
        return replace(self, decode=partial(_renumbered, self.decode, places))

    def plans(self, parts: int) -> list[ShardPlan]:
        cuts = [len(self) * part // parts for part in range(parts + 1)]
        return [self._plan(first, last) for first, last in pairwise(cuts)]

    def _plan(self, first: int, last: int) -> ShardPlan:
        """With no labels, and with only the sequences that it can reach."""
        low = max(int(np.searchsorted(self._offsets, first)) - 1, 0)
        high = max(int(np.searchsorted(self._offsets, last)), low + 1)
        own = replace(
            self,
            nodes=[None] * len(self.nodes),
            sequences=None,
            starts=self.starts[low:high],
            ends=self.ends[low:high],
            _offsets=self._offsets[low : high + 1],
            first_rows=None if self.first_rows is None else self.first_rows[low:high],
            _began=None,
            _windows=None,
            _node_spellings={},
            _sequence_spellings={},
        )
        return ShardPlan(own, low, first, last, self._windows and self._observation)

    def chunks(self, first: int) -> Iterator[list[np.ndarray]]:
        """Times, nodes and any marks from event `first` on. No chunk is empty."""
        if self.first_rows is None:
            yield from self._stored_chunks(first)
            return
        sequence = np.searchsorted(self._offsets, first, side="right") - 1
        row = int(self.first_rows[sequence] + first - self._offsets[sequence])
        stops = self.first_rows + np.diff(self._offsets)
        for columns in self._stored_chunks(row):
            rows = row + np.arange(len(columns[0]))
            kept = rows < stops[np.searchsorted(self.first_rows, rows, side="right") - 1]
            row += len(rows)
            if kept.any():
                yield [column[kept] for column in columns]

    def _stored_chunks(self, first: int) -> Iterator[list[np.ndarray]]:
        ends = np.cumsum([group.events for group in self.groups])
        skipped = int(np.searchsorted(ends, first, side="right"))
        position = int(ends[skipped - 1]) if skipped else 0
        for _, arrays in read_groups(self.groups[skipped:], self.columns):
            columns = self.decode(arrays)
            if position + len(columns[0]) > max(first, position):
                yield [column[max(first - position, 0) :] for column in columns]
            position += len(columns[0])


def _renumbered(decode: Decoder, places: np.ndarray, arrays: list[pa.Array]) -> list[np.ndarray]:
    time, node, *mark = decode(arrays)
    # A damaged file's node must stay out of range, for `ShardPlan` to see.
    known = (node >= 0) & (node < len(places))
    return [time, np.where(known, places.take(node, mode="clip"), -1), *mark]


@dataclass(frozen=True)
class ShardPlan:
    """Events `first` to `last`, with each cut moved on to the end of the tie group it falls in."""

    events: ParquetEvents
    skipped: int  # sequences, before those that `events` has
    first: int
    last: int
    observation: Observation | None  # of all the sequences

    def load(self, cache: str | None) -> Shard:
        offsets = self.events._offsets
        (first, _), (last, until) = self._cut(self.first), self._cut(self.last)
        time, node, *mark = self._read(first, last - first, cache)
        inside = np.clip(offsets, first, last) - first
        filled = np.diff(inside) > 0
        shard = Shard(
            time,
            node,
            np.r_[0, inside[1:][filled]],
            self.events.ends[filled],
            until if last > first else None,
            mark=mark[0] if mark else None,
            **of_sequences(self.events, filled),
        )
        return replace(
            shard, sequences=shard.sequences + self.skipped, observation=self.observation
        )

    def _cut(self, position: int) -> tuple[int, float | None]:
        """The first place from `position` that starts a tie group, and its time if mid-sequence."""
        offsets = self.events._offsets
        end = int(offsets[np.searchsorted(offsets, position)])
        if position == end:
            return position, None
        position, before = position - 1, None
        for time, *_ in self.events.chunks(position):
            before = time[0] if before is None else before
            tied = int(np.searchsorted(time[: end - position], before, side="right"))
            if (position := position + tied) == end:
                break
            if tied < len(time):
                return position, float(time[tied])
        return end, None

    def _read(self, first: int, size: int, cache: str | None) -> list[np.ndarray]:
        kinds: list[type] = [np.float64, np.int32, *[np.float64] * self.events._marked]
        if size <= IN_MEMORY:
            columns: list[np.ndarray] = [np.empty(size, kind) for kind in kinds]
            filled = 0
            for parts in self._limited(first, size):
                for column, part in zip(columns, parts, strict=True):
                    column[filled : filled + len(part)] = part
                filled += len(parts[0])
            return columns
        place = Location.of(cache or tempfile.gettempdir())
        with place.explained("cache events (cluster.cache) in"), ExitStack() as stack:
            # Files with no name, so that they go with the process however it ends.
            files = [stack.enter_context(tempfile.TemporaryFile(dir=cache)) for _ in kinds]
            for parts in self._limited(first, size):
                for file, part, kind in zip(files, parts, kinds, strict=True):
                    file.write(np.ascontiguousarray(part, kind).data)
            return list(map(_mapped, files, kinds))

    def _limited(self, first: int, size: int) -> Iterator[list[np.ndarray]]:
        chunks = self.events.chunks(first)
        while size > 0:
            parts = next(chunks, None)
            if parts is None or not 0 <= parts[1].min() <= parts[1].max() < len(self.events.nodes):
                raise InputError(
                    f"The events in {self.events.groups[0].file.parent} have changed "
                    "or are damaged."
                )
            yield [part[:size] for part in parts]
            size -= len(parts[0])


def _mapped(file: IO[bytes], kind: type) -> np.ndarray:
    file.flush()
    return np.asarray(np.memmap(file, kind, "r"))  # type: ignore[call-overload]
