"""Parquet and Feather."""

from __future__ import annotations

from collections.abc import Iterator
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from hawkes_dist.io.files import Location
from hawkes_dist.io.formats.table import BATCH_ROWS, Table, dated_in, in_batches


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
        super().__init__(str(location), [*self.schema.names, *self._partition])

    def batches(
        self, columns: list[int], groups: list[int] | None = None
    ) -> Iterator[list[pa.Array]]:
        names = [self.columns[column] for column in columns]
        stored = [name for name in dict.fromkeys(names) if name not in self._partition]
        with pq.ParquetFile(self.location.open(), metadata=self.metadata, pre_buffer=False) as file:
            for batch in file.iter_batches(BATCH_ROWS, groups, stored):
                yield [
                    batch.column(n) if n in stored else self._constant(n, len(batch)) for n in names
                ]

    def dated_columns(self) -> list[int]:
        return dated_in(self.schema)

    def _constant(self, name: str, size: int) -> pa.Array:
        return pa.repeat(self._partition[name].replace("__HIVE_DEFAULT_PARTITION__", ""), size)


class Feather(Table):
    def __init__(self, location: Location) -> None:
        self._location = location
        self._schema = pa.ipc.open_file(location.open()).schema
        super().__init__(str(location), self._schema.names)

    def batches(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        wanted = sorted(set(columns))
        file = pa.ipc.open_file(
            self._location.open(), options=pa.ipc.IpcReadOptions(included_fields=wanted)
        )
        for number in range(file.num_record_batches):
            batch = file.get_batch(number)
            yield from in_batches([batch.column(wanted.index(column)) for column in columns])

    def dated_columns(self) -> list[int]:
        return dated_in(self._schema)
