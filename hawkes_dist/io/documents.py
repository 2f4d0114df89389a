"""Versioned JSON and Parquet files, as every stored format uses them."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from hawkes_dist.errors import InputError
from hawkes_dist.io.files import Location
from hawkes_dist.io.outages import is_outage, outage_at


def write_json(location: Location, fields: dict[str, Any]) -> None:
    location.write(
        (json.dumps(fields, indent=2, ensure_ascii=False, allow_nan=False) + "\n").encode()
    )


def write_parquet(location: Location, table: pa.Table) -> None:
    with location.replacing() as file:
        pq.write_table(table, file)


def read_parquet(location: Location) -> pa.Table:
    with pq.ParquetFile(location.open()) as file:
        return file.read()


def check_version(location: Location, fields: dict[str, Any], newest: int) -> None:
    if fields["format_version"] > newest:
        raise InputError(
            f"{location} has format version {fields['format_version']}, and this release reads up "
            f"to {newest}. Upgrade hawkes-dist."
        )


@contextmanager
def intact(location: Location, what: str, mend: str = "Restore it from a copy.") -> Iterator[None]:
    """Report whatever goes wrong in reading a stored format as damage to it."""
    try:
        yield
    except InputError:
        raise
    except (
        pa.ArrowException,
        OSError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
    ) as error:
        if is_outage(error):
            raise outage_at(location, error) from None
        raise InputError(
            f"{location} is damaged, or is not {what} ({type(error).__name__}: {error}). {mend}"
        ) from None
