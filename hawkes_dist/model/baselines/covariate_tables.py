"""Reading covariates from anything that `read_events` reads."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.errors import InputError, counted, listing, warn
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.labels import factorize, positions
from hawkes_dist.events.parsing.quantities import quantities
from hawkes_dist.events.parsing.time_columns import time_column
from hawkes_dist.events.parsing.times import TimeReader
from hawkes_dist.io.columns import choose_roles
from hawkes_dist.io.formats.detect import open_tables, reading
from hawkes_dist.io.formats.layout import name_key
from hawkes_dist.model.baselines.covariates import EVERY_NODE, Covariates
from hawkes_dist.options.read_options import ReadOptions

MOST_COVARIATES = 100


def read_covariates(source: Any, clock: Clock, nodes: list[Any]) -> Covariates:
    """Every column but the time and the node is a covariate."""
    if isinstance(source, Covariates):
        return source
    times, labels, columns = _columns(source)
    time = _times(times, clock)
    values = np.column_stack([_numbers(name, column) for name, column in columns.items()])
    node = np.full(len(time), EVERY_NODE) if labels is None else _places(labels, nodes)
    kept = node >= EVERY_NODE
    time, node, values = time[kept], node[kept], values[kept]
    _require_one_value(list(columns), time, node, values, clock)
    return Covariates(list(columns), time, node, values, len(nodes), np.zeros(len(columns)))


def _columns(source: Any) -> tuple[list[pa.Array], pa.Array | None, dict[str, pa.Array]]:
    """Those of the time, that of the node, and the others by name."""
    table, *others = open_tables(source, ReadOptions())
    if others:
        raise InputError("covariates= names several files. Put them in one.")
    names = table.columns
    with reading(table.name):
        try:
            roles = choose_roles(table, ReadOptions())
        except InputError:
            raise InputError(
                "The covariates need one column named time or date, and at most one named node. "
                f"They have {listing(names)}."
            ) from None
        batches = list(table.batches(list(range(len(names)))))
    # A data frame's index comes out as a column with no name.
    unnamed = [n for n, name in enumerate(names) if name_key(name) in ("", "unnamed0")]
    rest = [n for n in range(len(names)) if n not in (*roles.time, *roles.node, *unnamed)]
    if not sum(len(batch[0]) for batch in batches) or not 0 < len(rest) <= MOST_COVARIATES:
        raise InputError(
            f"The covariates need rows, and 1 to {MOST_COVARIATES} columns besides time and node. "
            f"They have {listing(names)}."
        )
    if len({names[n] for n in rest}) < len(rest):
        raise InputError("Two covariates have the same name. Rename one.")
    whole = [_joined(parts) for parts in zip(*batches, strict=True)]
    filled = np.logical_or.reduce([_is_filled(column) for column in whole])
    whole = [column.filter(filled) for column in whole] if filled.any() else whole
    labels = whole[roles.node[0]] if roles.node else None
    return [whole[n] for n in roles.time], labels, {names[n]: whole[n] for n in rest}


def _is_filled(column: pa.Array) -> np.ndarray:
    is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
    filled = pc.not_equal(pc.utf8_trim_whitespace(column), "") if is_text else column.is_valid()
    return filled.fill_null(False).to_numpy(zero_copy_only=False)


def _joined(parts: tuple[pa.Array, ...]) -> pa.Array:
    alike = len({part.type for part in parts}) == 1
    return pa.concat_arrays([part if alike else part.cast(pa.string()) for part in parts])


def _times(columns: list[pa.Array], clock: Clock) -> np.ndarray:
    column, faulty = time_column(columns)
    options = ReadOptions(timezone=clock.timezone, time_format=None if clock.dated else "number")
    reader = TimeReader(options)
    wanted = "dates like 2018-03-31 or 2018-03-31T14:00" if clock.dated else "numbers"
    mend = f"The covariates' times must be {wanted}, as the events' are"
    if not faulty.any():
        try:
            readings = reader.observe(column)
            reader.settle()
        except InputError:
            raise InputError(f"{mend}; {column[0].as_py()!r} can be read in two ways.") from None
        time, valid = reader.finish(readings)
        faulty = ~valid | (reader.clock.dated != clock.dated)
    if faulty.any():
        row = int(faulty.argmax())
        raise InputError(f"{mend}; row {row + 1} has {columns[0][row].as_py()!r}.")
    if reader.clock.timezone and not clock.timezone:
        raise InputError("The covariates have UTC offsets and the events have none. Set timezone=.")
    scale, shift = reader.clock.conversion_to(clock)
    return scale * time + shift


def _numbers(name: str, column: pa.Array) -> np.ndarray:
    values = quantities(f"The covariate {name!r}", column)
    if np.isinf(values).any():
        raise InputError(
            f"The covariate {name!r} has {column[int(np.isinf(values).argmax())].as_py()!r}, "
            "which is not a finite number. Give each category a column of 0 and 1; or if these "
            "are the nodes, name the column node."
        )
    return values


def _places(column: pa.Array, nodes: list[Any]) -> np.ndarray:
    """Under EVERY_NODE for a label that is no node."""
    codes, labels = factorize(column)
    empty = np.array([label is None or label == "" or label != label for label in labels])
    places = np.where(empty, EVERY_NODE, positions(labels, nodes))
    unknown = (places < 0) & ~empty
    if unknown.any():
        named = listing([labels[n] for n in np.flatnonzero(unknown)], 5)
        if (places < 0).all():
            raise InputError(
                f"The covariates name the nodes {named}, and the events have {listing(nodes, 5)}. "
                "Use the same labels."
            )
        warn(f"The covariates' rows for {named} are left out, since no event has that label.")
    if not empty.any() and (lacking := len(nodes) - len(set(places[places >= 0]))):
        warn(f"The covariates have no row for {counted(lacking, 'node')}, where they count as 0.")
    return np.where(unknown, EVERY_NODE - 1, places)[codes]


def _require_one_value(
    names: list[str], time: np.ndarray, node: np.ndarray, values: np.ndarray, clock: Clock
) -> None:
    order = np.lexsort((time, node))
    for name, column in zip(names, values.T, strict=True):
        rows = order[~np.isnan(column[order])]
        clash = (
            (np.diff(time[rows]) == 0) & (np.diff(node[rows]) == 0) & (np.diff(column[rows]) != 0)
        )
        if clash.any():
            moment = clock.show(time[rows][clash.argmax()])
            raise InputError(
                f"The covariate {name!r} has two values at {moment}."
                " If the rows are for different nodes, name that column node."
            )
