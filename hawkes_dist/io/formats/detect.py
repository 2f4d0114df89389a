"""Which format a file is in, by its contents. Names are often wrong."""

from __future__ import annotations

import lzma
import os
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from hawkes_dist.errors import InputError
from hawkes_dist.io.files import Location
from hawkes_dist.io.formats import foreign, numpy_files
from hawkes_dist.io.formats.cascades import Cascades, is_cascades
from hawkes_dist.io.formats.columnar import Feather, Parquet
from hawkes_dist.io.formats.delimited import Delimited
from hawkes_dist.io.formats.frames import open_frame
from hawkes_dist.io.formats.json_files import open_json
from hawkes_dist.io.formats.table import Table
from hawkes_dist.io.formats.text import Text
from hawkes_dist.io.outages import is_outage, outage_at
from hawkes_dist.io.patterns import expand
from hawkes_dist.options.read_options import ReadOptions


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Turn a library's complaint about a damaged file into a message."""
    try:
        yield
    except MemoryError:
        raise InputError(
            f"There is not enough memory to read {name}. Save it as CSV, JSON Lines or Parquet if "
            "it is none of those, and sort it on disk with `hawkes-dist prepare`."
        ) from None
    except (
        pa.ArrowException,
        OSError,
        EOFError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        if is_outage(error):
            raise outage_at(name, error) from None
        raise InputError(
            f"Cannot read {name}: {error}. It may be damaged or cut short; copy it again."
        ) from None


def open_file(location: Location, options: ReadOptions) -> Table:
    with reading(location):
        table = _open_binary(location, options)
        if table is None:
            text = Text(location, options.encoding, [], options.skip_rows)
            text.adopt_encoding_of([*options.column_names, *map(str, options.where or {})])
            table = _open_text(text, options)
    return table


def _open_binary(location: Location, options: ReadOptions) -> Table | None:
    with location.open() as file:
        start = file.read(8)
    zipped = zipfile.ZipFile(location.open()).namelist() if start.startswith(b"PK\x03\x04") else []
    if start.startswith(b"\xd0\xcf\x11\xe0") or {"[Content_Types].xml", "mimetype"} & set(zipped):
        from hawkes_dist.io.formats.excel import Workbook

        return Workbook(location, options)
    if start.startswith(b"PAR1"):
        return _without_lines(Parquet(location), options)
    if start.startswith(b"ARROW1"):
        return _without_lines(Feather(location), options)
    if zipped and all(name.endswith(".npy") for name in zipped):
        return _without_lines(numpy_files.open_npz(location), options)
    with location.unpacked() as file:
        start = file.read(1024)
    if start.startswith(numpy_files.MAGIC):
        return _without_lines(numpy_files.open_npy([location], options), options)
    foreign.refuse_foreign_bytes(location, start)
    return None


def _open_text(text: Text, options: ReadOptions) -> Table:
    start = text.start()
    foreign.refuse_markup(text.location, start)
    if "".join(start.split())[:2] in ('{"', "[{", "[]", "[[", "{}"):
        table = open_json(text, options)
    elif is_cascades(text):
        table = Cascades(text)
    else:
        return Delimited(text, options)
    return _without_lines(table, replace(options, skip_rows=0))


def _without_lines(table: Table, options: ReadOptions) -> Table:
    """For a format that names its own columns."""
    if options.skip_rows or options.header is False:
        option = "skip_rows" if options.skip_rows else "header"
        raise InputError(
            f"{table.name} is not a text table or a sheet, so {option}= cannot apply. Leave it out."
        )
    return table


def paths_in(source: Any) -> list[Any] | None:
    """The source as a list of paths, or None if it is a table in memory."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    return sources if sources and all(isinstance(s, str | os.PathLike) for s in sources) else None


def open_tables(source: Any, options: ReadOptions) -> Iterator[Table]:
    if (paths := paths_in(source)) is None:
        return iter([_without_lines(open_frame(source), options)])
    files = expand(paths)
    with reading(files[0]):
        if numpy_files.are_columns(files, options):
            return iter([_without_lines(numpy_files.open_npy(files, options), options)])
    return map(partial(_labelled_file, options), files, _labels_of(files))


def _labelled_file(options: ReadOptions, location: Location, label: str) -> Table:
    table = open_file(location, options)
    table.file_label = label
    return table


def _labels_of(files: list[Location]) -> list[str]:
    """Their names without endings, or as much more of their paths as tells them apart."""
    shared = len(posixpath.commonpath([f"/{file.parent.path}" for file in files]))
    paths = [f"/{file.path.lstrip('/')}"[shared:].lstrip("/") for file in files]
    stems = [re.sub(r"(\.[a-zA-Z]\w{0,6})?(\.(gz|bz2|xz|zst|lz4|zip))?$", "", p) for p in paths]
    names = [stem.rpartition("/")[2] for stem in stems]
    return next((each for each in (names, stems) if len(set(each)) == len(files)), paths)
