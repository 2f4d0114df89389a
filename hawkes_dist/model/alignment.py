"""A model put on the nodes and the clock of some events."""

from __future__ import annotations

import numpy as np

from hawkes_dist.errors import InputError, listing, warn
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.labels import positions
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.model.baselines.basis import TimeBasis, Window
from hawkes_dist.model.baselines.kinds import basis_of
from hawkes_dist.model.edges import Edges
from hawkes_dist.model.fields import checked_decays
from hawkes_dist.model.model import Model, require_model
from hawkes_dist.scan.backend import Parameters


def node_places(model: Model, events: EventMetadata) -> np.ndarray:
    """Where each of the events' nodes stands in the model: by label, or in order if it has none."""
    require_model(model)
    if model.nodes == events.nodes:
        return np.arange(len(model.nodes), dtype=np.int32)
    places = positions(events.nodes, model.nodes)
    if places.min() >= 0:
        return places
    if model._labelled:
        unseen = [label for label, place in zip(events.nodes, places, strict=True) if place < 0]
        raise InputError(
            f"The model has never seen the nodes {listing(unseen)}. Leave their events out with "
            "where=, or fit again with them."
        )
    if len(model.nodes) != len(events.nodes):
        raise InputError(
            f"The model has {len(model.nodes):,} nodes and the events have {len(events.nodes):,}. "
            "Match the shapes, or give the model labels with nodes=."
        )
    return np.arange(len(model.nodes), dtype=np.int32)


def span_of(events: EventMetadata) -> Window:
    return float(events.starts.min()), float(events.ends.max())


def rate_scale(model: Model, clock: Clock) -> float:
    """What turns the model's rates and decays into rates on `clock`."""
    return clock.conversion_to(model._clock)[0]


def basis_on(model: Model, clock: Clock, window: Window) -> TimeBasis:
    return basis_of(model.baseline, model._clock, clock, window)


def parameters_on(model: Model, clock: Clock, window: Window) -> Parameters:
    """The whole model, dense, as a backend takes it."""
    return parameters_with(model, clock, basis_on(model, clock, window))


def parameters_with(model: Model, clock: Clock, basis: TimeBasis) -> Parameters:
    """`parameters_on`, for a caller that has the `basis_on` that clock already."""
    # Its arrays are the user's to change, so they are checked at every use.
    if not (model.mu.min() >= 0 and model.alpha.min() >= 0):
        raise InputError(
            "The model has a negative or NaN entry in mu or alpha. Every entry must be 0 or more."
        )
    if model._clock.dated and clock.unit is None:
        warn(
            f"The model is per {model.unit}, and these times have no unit, so they are taken as "
            f"{model.unit}s. Name it with unit=, or time_format=unix_s."
        )
    scale = rate_scale(model, clock)
    mu = scale * model.mu[:, None] * (1.0 if model.shape is None else model.shape)
    gamma = scale * checked_decays("gamma", model.gamma)
    return Parameters(mu, model.alpha.reshape(-1), gamma, None, basis.for_backend)


def edge_parts(at: Parameters) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kernel, target and source of each of a point's edges."""
    assert at.edges is not None
    edges = Edges(at.edges, len(at.mu))
    return edges.kernel, edges.target, edges.source


def on_nonzero_edges(at: Parameters) -> Parameters:
    edges = np.flatnonzero(at.alpha)
    return Parameters(at.mu, at.alpha[edges], at.gamma, edges, at.basis)
