"""NumPy's .npy and .npz, without pickle."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError, listing
from hawkes_dist.io.files import Location
from hawkes_dist.io.formats.table import BATCH_ROWS, Table
from hawkes_dist.io.formats.text import require_document_size, too_large
from hawkes_dist.io.limits import LARGEST_DOCUMENT
from hawkes_dist.options.read_options import ReadOptions, as_list

MAGIC = b"\x93NUMPY"
_MOST_COLUMNS = 64  # beyond these, an array that is wider than long has a row for each node


class Arrays(Table):
    """Each array is a column, named as its file or its key. Only those that are used must match."""

    def __init__(self, name: str, arrays: dict[str, np.ndarray]) -> None:
        self._arrays = {
            key: column for stem, array in arrays.items() for key, column in _columns(stem, array)
        }
        if not self._arrays:
            shapes = [f"{stem} {array.shape}" for stem, array in arrays.items()]
            raise InputError(
                f"{name} has no array with a value for each event, only {listing(shapes)}. "
                "For a row of times for each node, use Events.from_tick."
            )
        super().__init__(name, list(self._arrays))

    def batches(self, columns: list[int]) -> Iterator[list[pa.Array]]:
        names = [self.columns[column] for column in columns]
        sizes = {name: len(self._arrays[name]) for name in names}
        if len(set(sizes.values())) > 1:
            found = ", ".join(f"{name} has {size:,}" for name, size in sizes.items())
            raise InputError(
                f"{self.name} needs a value for each event in each array, and {found}."
            )
        for first in range(0, sizes[names[0]], BATCH_ROWS):
            yield [_as_arrow(self._arrays[name][first : first + BATCH_ROWS]) for name in names]

    def dated_columns(self) -> list[int]:
        return [n for n, array in enumerate(self._arrays.values()) if array.dtype.kind == "M"]


def open_npy(files: list[Location], options: ReadOptions) -> Table:
    """Files side by side, with any others that `node` or `sequence` name."""
    arrays = {_stem(file): load_npy(file) for file in files}
    named = [str(each) for each in as_list(options.node) + as_list(options.sequence)]
    others = {name: _beside(files[0], name) for name in named if name.endswith(".npy")}
    table = Arrays(str(files[0]), arrays | {name: load_npy(file) for name, file in others.items()})
    if others and len(table.columns) == 1 + len(others):
        table.roles = {"time": table.columns[0]}
    return table


def are_columns(files: list[Location], options: ReadOptions) -> bool:
    """Whether several files are the columns of one table, and not one table after another."""
    if len(files) < 2 or not all(file.name.endswith(".npy") for file in files):
        return False
    stems = [_stem(file) for file in files]
    if len(set(stems)) < len(stems):
        return False
    if set(options.column_names) & set(stems):
        return True
    if options.time is None and all(len(Arrays("", {"": load_npy(f)}).columns) == 1 for f in files):
        raise InputError(
            f"The arrays {listing(stems)} may be times and labels, or all times. Name them with "
            "time= and node=, or set time=0 if they are all times, with node=file if each "
            "is one node's."
        )
    return False


def open_npz(location: Location) -> Table:
    arrays = {}
    with zipfile.ZipFile(location.open()) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if sum(member.file_size for member in members) > LARGEST_DOCUMENT:
            raise too_large(location)
        refusal = None
        for member in members:
            try:
                array = _loaded(location, io.BytesIO(archive.read(member)), None)
            except InputError as error:  # the arrays that are wanted may be fine
                refusal = error
            else:
                arrays[member.filename.removesuffix(".npy")] = array
    if refusal and not arrays:
        raise refusal
    table = Arrays(str(location), arrays)
    table.why_unnamed = str(refusal or "")
    return table


def load_npy(location: Location) -> np.ndarray:
    with location.open() as file:
        plain = file.read(len(MAGIC)) == MAGIC
    if plain and location.local:
        return _loaded(location, location.path, "r")
    require_document_size(location)
    with location.unpacked() as file:
        return _loaded(location, io.BytesIO(file.read()), None)


def _loaded(location: Location, source: str | io.BytesIO, mmap_mode: str | None) -> np.ndarray:
    try:
        return np.load(source, mmap_mode, allow_pickle=False)  # type: ignore[arg-type]
    except Exception as error:  # a damaged header fails in the parser of Python's literals
        if "pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                f"{location} holds Python objects, which only pickle reads, and pickle can run any "
                "code. If you trust the file, load it yourself and use Events.from_arrays or "
                "Events.from_tick."
            ) from None
        raise InputError(
            f"{location} is not a whole NumPy array ({error}). Save it again."
        ) from None


def _columns(stem: str, array: np.ndarray) -> list[tuple[str, np.ndarray]]:
    if array.ndim == 2 and 1 in array.shape:  # as MATLAB and Kilosort write a vector
        array = array.reshape(-1)
    if array.ndim == 1 and array.dtype.names:
        return [(name, array[name]) for name in array.dtype.names if array[name].ndim == 1]
    if array.ndim == 1:
        return [(stem, array)]
    if array.ndim == 2 and array.shape[1] <= min(len(array), _MOST_COLUMNS):
        return [(f"{stem}.{number}", column) for number, column in enumerate(array.T)]
    return []


def _as_arrow(array: np.ndarray) -> pa.Array:
    kind = array.dtype.newbyteorder("=")
    if kind.kind in "mM":
        kind = np.promote_types(kind, f"{kind.kind}8[s]")
    elif kind.kind == "f":
        kind = np.dtype(np.float64)
    return pa.array(np.ascontiguousarray(array, kind), from_pandas=True)


def _stem(location: Location) -> str:
    return PurePosixPath(location.name).name.split(".npy")[0]


def _beside(times: Location, name: str) -> Location:
    """A second file: in the first one's folder if it is there, else as it was named."""
    sibling = times.parent / name
    found = sibling if "/" not in name and sibling.exists() else Location.of(name)
    if not found.exists():
        raise InputError(f"{name} is neither here nor beside {times}. Check the path.")
    return found
