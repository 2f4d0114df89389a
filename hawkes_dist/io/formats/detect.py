"""Which format a file is in, by its contents. Names are often wrong."""

from __future__ import annotations

import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from hawkes_dist.errors import InputError
from hawkes_dist.io.files import Location, expand
from hawkes_dist.io.formats.cascades import Cascades, is_cascades
from hawkes_dist.io.formats.columnar import Feather, Parquet
from hawkes_dist.io.formats.delimited import Delimited
from hawkes_dist.io.formats.frames import open_frame
from hawkes_dist.io.formats.json_files import open_json
from hawkes_dist.io.formats.table import Table
from hawkes_dist.io.formats.text import Text
from hawkes_dist.options.read_options import ReadOptions


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Turn a library's complaint about a damaged file into a message."""
    try:
        yield
    except (
        pa.ArrowException,
        OSError,
        EOFError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(
            f"Cannot read {name}: {error}. It may be damaged or cut short; copy it again."
        ) from None


def open_file(location: Location, options: ReadOptions) -> Table:
    with reading(location):
        with location.open() as file:
            start = file.read(8)
        if start.startswith(b"PAR1"):
            return Parquet(location)
        if start.startswith(b"ARROW1"):
            return Feather(location)
        zipped = start.startswith(b"PK\x03\x04") and zipfile.ZipFile(location.open()).namelist()
        if start.startswith(b"\xd0\xcf\x11\xe0") or {"[Content_Types].xml", "mimetype"} & set(
            zipped or []
        ):
            from hawkes_dist.io.formats.excel import Workbook

            return Workbook(location, options)
        text = Text(location, options.encoding, [])
        opening = "".join(text.start().split())[:2]
        if opening in ('{"', "[{", "[]", "[[", "{}"):
            return open_json(text)
        return Cascades(text) if is_cascades(text) else Delimited(text, options)


def paths_in(source: Any) -> list[Any] | None:
    """The source as a list of paths, or None if it is a table in memory."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    return sources if sources and all(isinstance(s, str | os.PathLike) for s in sources) else None


def open_tables(source: Any, options: ReadOptions) -> Iterator[Table]:
    if (paths := paths_in(source)) is None:
        return iter([open_frame(source)])
    return (open_file(location, options) for location in expand(paths))
