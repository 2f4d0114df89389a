"""Events from arrays in memory. Unlike a file's rows, a gap in an array is an error."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError, listing
from hawkes_dist.events.assembly import Assembled, Rows, assemble, no_events
from hawkes_dist.events.labels import Labeller, distinct_labels, positions
from hawkes_dist.events.ledger import Ledger
from hawkes_dist.events.parsing.quantities import faulty_counts, quantities
from hawkes_dist.events.parsing.time_columns import time_column
from hawkes_dist.events.parsing.times import TimeReader
from hawkes_dist.events.window_rows import WindowRows
from hawkes_dist.events.windows import Windows
from hawkes_dist.options.read_options import ReadOptions


def _column(name: str, values: Any, size: int | None = None) -> Any:
    """An Arrow array, or a list where the values have no one Arrow type."""
    if not isinstance(values, pa.Array | pa.ChunkedArray | list | tuple | range):
        values = (
            values if hasattr(values, "dtype") and hasattr(values, "index") else np.asarray(values)
        )
        if values.ndim != 1:
            raise InputError(f"{name} must be one-dimensional, not of shape {values.shape}.")
        if values.dtype.kind in "mM" and isinstance(values, np.ndarray):
            values = values.astype(np.promote_types(values.dtype, f"{values.dtype.kind}8[s]"))
    if size is not None and len(values) != size:
        raise InputError(
            f"{name} has {len(values):,} values and time has {size:,}. Give one for each event."
        )
    try:
        column = (
            pa.chunked_array(values) if isinstance(values, pa.ChunkedArray) else pa.array(values)
        )
    except (pa.ArrowException, TypeError, OverflowError):
        return list(values)
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    nested = pa.types.is_nested(column.type)
    return [tuple(v) if isinstance(v, list) else v for v in values] if nested else column


def _labels(name: str, values: Any, size: int) -> tuple[list[Any], np.ndarray]:
    labeller = Labeller(from_text=False)
    codes = labeller.add([_column(name, values, size)])
    if (codes < 0).any():
        raise InputError(
            f"{name} is empty or NaN at position {np.argmax(codes < 0)}. Remove such events."
        )
    labels, places = labeller.settle()
    return labels, places[codes]


def _values(name: str, given: Any, size: int) -> np.ndarray | None:
    if given is None:
        return None
    column = _column(name, given, size)
    values = quantities(
        name, column if isinstance(column, pa.Array) else pa.array(map(str, column))
    )
    faulty = ~np.isfinite(values) | (faulty_counts(values) if name == "count" else False)
    if faulty.any():
        wanted = "whole number, 0 or more" if name == "count" else "finite number"
        raise InputError(
            f"{name} is {column[int(faulty.argmax())]} at position {faulty.argmax()}. Each must be "
            f"a {wanted}: mend or remove such events."
        )
    return values


def assemble_arrays(
    time: Any,
    node: Any,
    sequence: Any,
    nodes: Any,
    options: ReadOptions,
    mark: Any = None,
    count: Any = None,
) -> Assembled:
    column = _column("time", time)
    if not len(column):
        raise no_events(Counter())
    if not isinstance(column, pa.Array):
        raise InputError("time must be a flat array of numbers or of dates.")
    column, faulty = time_column([column])
    is_number = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    options = replace(options, time_format="number" if is_number else None)
    reader = TimeReader(options)
    if not faulty.any():
        readings = reader.observe(column)
        reader.settle()
        times, valid = reader.finish(readings)
        faulty = ~valid
    if faulty.any():
        place = int(faulty.argmax())
        raise InputError(
            f"time is {column[place].as_py()!r} at position {place}. "
            "Times must be finite numbers or "
            "dates, never NaN or infinite: remove such events."
        )
    labels, codes = [0], np.zeros(len(times), np.int32)
    if node is not None:
        labels, codes = _labels("node", node, len(times))
    if nodes is not None:
        nodes = distinct_labels("nodes", nodes)
        places = (
            np.zeros(1, np.int32) if node is None and len(nodes) == 1 else positions(labels, nodes)
        )
        if unknown := [label for label, place in zip(labels, places, strict=True) if place < 0]:
            raise InputError(
                f"node has {listing(unknown)}, which nodes does not list. Add them to nodes."
            )
        labels, codes = nodes, places[codes]
    sequences, members = (
        (None, None) if sequence is None else _labels("sequence", sequence, len(times))
    )
    rows = None if options.windows is None else WindowRows.from_table(options.windows)
    windows = Windows.given(
        sequences, options.start, options.end, reader.bounds, options.condition_on, rows, labels
    )
    return assemble(
        Rows(
            times,
            codes,
            members,
            _values("mark", mark, len(times)),
            _values("count", count, len(times)),
        ),
        labels,
        True,
        windows,
        reader.clock,
        options,
        Ledger(),
    )


def assemble_tick(timestamps: Any, start: Any, end: Any) -> Assembled:
    try:
        nested = any(len(part) and np.ndim(part[0]) for part in timestamps)
        realisations = timestamps if nested else [timestamps]
        arrays = [np.asarray(times, float) for each in realisations for times in each]
        time, nodes = np.concatenate(arrays), len(realisations[0])
    except (TypeError, ValueError, IndexError):
        raise InputError(
            "Give a list of arrays of times, one a node, or a list of such lists."
        ) from None
    if any(len(each) != nodes for each in realisations):
        raise InputError("Every realisation needs an array for every node, even an empty one.")
    sequence, node = np.divmod(np.repeat(np.arange(len(arrays)), [len(a) for a in arrays]), nodes)
    if nested:  # by number, so that a realisation with no events still counts
        start, end = (
            edge if edge is None or np.ndim(edge) else [edge] * len(realisations)
            for edge in (start, end)
        )
    return assemble_arrays(
        time, node, sequence if nested else None, range(nodes), ReadOptions(start=start, end=end)
    )
