"""A user's table of windows: start, end, and perhaps sequence and node."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError, listing, warn
from hawkes_dist.events.labels import label_column, plain, positions
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.observation import Observation, require_few_groups
from hawkes_dist.events.spans import Spans

Convert = Callable[[str, Sequence[Any]], np.ndarray]  # from the user's times to the clock's
COLUMNS = "start", "end", "sequence", "node"
_EVERY, _UNKNOWN = -2, -1  # in place of a label's position
_MOST_WINDOWS = 2**24  # once rows with no sequence have been repeated for each


class WindowRows(NamedTuple):
    """None stands for an empty cell: no limit on that side, or every sequence or node."""

    start: list[Any]
    end: list[Any]
    sequence: list[Any]
    node: list[Any]
    unused: Sequence[str] = ()  # the table's other columns

    @classmethod
    def of(cls, columns: dict[str, list[Any]]) -> WindowRows:
        if not ("start" in columns and "end" in columns and columns["start"]):
            raise InputError(
                "windows needs a row for each window, with the columns start and end, and perhaps "
                "sequence and node."
            )
        blank = [None] * len(columns["start"])
        cells = (columns.get(name, blank) for name in COLUMNS)
        start, end, sequence, node = ([_cell(value) for value in column] for column in cells)
        return cls(start, end, sequence, node, [name for name in columns if name not in COLUMNS])

    @classmethod
    def from_table(cls, table: Any) -> WindowRows:
        """A pandas, Polars or Arrow table, or a dict of columns."""
        try:
            columns = pa.table(table).to_pydict()
            return cls.of({name.strip().lower(): column for name, column in columns.items()})
        except (pa.ArrowException, TypeError):
            raise InputError(
                "windows must be a table with the columns start and end. For a file, use "
                "read_events."
            ) from None

    @property
    def sequence_labels(self) -> list[Any]:
        return [plain(label) for label in dict.fromkeys(self.sequence) if label is not None]

    def observation(
        self, sequences: list[Any] | None, nodes: list[Any], convert: Convert
    ) -> Observation:
        """A sequence or a node with no row has windows with no limits."""
        count = len(sequences or [0])
        starts, ends = _times(self.start, -np.inf, convert), _times(self.end, np.inf, convert)
        if (starts > ends).any():
            row = int(np.argmax(starts > ends))
            raise InputError(
                f"A window starts at {self.start[row]}, after its end at {self.end[row]}. "
                "Swap or correct them."
            )
        rows = Spans(_places(self.sequence, sequences or []), starts, ends)
        node = _places(self.node, nodes)
        self._warn_of_unknown(node, nodes)
        self._warn_of_unused(rows.taken(node == _EVERY))
        if np.sum(rows.sequence == _EVERY) * count > _MOST_WINDOWS:
            raise InputError(
                f"Rows of windows with no sequence apply to all {count:,}, which makes over "
                f"{_MOST_WINDOWS:,} windows. Give each row its sequence, or give fewer."
            )
        sets, set_of = [_union(rows.taken(node == _EVERY), count)], np.zeros(len(nodes), np.int64)
        order, known = np.argsort(node, kind="stable"), dict[bytes, int]()
        for own in np.split(order, np.flatnonzero(np.diff(node[order])) + 1):
            if node[own[0]] >= 0:
                key = np.concatenate(rows.taken(own)).tobytes()
                if key not in known:
                    require_few_groups(len(sets), len(nodes))
                    known[key] = len(sets)
                    sets.append(_union(rows.taken(own), count).intersection(sets[0]))
                set_of[node[own[0]]] = known[key]
        return Observation.grouped(sets, set_of, count)

    def _warn_of_unused(self, rows: Spans) -> None:
        """Where rows overlap, another column probably told them apart."""
        rows = rows.taken(np.lexsort((rows.starts, rows.sequence)))
        overlaps = (np.diff(rows.sequence) == 0) & (rows.starts[1:] < rows.ends[:-1])
        if self.unused and overlaps.any():
            warn(
                "Rows of windows overlap and are joined, and its other columns are not read: "
                f"{listing(list(self.unused))}. If one says whose window a row is, name it node "
                "or sequence."
            )

    def _warn_of_unknown(self, node: np.ndarray, nodes: list[Any]) -> None:
        unknown = list(dict.fromkeys(self.node[row] for row in np.flatnonzero(node == _UNKNOWN)))
        if unknown:
            warn(
                f"windows names nodes that have no events, and those rows are passed over: "
                f"{listing(unknown)}. The events' nodes are {listing(nodes)}."
            )


def _cell(value: Any) -> Any:
    value = value.strip() if isinstance(value, str) else value
    return None if value == "" or value != value else value


def _times(values: list[Any], unlimited: float, convert: Convert) -> np.ndarray:
    times, given = np.full(len(values), unlimited), [value is not None for value in values]
    if any(given):
        times[given] = convert("windows", [value for value in values if value is not None])
    return times


def _places(labels: list[Any], among: list[Any]) -> np.ndarray:
    distinct = [label for label in dict.fromkeys(labels) if label is not None]
    place = dict(zip(distinct, positions(distinct, among), strict=True))
    return np.array([place.get(label, _EVERY) for label in labels], np.int64)


def _union(rows: Spans, sequences: int) -> Spans:
    """Rows with no sequence go to each, and a sequence with no row has no limits."""
    shared, own = rows.taken(rows.sequence == _EVERY), rows.taken(rows.sequence >= 0)
    if not len(shared.starts):
        always = Spans.always(sequences)
        return Spans.union(own, always.taken(~np.isin(always.sequence, own.sequence)))
    each = np.repeat(np.arange(sequences), len(shared.starts))
    return Spans.union(own, Spans(each, *(np.tile(edge, sequences) for edge in shared[1:])))


def window_table(events: EventMetadata) -> pa.Table:
    """The events' windows, as `windows=` takes them."""
    observation, clock = events._observation, events._clock
    parts, nodes = [observation.windows], [np.full(len(observation.windows.starts), -1)]
    for node in np.flatnonzero(observation.group_of):
        own = observation.groups[observation.group_of[node]]
        # With no row for a sequence it would be observed throughout, so it gets one of no length.
        absent = np.setdiff1d(np.arange(observation.sequences), own.sequence)
        parts.append(Spans.union(own, Spans(absent, events.starts[absent], events.starts[absent])))
        nodes.append(np.full(len(parts[-1].starts), node))
    sequence, starts, ends = map(np.concatenate, zip(*parts, strict=True))
    columns = {"start": clock.column(starts), "end": clock.column(ends)}
    if events.sequences is not None:
        columns["sequence"] = label_column(events.sequences).take(sequence)
    if observation.differs_by_node:
        owner = np.concatenate(nodes)
        columns["node"] = label_column(events.nodes).take(pa.array(owner, mask=owner < 0))
    return pa.table(columns)
