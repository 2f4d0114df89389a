"""Reading a mask: the edges that a fit may have."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hawkes_dist.errors import (
    InputError,
    listing,
    warn,
)
from hawkes_dist.events.labels import factorize, positions
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.io.columns import find_column
from hawkes_dist.io.formats.detect import open_tables, reading
from hawkes_dist.options.read_options import ReadOptions


def allowed_pairs(events: EventMetadata, mask: Any) -> np.ndarray | None:
    """Each allowed target·M + source, rising; or None if there is no mask."""
    if mask is None:
        return None
    pairs = [np.zeros(0, np.int64)]
    unknown: list[Any] = []
    for table in open_tables(_as_table(mask), ReadOptions(node=["source", "target"])):
        with reading(table.name):
            columns = [find_column(table, end, "mask") for end in ("source", "target")]
            for arrays in table.batches(columns):
                source, target = (_node_numbers(array, events, unknown) for array in arrays)
                pairs.append((target * len(events.nodes) + source)[(source >= 0) & (target >= 0)])
    allowed, unknown = np.unique(np.concatenate(pairs)), list(dict.fromkeys(unknown))
    if unknown and not len(allowed):
        raise InputError(
            f"The mask's labels {listing(unknown)} are not nodes. "
            f"The nodes are {listing(events.nodes)}."
        )
    if unknown:
        warn(
            f"The mask names {listing(unknown)}, which are not among the nodes. "
            "Their edges are left out."
        )
    return allowed


def _as_table(mask: Any) -> Any:
    """Something that `open_tables` takes: paths, or a table in memory."""
    if isinstance(mask, Iterator | set):
        mask = list(mask)
    listed = isinstance(mask, list | tuple)
    if listed and all(isinstance(edge, list | tuple) and len(edge) == 2 for edge in mask):
        return {"source": [edge[0] for edge in mask], "target": [edge[1] for edge in mask]}
    if isinstance(mask, np.ndarray) or (listed and not isinstance(mask[0], str | os.PathLike)):
        raise InputError(
            "mask must be a table with the columns source and target, or (source, target) "
            "pairs of labels."
        )
    return dict(mask) if isinstance(mask, Mapping) else mask


def _node_numbers(column: Any, events: EventMetadata, unknown: list[Any]) -> np.ndarray:
    """Each row's node. It is -1 for a label that is none, which is added to `unknown`."""
    codes, labels = factorize(column)
    places = positions(labels, events.nodes).astype(np.int64)
    unknown += [label for label, place in zip(labels, places, strict=True) if place < 0]
    return places[codes]
