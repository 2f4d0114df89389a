"""Finding out, on the workers, whether Parquet files are sorted and what is in them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.events.labels import Labeller, factorize, merged_labels_note
from hawkes_dist.events.ledger import EMPTY, Ledger
from hawkes_dist.events.parsing.times import TimeReader
from hawkes_dist.events.windows import Windows
from hawkes_dist.io.columns import FILE, choose_roles
from hawkes_dist.io.files import Location
from hawkes_dist.io.formats.columnar import Parquet
from hawkes_dist.io.formats.detect import reading
from hawkes_dist.io.limits import MOST_LABELS
from hawkes_dist.io.patterns import expand, in_parallel
from hawkes_dist.io.sorted_parquet.shard_plans import ParquetEvents, RowGroup, read_groups
from hawkes_dist.io.window_tables import read_windows
from hawkes_dist.options.read_options import ReadOptions

_PLAIN_OPTIONS = (
    "time",
    "node",
    "sequence",
    "unit",
    "start",
    "end",
    "windows",
    "time_format",
    "merge_sequences",
)


@dataclass
class _Count:
    """What one worker saw. A run is a stretch of one sequence within one batch."""

    events: Counter[tuple[str, int]] = field(default_factory=Counter)  # by file and row group
    empty: int = 0
    nodes: dict[Any, None] = field(default_factory=dict)
    run_labels: list[Any] = field(default_factory=list)
    run_sizes: list[np.ndarray] = field(default_factory=list)
    run_edges: list[pa.Array] = field(default_factory=list)  # first and last time, alternating
    in_order: bool = True


def _filled(arrays: list[pa.Array]) -> list[pa.Array]:
    arrays = [a.dictionary_decode() if pa.types.is_dictionary(a.type) else a for a in arrays]
    for number in range(len(arrays)):
        empty = pc.is_null(arrays[number], nan_is_null=True)
        if empty.true_count:
            arrays = [array.filter(pc.invert(empty)) for array in arrays]
    return arrays


def _count(columns: list[str], has_node: bool, groups: Sequence[RowGroup]) -> _Count:
    count = _Count()
    for group, arrays in read_groups(groups, columns):
        time, *labels = _filled(arrays)
        count.empty += len(arrays[0]) - len(time)
        count.events[group.file.path, group.number] += len(time)
        if not len(time):
            continue
        count.nodes |= dict.fromkeys(pc.unique(labels.pop(0)).to_pylist() if has_node else [0])
        codes, values = factorize(labels[0]) if labels else (np.zeros(len(time), int), [0])
        opening = np.r_[True, codes[1:] != codes[:-1]]
        falls = pc.less(time[1:], time[:-1]).to_numpy(zero_copy_only=False)
        firsts = np.flatnonzero(opening)
        sizes = np.diff(np.r_[firsts, len(time)])
        count.in_order = not (falls & ~opening[1:]).any() and len(firsts) == len(values)
        if not count.in_order or len(count.nodes) > MOST_LABELS:
            return _Count(in_order=False)
        count.run_labels += [values[code] for code in codes[firsts]]
        count.run_sizes.append(sizes)
        count.run_edges.append(time.take(np.c_[firsts, firsts + sizes - 1].ravel()))
    return count


def _decode(
    times: TimeReader, labels: pa.Array | None, places: np.ndarray, arrays: list[pa.Array]
) -> tuple[np.ndarray, np.ndarray]:
    time, *others = _filled(arrays)
    node = (
        np.zeros(len(time), np.int32)
        if labels is None
        else places[pc.index_in(others[0], labels).to_numpy()]
    )
    return times.finish(times.read(time))[0], node


@dataclass(frozen=True)
class UncheckedParquet:
    """Parquet files that workers could read for themselves, if the rows prove to be in order."""

    options: ReadOptions
    groups: list[RowGroup]
    columns: list[str]
    has_node: bool
    notes: list[str]

    @classmethod
    def find(cls, paths: Sequence[Any], options: ReadOptions) -> UncheckedParquet | None:
        plain = replace(ReadOptions(), **{name: getattr(options, name) for name in _PLAIN_OPTIONS})
        if options != plain:
            return None
        opened = in_parallel(_as_parquet, expand(paths))
        if len(tables := [table for table in opened if table is not None]) < len(opened):
            return None
        roles = choose_roles(tables[0], options)
        if FILE in roles.columns or max(map(len, (roles.time, roles.node, roles.sequence))) > 1:
            return None
        columns = [tables[0].columns[column] for column in roles.columns]
        kinds = [
            [t.schema.field(n).type if n in t.schema.names else None for n in columns]
            for t in tables
        ]
        timed = any(
            test(kinds[0][0] or pa.null())
            for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_timestamp)
        )
        if not timed or None in kinds[0] or any(each != kinds[0] for each in kinds):
            return None
        if not roles.sequence:  # part-10 sorts before part-2 by name
            tables.sort(key=lambda table: _first_time(table, columns[0]))
        groups = [
            RowGroup(table.location, number, table.metadata.row_group(number).num_rows)
            for table in tables
            for number in range(table.metadata.num_row_groups)
        ]
        return cls(options, groups, columns, bool(roles.node), roles.notes)

    def __len__(self) -> int:
        return sum(group.events for group in self.groups)

    def confirmed(
        self, workers: int, on_workers: Callable[..., list[_Count]]
    ) -> ParquetEvents | None:
        """None if the rows are out of order, or need anything that only a whole read does."""
        cuts = [len(self.groups) * part // workers for part in range(workers + 1)]
        shares = [self.groups[cuts[part] : cuts[part + 1]] for part in range(workers)]
        counts = on_workers(partial(_count, self.columns, self.has_node), shares)
        runs = [label for count in counts for label in count.run_labels]
        if not runs or not all(count.in_order for count in counts):
            return None
        times = TimeReader(self.options)
        values = list({v: None for count in counts for v in count.nodes})
        readings = times.observe(
            pa.concat_arrays([edges for count in counts for edges in count.run_edges])
        )
        times.settle()
        edges, valid = times.finish(readings)
        node_labeller = Labeller(from_text=True)
        nodes, places = _settled(values, node_labeller)
        sequences, owner = _settled(runs, Labeller(from_text=True))
        notes = [*self.notes, *merged_labels_note(node_labeller.spellings)]
        opening = np.r_[True, owner[1:] != owner[:-1]]
        rising = opening[1:] | (edges[2::2] >= edges[1:-1:2])
        if (
            not (valid.all() and rising.all())
            or times.notes
            or opening.sum() != len(sequences)
            or min(places.min(), owner.min()) < 0
        ):
            return None
        labelled, order = len(self.columns) > 1 + self.has_node, owner[opening]
        windows = Windows.given(
            sequences if labelled else None,
            self.options.start,
            self.options.end,
            times.bounds,
            None,
            read_windows(self.options),
            nodes,
        )
        # Only each run's edges are known here, which cannot show that no row lies in a gap.
        gapped = windows.observation
        if (
            len(windows.starts) > len(sequences)
            or (gapped and (gapped.differs_by_node or len(gapped.windows.starts) > len(sequences)))
            or windows.outside(edges, np.zeros(len(edges), np.int32), np.repeat(owner, 2)).any()
        ):
            return None
        windows = Windows(
            [sequences[s] for s in order] if labelled else None,
            windows.starts[order],
            windows.ends[order],
            order,
        )
        sizes = np.add.reduceat(
            np.concatenate([s for count in counts for s in count.run_sizes]),
            np.flatnonzero(opening),
        )
        events = sum((count.events for count in counts), Counter[Any]())
        empty = sum(count.empty for count in counts)
        return ParquetEvents(
            groups=[
                group._replace(events=events[group.file.path, group.number])
                for group in self.groups
            ],
            columns=self.columns,
            decode=partial(_decode, times, pa.array(values) if self.has_node else None, places),
            nodes=nodes,
            _clock=times.clock,
            _node_spellings=node_labeller.spellings,
            **Ledger(dropped=Counter({EMPTY: empty}), notes=notes).closed(int(sizes.sum())),
            **windows.closed(sizes, edges[::2][opening], edges[1::2][np.r_[opening[1:], True]]),
        )


def _as_parquet(file: Location) -> Parquet | None:
    with reading(file), file.open() as stream:
        return Parquet(file) if stream.read(4) == b"PAR1" else None


def _settled(values: list[Any], labeller: Labeller) -> tuple[list[Any], np.ndarray]:
    codes = labeller.add([values])
    labels, places = labeller.settle()
    return labels, places[codes]


def _first_time(table: Parquet, column: str) -> tuple[Any, Any]:
    """From the first row group's statistics, or 0 where the writer kept none."""
    if not table.metadata.num_rows:
        return 0, 0
    statistics = (
        table.metadata.row_group(0).column(table.metadata.schema.names.index(column)).statistics
    )
    return (
        (statistics.min_raw, statistics.max_raw)
        if statistics and statistics.has_min_max
        else (0, 0)
    )
