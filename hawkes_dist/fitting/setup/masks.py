"""Reading a mask: the edges that a fit may have."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hawkes_dist.errors import (
    InputError,
    counted,
    listing,
    warn,
)
from hawkes_dist.events.labels import factorize, loose_key, positions
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.fitting.setup.starting_options import MOST_KERNELS
from hawkes_dist.io.columns import find_column
from hawkes_dist.io.files import Location
from hawkes_dist.io.formats.detect import open_tables, reading
from hawkes_dist.io.formats.layout import name_key
from hawkes_dist.io.formats.numpy_files import load_npy
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.options.read_options import ReadOptions


@dataclass(frozen=True)
class Mask:
    pairs: np.ndarray  # each target·M + source that is allowed in some kernel, rising
    entries: np.ndarray | None  # if it names kernels: each allowed place in the flat α, rising
    nodes: int

    @classmethod
    def of(cls, places: np.ndarray, nodes: int, by_kernel: bool) -> Mask:
        return cls(np.unique(places % nodes**2), np.unique(places) if by_kernel else None, nodes)

    @property
    def kernels(self) -> int:
        """How many kernels it needs."""
        return 1 if self.entries is None else int(self.entries.max(initial=0)) // self.nodes**2 + 1

    def flat(self, kernels: int) -> np.ndarray:
        """The allowed places in the flat α, rising."""
        if self.entries is not None:
            return self.entries
        return (np.arange(kernels)[:, None] * self.nodes**2 + self.pairs).ravel()

    def treats_kernels_alike(self, kernels: int) -> bool:
        return self.entries is None or len(self.entries) == kernels * len(self.pairs)


def mask_and_kernels(events: EventMetadata, options: FitOptions) -> tuple[Mask | None, int | str]:
    """A mask that names kernels must agree with their number, which follows it if left out."""
    if options.mask is None:
        return None, options.kernels
    mask, kernels = _read(events, options.mask), options.kernels
    if mask.entries is not None and isinstance(kernels, str):
        warn("With kernels=auto, the mask's edges are allowed in every kernel, whichever it names.")
        return replace(mask, entries=None), kernels
    if isinstance(kernels, int) and mask.kernels > kernels:
        if kernels != FitOptions.kernels or options.decays is not None or options.warm_start:
            raise InputError(
                f"The mask names kernel {mask.kernels - 1}, counting from 0, and the fit has "
                f"{counted(kernels, 'kernel')}. Match them, or leave out the mask's kernel column."
            )
        kernels = mask.kernels
    if options.kernel_shape == "free":
        return mask, kernels
    if not mask.treats_kernels_alike(mask.kernels):
        raise InputError(
            "With kernel_shape=shared an edge is in every kernel. "
            "Leave out the mask's kernel column."
        )
    return replace(mask, entries=None), kernels


def _read(events: EventMetadata, mask: Any) -> Mask:
    if isinstance(mask, Mask):
        return mask
    if isinstance(mask, Iterator | set):
        mask = list(mask)
    matrix = _as_matrix(events, mask)
    if matrix is None:
        return _from_table(events, _as_table(mask))
    nodes = len(events.nodes)
    if matrix.shape[-2:] != (nodes, nodes) or matrix.ndim > 3:
        raise InputError(
            f"A boolean mask must have the shape ({nodes}, {nodes}) as [target, source], in the "
            f"order of events.nodes, or that for each kernel; not {matrix.shape}."
        )
    return Mask.of(np.flatnonzero(matrix), nodes, by_kernel=matrix.ndim == 3)


def _as_matrix(events: EventMetadata, mask: Any) -> np.ndarray | None:
    """The mask as a boolean array, if it is one."""
    if isinstance(mask, str | os.PathLike) and str(mask).endswith(".npy"):
        mask = load_npy(Location.of(mask))
    if hasattr(mask, "iloc") and all(kind == np.dtype(bool) for kind in np.ravel(mask.dtypes)):
        rows, columns = (positions(events.nodes, list(axis)) for axis in mask.axes)
        labelled = min(rows.min(), columns.min()) >= 0
        return mask.to_numpy()[np.ix_(rows, columns)] if labelled else mask.to_numpy()
    if isinstance(mask, list | tuple):  # pairs of labels may be booleans too
        if not mask or isinstance(events.nodes[0], bool):
            return None
    elif hasattr(mask, "toarray"):
        mask = mask.toarray()
    elif not hasattr(mask, "dtype"):
        return None
    try:
        array = np.asarray(mask)
    except ValueError:
        return None
    return array if array.dtype == bool else None


def _from_table(events: EventMetadata, source: Any) -> Mask:
    nodes, places, by_kernel = len(events.nodes), [np.zeros(0, np.int64)], set()
    unknown: list[Any] = []
    for table in open_tables(source, ReadOptions(node=["source", "target"])):
        names = ["source", "target"]
        if "kernel" in map(name_key, table.columns):
            names.append("kernel")
        by_kernel.add("kernel" in names)
        with reading(table.name):
            for arrays in table.batches([find_column(table, name, "mask") for name in names]):
                sources, targets = (_node_numbers(array, events, unknown) for array in arrays[:2])
                known = (sources >= 0) & (targets >= 0)
                kernel = _kernel_numbers(arrays[2].filter(known)) if "kernel" in names else 0
                places.append((kernel * nodes + targets[known]) * nodes + sources[known])
    if len(by_kernel) > 1:
        raise InputError(
            "Some of the mask's files name kernels and others do not. Make them alike."
        )
    mask, unknown = (
        Mask.of(np.concatenate(places), nodes, True in by_kernel),
        list(dict.fromkeys(unknown)),
    )
    if unknown and not len(mask.pairs):
        raise InputError(
            f"The mask's labels {listing(unknown)} are not nodes. "
            f"The nodes are {listing(events.nodes)}."
        )
    if unknown:
        warn(
            f"The mask names {listing(unknown)}, which are not among the nodes. "
            "Their edges are left out."
        )
    return mask


def _kernel_numbers(column: Any) -> np.ndarray:
    codes, values = factorize(column)
    numbers = [loose_key(value) for value in values]
    for value, number in zip(values, numbers, strict=True):
        if not number.isdecimal() or int(number) >= MOST_KERNELS:
            raise InputError(
                f"The mask has the kernel {value!r}. Number them from 0, to {MOST_KERNELS - 1} at "
                "most, or leave that column out."
            )
    return np.array(list(map(int, numbers)), np.int64)[codes]


def _as_table(mask: Any) -> Any:
    """Something that `open_tables` takes: paths, or a table in memory."""
    listed = isinstance(mask, list | tuple)
    if listed and all(isinstance(edge, list | tuple) and len(edge) == 2 for edge in mask):
        return {"source": [edge[0] for edge in mask], "target": [edge[1] for edge in mask]}
    if isinstance(mask, np.ndarray) or (listed and not isinstance(mask[0], str | os.PathLike)):
        raise InputError(
            "mask must be a table with the columns source and target, (source, target) pairs of "
            "labels, or a boolean array such as alpha > 0."
        )
    return dict(mask) if isinstance(mask, Mapping) else mask


def _node_numbers(column: Any, events: EventMetadata, unknown: list[Any]) -> np.ndarray:
    """Each row's node. It is -1 for a label that is none, which is added to `unknown`."""
    codes, labels = factorize(column)
    places = positions(labels, events.nodes).astype(np.int64)
    unknown += [label for label, place in zip(labels, places, strict=True) if place < 0]
    return places[codes]
