"""Parquet and Feather."""

from __future__ import annotations

from collections.abc import Iterator
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from hawkes_dist.io.files import Location
from hawkes_dist.io.formats import nested
from hawkes_dist.io.formats.table import BATCH_ROWS, SAMPLE_ROWS, Table, in_batches


class Parquet(Table):
    """Folders named key=value above the file count as columns, as Hive and Spark write them."""

    def __init__(self, location: Location) -> None:
        self.location = location
        with pq.ParquetFile(location.open()) as file:
            self.schema, self.metadata = file.schema_arrow, file.metadata
        folders = (part.split("=", 1) for part in location.parent.path.split("/") if "=" in part)
        self._partition = {
            key: unquote(value) for key, value in folders if key not in self.schema.names
        }
        fields, own = nested.fields_of(self.schema), len(self.schema)
        keys = [nested.Field(key, -1, (), pa.string()) for key in self._partition]
        self._fields = [*fields[:own], *keys, *fields[own:]]
        super().__init__(str(location), [field.name for field in self._fields])

    def batches(
        self, columns: list[int], groups: list[int] | None = None, rows: int | None = None
    ) -> Iterator[list[pa.Array]]:
        chosen = [self._fields[column] for column in columns]
        stored = {f.column: self.schema.names[f.column] for f in chosen if f.column >= 0}
        with pq.ParquetFile(self.location.open(), metadata=self.metadata, pre_buffer=False) as file:
            for batch in file.iter_batches(rows or BATCH_ROWS, groups, list(stored.values())):
                yield [
                    field.within(batch.column(stored[field.column]))
                    if field.column in stored
                    else self._constant(field.name, len(batch))
                    for field in chosen
                ]

    def dated_columns(self) -> list[int]:
        return nested.dated(self._fields)

    def _top_of(self, column: int) -> pa.Array:
        return next(self.batches([column], rows=SAMPLE_ROWS))[0]

    def _constant(self, name: str, size: int) -> pa.Array:
        return pa.repeat(self._partition[name].replace("__HIVE_DEFAULT_PARTITION__", ""), size)


class Feather(Table):
    def __init__(self, location: Location) -> None:
        self._location = location
        self._fields = nested.fields_of(pa.ipc.open_file(location.open()).schema)
        super().__init__(str(location), [field.name for field in self._fields])

    def batches(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        chosen = [self._fields[column] for column in columns]
        wanted = sorted({field.column for field in chosen})
        file = pa.ipc.open_file(
            self._location.open(), options=pa.ipc.IpcReadOptions(included_fields=wanted)
        )
        for number in range(file.num_record_batches):
            batch = file.get_batch(number)
            yield from in_batches([f.within(batch.column(wanted.index(f.column))) for f in chosen])

    def dated_columns(self) -> list[int]:
        return nested.dated(self._fields)
