"""α to and from tables: of source, target, kernel and alpha, and of factors."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError, listing
from hawkes_dist.events.labels import factorize, label_column, positions
from hawkes_dist.io.columns import find_column
from hawkes_dist.io.formats.detect import open_tables, reading
from hawkes_dist.io.formats.layout import name_key
from hawkes_dist.model.fields import Evidence
from hawkes_dist.model.weights import Weights
from hawkes_dist.options.read_options import ReadOptions
from hawkes_dist.scan.factors import Factors


def edge_table(weights: Weights, nodes: list[Any]) -> pa.Table:
    """A row for each listed edge, strongest first."""
    labels = label_column(nodes)
    edges, order = weights.edges, np.argsort(-weights.values, kind="stable")
    return pa.table(
        {
            "source": labels.take(edges.source[order]),
            "target": labels.take(edges.target[order]),
            "kernel": edges.kernel[order].astype(np.int32),
            "alpha": weights.values[order],
        }
    )


def evidence_table(evidence: Evidence, weights: Weights, nodes: list[Any]) -> pa.Table:
    """A row for each pair of nodes, with the most events first."""
    labels, order, pairs = (
        label_column(nodes),
        np.argsort(-evidence.events, kind="stable"),
        weights.pairs(),
    )
    listed = np.r_[pairs.target * len(nodes) + pairs.source, len(nodes) ** 2]
    places = np.searchsorted(listed, evidence.pairs)
    alpha = np.where(listed[places] == evidence.pairs, np.r_[pairs.weight, 0][places], 0)
    target, source = np.divmod(evidence.pairs[order], len(nodes))
    return pa.table(
        {
            "source": labels.take(source),
            "target": labels.take(target),
            "alpha": alpha[order],
            "events": evidence.events[order],
            "worth": evidence.worth[order],
        }
    )


def factor_table(weights: Weights, nodes: list[Any]) -> pa.Table:
    """A row for each kernel, node and component, in that order."""
    targets, sources = weights.factors or np.zeros((2, 0, 0, 0))
    kernel, node, component = np.indices(targets.shape, np.int32).reshape(3, -1)
    return pa.table(
        {
            "kernel": kernel,
            "node": label_column(nodes).take(node),
            "component": component,
            "as_target": targets.ravel(),
            "as_source": sources.ravel(),
        }
    )


def factors_from_table(table: pa.Table, kernels: int, nodes: int) -> Factors:
    """From a whole `factor_table`."""
    sides = (table[name].to_numpy() for name in ("as_target", "as_source"))
    return Factors(*(side.reshape(kernels, nodes, -1) for side in sides))


def weights_from_table(source: Any, nodes: list[Any], kernels: int) -> Weights:
    """From anything that `read_events` reads. With one kernel, that column may be left out."""
    flat, values, size = [np.zeros(0, np.int64)], [np.zeros(0)], len(nodes)
    for table in open_tables(source, ReadOptions(node=["source", "target"])):
        names = ["source", "target", "alpha"]
        if kernels > 1 or "kernel" in map(name_key, table.columns):
            names.append("kernel")
        with reading(table.name):
            for arrays in table.batches([find_column(table, name, "edges") for name in names]):
                sources, targets = (_node_numbers(array, nodes) for array in arrays[:2])
                kernel = _numbers("kernel", arrays[3]) if "kernel" in names else np.zeros(1)
                if not np.isin(kernel, np.arange(kernels)).all():
                    raise InputError(
                        f"The edges' kernels must be 0 to {kernels - 1}, one for each decay."
                    )
                flat.append((kernel.astype(np.int64) * size + targets) * size + sources)
                values.append(_numbers("alpha", arrays[2]))
    places = np.concatenate(flat)
    distinct, counts = np.unique(places, return_counts=True)
    if len(distinct) < len(places):
        target, origin = divmod(int(distinct[counts.argmax()]) % size**2, size)
        raise InputError(
            f"The edge from {nodes[origin]!r} to {nodes[target]!r} is listed twice in one kernel. "
            "Keep one row for each."
        )
    return Weights.of(places, np.concatenate(values), kernels, size)


def _numbers(name: str, column: pa.Array) -> np.ndarray:
    try:
        return column.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowException:
        raise InputError(f"The edges' {name} column must hold numbers.") from None


def _node_numbers(column: pa.Array, nodes: list[Any]) -> np.ndarray:
    codes, labels = factorize(column)
    places = positions(labels, nodes)
    if (places < 0).any():
        unknown = [label for label, place in zip(labels, places, strict=True) if place < 0]
        raise InputError(
            f"The edges name {listing(unknown)}, which are not among the nodes {listing(nodes)}. "
            "Give every label in nodes=, in the order of mu."
        )
    return places[codes].astype(np.int64)
