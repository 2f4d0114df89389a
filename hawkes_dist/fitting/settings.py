"""A fit's options as the user gives them, checked and turned into a solver's settings."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hawkes_dist import machine
from hawkes_dist.errors import (
    InputError,
    listing,
    warn,
)
from hawkes_dist.events.events import EventMetadata
from hawkes_dist.events.labels import factorize, positions
from hawkes_dist.fitting.problem import Settings
from hawkes_dist.io.columns import find_column
from hawkes_dist.io.formats.detect import open_tables, reading
from hawkes_dist.model import alignment
from hawkes_dist.model.baselines.basis import TimeBasis, Waves
from hawkes_dist.model.baselines.kinds import basis_of, pinned
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.options.model_options import Baseline, as_baseline
from hawkes_dist.options.read_options import ReadOptions
from hawkes_dist.scan.backend import Parameters


def memory_needed(events: EventMetadata, options: FitOptions) -> float:
    """About the bytes that a fit takes in one process."""
    kernels = options.kernels if isinstance(options.kernels, int) else 3
    dense = options.method == "adam" or options.rank or options.explicit_penalty.nuclear
    copies = 1.5 if options.mask is not None and not options.rank else 36 if dense else 8
    entries = kernels * len(events.nodes) ** 2
    return (
        4e8
        + 8.0 * entries * copies
        + 250 * min(entries, len(events) / 3)
        + 12 * min(len(events), 2**24)
    )


def pinned_baseline(events: EventMetadata, options: FitOptions) -> Baseline | None:
    baseline = as_baseline(options.baseline)
    return baseline and pinned(baseline, events._clock, alignment.span_of(events))


def settings_for(events: EventMetadata, options: FitOptions) -> Settings:
    nodes = len(events.nodes)
    if not len(events):
        raise InputError("There are no events to fit. Give a longer window, or more rows.")
    if not np.sum(events.ends - events.starts) > 0:
        raise InputError(
            "The window has no length, so no rate can be fitted. "
            "Give start= and end=, or more events."
        )
    if (needed := memory_needed(events, options)) > machine.memory():
        raise InputError(
            f"{nodes:,} nodes need about {machine.show_bytes(needed)} of memory for their "
            "matrices, and there is "
            f"{machine.show_bytes(machine.memory())}. "
            "Keep fewer nodes (max_nodes= or min_count=), or use fewer kernels."
        )
    if options.rank is not None and options.rank > nodes:
        raise InputError(
            f"rank is {options.rank}, and there are {nodes} nodes. Use a rank up to {nodes}."
        )
    baseline = pinned_baseline(events, options)
    pairs = _allowed_pairs(events, options.mask)
    basis = None
    if baseline is not None:
        basis = basis_of(baseline, events._clock, events._clock, alignment.span_of(events))
        _require_coverage(events, basis)
    return Settings(
        kernels=options.kernels if isinstance(options.kernels, int) else None,
        decays=options.decays,
        learn_decays=options.learn_decays,
        solver=options.method,
        penalty=options.explicit_penalty,
        select_edges=options.penalty == "auto",
        basis=basis,
        shared_shape=baseline is not None and baseline.shared,
        pairs=pairs,
        rank=options.rank,
        start=options.warm_start and _start(events, options, basis, pairs),
        tolerance=options.tolerance,
        max_passes=options.max_passes,
        learning_rate=options.learning_rate,
        epochs=options.epochs,
    )


def _require_coverage(events: EventMetadata, basis: TimeBasis) -> None:
    integrals = basis.integrals(events.starts, events.ends)
    if isinstance(basis, Waves):
        uncovered = integrals[0] < basis.period
    else:
        uncovered = integrals.min() <= 1e-12 * integrals.sum()
    if uncovered:
        raise InputError(
            "The window does not cover every part of the baseline. "
            "Use a shorter period, cuts inside "
            "the window, or a constant baseline."
        )


def _allowed_pairs(events: EventMetadata, mask: Any) -> np.ndarray | None:
    if mask is None:
        return None
    mask = list(mask) if isinstance(mask, Iterator | set) else mask
    if isinstance(mask, list | tuple) and all(
        isinstance(e, list | tuple) and len(e) == 2 for e in mask
    ):
        mask = {"source": [edge[0] for edge in mask], "target": [edge[1] for edge in mask]}
    if isinstance(mask, np.ndarray) or (
        isinstance(mask, list | tuple) and not isinstance(mask[0], str | os.PathLike)
    ):
        raise InputError(
            "mask must be a table with the columns source and target, or (source, target) "
            "pairs of labels."
        )
    pairs, unknown = [np.zeros(0, np.int64)], dict[Any, None]()
    for table in open_tables(
        dict(mask) if isinstance(mask, Mapping) else mask, ReadOptions(node=["source", "target"])
    ):
        with reading(table.name):
            for arrays in table.batches(
                [find_column(table, end, "mask") for end in ("source", "target")]
            ):
                ends = []
                for codes, labels in map(factorize, arrays):
                    places = positions(labels, events.nodes).astype(np.int64)
                    unknown |= {
                        label: None
                        for label, place in zip(labels, places, strict=True)
                        if place < 0
                    }
                    ends.append(places[codes])
                pairs.append((ends[1] * len(events.nodes) + ends[0])[np.minimum(*ends) >= 0])
    allowed = np.unique(np.concatenate(pairs))
    if unknown and not len(allowed):
        raise InputError(
            f"The mask's labels {listing(list(unknown))} are not nodes. "
            f"The nodes are {listing(events.nodes)}."
        )
    if unknown:
        warn(
            f"The mask names {listing(list(unknown))}, which are not among the nodes. "
            "Their edges are left out."
        )
    return allowed


def _start(
    events: EventMetadata, options: FitOptions, basis: TimeBasis | None, pairs: np.ndarray | None
) -> Parameters:
    """A saved model on these events' nodes. Nodes that it lacks start with no edges."""
    model, nodes = options.warm_start, len(events.nodes)
    places = positions(events.nodes, model.nodes)
    if not model._labelled or places.max() < 0:
        places = alignment.node_places(model, events)
    known, scale = places >= 0, alignment.rate_scale(model, events._clock)
    alpha = model.alpha[:, places][:, :, places] * (known & known[:, None])
    duration = np.sum(events.ends - events.starts)
    flat = np.ones(1 if basis is None else basis.size)
    shape = np.eye(len(flat))[0] if isinstance(basis, Waves) else flat
    if model.shape is not None and model.baseline == pinned_baseline(events, options):
        shape = np.where(known[:, None], model.shape[places], shape)
    mu = np.where(known, scale * model.mu[places], len(events) / nodes / duration)[:, None] * shape
    gamma = scale * model.gamma if options.decays is None else options.decays
    at = alignment.on_nonzero_edges(Parameters(mu, alpha.ravel(), gamma))
    assert at.edges is not None
    allowed = np.ones(len(at.edges), bool) if pairs is None else np.isin(at.edges % nodes**2, pairs)
    return replace(at, alpha=at.alpha[allowed], edges=at.edges[allowed])
