"""pandas, Polars and Arrow tables, and dictionaries of columns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa

from hawkes_dist.errors import InputError
from hawkes_dist.io.formats import nested
from hawkes_dist.io.formats.table import SAMPLE_ROWS, Loaded, Table, in_batches


def arrow_column(values: Any) -> Any:
    """An Arrow column. Values of mixed types become text."""
    kind = getattr(values, "dtype", None)
    if str(kind).startswith("period"):
        values = values.array.to_timestamp()
    elif str(getattr(getattr(kind, "categories", None), "dtype", kind)).startswith("interval"):
        values = values.astype(str).where(values.notna())
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array(
            [None if value is None or value != value else str(value) for value in values]
        )


class _Pandas(Table):
    """Only the columns that are used get converted, so the others can hold anything."""

    def __init__(self, frame: Any) -> None:
        self._series = [series for _, series in frame.items()]
        names, index = [str(name) for name in frame.columns], frame.index
        for level in range(index.nlevels):  # after the columns, which keep their positions
            values = index.get_level_values(level)
            if values.name is not None or values.dtype.kind == "M":
                self._series.append(values)
                names.append(str(values.name or "index"))
        self._inside: list[nested.Path] = [()] * len(names)
        for name, series in frame.items():
            for path in nested.paths_in(series.iloc[:200]) if series.dtype == object else []:
                self._series.append(series)
                self._inside.append(path)
                names.append(nested.name_of((name, *path)))
        super().__init__("the data frame", names)

    def batches(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        return in_batches([arrow_column(self._values(column)) for column in columns])

    def _top_of(self, column: int) -> pa.Array:
        return arrow_column(self._values(column, SAMPLE_ROWS))

    def _values(self, column: int, rows: int | None = None) -> Any:
        series, path = self._series[column], self._inside[column]
        if rows is not None:
            series = series.take(range(min(rows, len(series))))
        return nested.values_at(series, path) if path else series

    def dated_columns(self) -> list[int]:
        return [i for i, series in enumerate(self._series) if series.dtype.kind == "M"]


def open_frame(frame: Any) -> Table:
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        return _Pandas(frame)
    if hasattr(frame, "collect"):
        frame = frame.collect()
    try:
        if isinstance(frame, Mapping):
            return Loaded(
                "the table", pa.table({str(n): arrow_column(v) for n, v in frame.items()})
            )
        return Loaded(
            "the table", frame.to_arrow() if hasattr(frame, "to_arrow") else pa.table(frame)
        )
    except (pa.ArrowException, TypeError, ValueError):
        raise InputError(
            f"Cannot read events from this {type(frame).__name__}. "
            "Give a path, or a pandas, Polars or "
            "Arrow table; for arrays, use Events.from_arrays or Events.from_tick."
        ) from None
