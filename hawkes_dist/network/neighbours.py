"""Sequences that excite each other, such as devices that are linked."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.cluster.group import Shards
from hawkes_dist.errors import InputError, listing, warn
from hawkes_dist.events.labels import factorize, positions
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.shards import Shard
from hawkes_dist.io.columns import find_column
from hawkes_dist.io.formats.detect import open_tables, reading
from hawkes_dist.io.formats.table import Table
from hawkes_dist.network.states import Carry, Points, Source, Trains
from hawkes_dist.options.read_options import ReadOptions

_COLUMNS = ["sequence", "neighbour"]


class Neighbours(NamedTuple):
    links: np.ndarray | None  # [link, 2], both ways and in order; None if all are neighbours

    @classmethod
    def read(cls, given: Any, events: EventMetadata) -> Neighbours | None:
        if given is None:
            return None
        if len(events.starts) < 2:
            raise InputError(
                "neighbours links sequences, and the events have only one. Name the column that "
                "tells them apart with sequence=."
            )
        if isinstance(given, str) and given == "all":
            return cls(None)
        links = _links(given, events)
        links = np.unique(np.r_[links, links[:, ::-1]], axis=0)
        return cls(links[links[:, 0] != links[:, 1]])

    def copies(self, events: EventMetadata) -> int:
        """The events that the workers hold besides their own."""
        sizes = np.diff(events._offsets)
        return len(events) if self.links is None else int(sizes[self.links[:, 1]].sum())

    def halos(self, shards: Shards, stretches: list[range]) -> list[Halo]:
        """For each shard, the events that neighbour its sequences, wherever those are held."""
        parts = shards.on_shards(_events_of, [None] * shards.size)
        sequence, time, node = map(np.concatenate, zip(*parts, strict=True))
        if self.links is None:
            return [Halo.sorted(np.zeros_like(sequence), time, node, True)] * shards.size
        halos = []
        for own in stretches:
            near, far = self.links[
                (own.start <= self.links[:, 0]) & (self.links[:, 0] < own.stop)
            ].T
            first, sizes = (
                np.searchsorted(sequence, far),
                np.bincount(sequence, minlength=far.max(initial=0) + 1)[far],
            )
            rows = np.arange(sizes.sum()) + np.repeat(first - np.cumsum(sizes) + sizes, sizes)
            halos.append(Halo.sorted(np.repeat(near, sizes), time[rows], node[rows], False))
        return halos


class Halo(NamedTuple):
    """The neighbours' events, each under the number of the sequence that it excites."""

    points: Points
    node: np.ndarray
    is_everything: bool  # then they are all the events, once, as sequence 0

    @classmethod
    def sorted(
        cls, sequence: np.ndarray, time: np.ndarray, node: np.ndarray, is_everything: bool
    ) -> Halo:
        order = np.lexsort((time, sequence))
        return cls(Points(sequence, time).taken(order), node[order], is_everything)

    def source(self, own: Trains, nodes: int, decays: np.ndarray, is_backward: bool) -> Source:
        events = (self.points.reversed(), self.node[::-1]) if is_backward else self[:2]
        trains = Trains(*events, decays, Carry.empty(nodes, len(decays)))
        return _AllOthers(trains, own) if self.is_everything else trains


class _AllOthers(NamedTuple):
    everything: Trains
    own: Trains

    def write(self, source: int, points: Points, wanted: int, out: np.ndarray) -> None:
        order, (whole, own) = np.argsort(points.time, kind="stable"), np.empty((2, *out.shape))
        self.everything.write(source, Points(0 * order, points.time[order]), wanted, whole)
        self.own.write(source, points, wanted, own)
        out[order] = np.maximum(whole - own[order], 0)


def _events_of(shard: Shard, _: None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return *Points.of(shard), shard.node


def _links(given: Any, events: EventMetadata) -> np.ndarray:
    links, unknown, sequences = [np.zeros((0, 2), np.int64)], list[Any](), events.sequences or []
    for table in _tables(given):
        # A link goes both ways, so the names of a table's only two columns do not matter.
        columns = [0, 1]
        if len(table.columns) != 2:
            columns = [find_column(table, name, "neighbours") for name in _COLUMNS]
        elif table.columns != ["0", "1"]:  # a first link may have been taken for the header
            links.append(positions(table.columns, sequences)[None])
        with reading(table.name):
            for arrays in table.batches(columns):
                ends = []
                for codes, labels in map(factorize, arrays):
                    places = positions(labels, sequences).astype(np.int64)
                    unknown += [label for label, n in zip(labels, places, strict=True) if n < 0]
                    ends.append(places[codes])
                links.append(np.column_stack(ends))
    found, unknown = np.concatenate(links), list(dict.fromkeys(unknown))
    found = found[(found >= 0).all(axis=1) & (found[:, 0] != found[:, 1])]
    if not len(found):
        raise InputError(
            "No row of neighbours links two of the events' sequences, which are "
            f"{listing(sequences)}. Give the columns sequence and neighbour, or 'all'."
        )
    if unknown:
        warn(f"neighbours names {listing(unknown)}, which have no events. Those rows are left out.")
    return found


def _tables(given: Any) -> Iterable[Table]:
    """Files, a table in memory, or rows: pairs, or dicts."""
    rows = list(given) if isinstance(given, list | tuple | set | np.ndarray) else None
    if rows is not None and not any(isinstance(row, str | os.PathLike) for row in rows):
        rows = [
            list(row.values() if isinstance(row, Mapping) else np.ravel(np.array(row, object)))
            for row in rows
        ]
        if any(len(row) != 2 for row in rows):
            raise InputError(
                "Each row of neighbours must have two labels: a sequence and its neighbour."
            )
        if not rows:
            return []
        given = dict(zip(_COLUMNS, map(list, zip(*rows, strict=True)), strict=True))
    return open_tables(given, ReadOptions(node=_COLUMNS))
