"""A model put on the nodes and the clock of some events."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkes_dist.components import registry
from hawkes_dist.errors import InputError, counted, listing, warn
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.events import Events
from hawkes_dist.events.labels import positions
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.model.baselines.basis import TimeBasis, Window
from hawkes_dist.model.baselines.kinds import basis_of
from hawkes_dist.model.baselines.observed import observed_only
from hawkes_dist.model.baselines.product import ProductLayout
from hawkes_dist.model.baselines.rates import basis_in
from hawkes_dist.model.baselines.steps import Steps
from hawkes_dist.model.fields import (
    checked_decays,
    checked_effects,
    checked_exponents,
    checked_tables,
)
from hawkes_dist.model.model import Model, require_model
from hawkes_dist.model.weights import Weights
from hawkes_dist.options.model_options import as_product
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.shapes import Shapes


def node_places(model: Model, events: EventMetadata) -> np.ndarray:
    """Where each of the events' nodes stands in the model: by label, or in order if it has none."""
    require_model(model)
    _warn_of_lost_labels(model, events)
    if model.nodes == events.nodes and not events._node_spellings:
        return np.arange(len(model.nodes), dtype=np.int32)
    places = positions(events.nodes, model.nodes, events._node_spellings)
    if places.min() >= 0:
        shared = np.bincount(places)[places] > 1
        if shared.any():
            labels = [events.nodes[p] for p in np.flatnonzero(shared)]
            raise InputError(
                f"The labels {listing(labels)} are told apart in the events, and not in the model. "
                "Read both with the same labels_as_text=."
            )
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


def _warn_of_lost_labels(model: Model, events: EventMetadata) -> None:
    lost = [word for word in events._node_spellings.get(None, ()) if word in model.nodes]
    if lost:
        warn(
            f"Rows labelled {listing(lost)} were dropped as having no label, and the model has "
            "such a node. Read the events with labels_as_text=true."
        )


def require_marks(model: Model, events: EventMetadata) -> None:
    if model._marks is None:
        return
    if not events._marked:
        raise InputError("The model weighs events by a mark, and these have none. Give mark=.")
    if isinstance(events, Events) and events.mark is not None:
        model._marks.require_suitable(events.mark)


def rate_scale(model: Model, clock: Clock) -> float:
    """What turns the model's rates and decays into rates on `clock`."""
    return clock.conversion_to(model._clock)[0]


def basis_on(model: Model, clock: Clock, window: Window) -> TimeBasis:
    """A product multiplies constant rates."""
    linear = None if isinstance(model.baseline, tuple) else model.baseline
    return basis_of(linear, model._clock, clock, window)


def _shapes_on(model: Model, clock: Clock, window: Window, began: np.ndarray) -> Shapes | None:
    """A product's factors and then any covariates, for sequences that began at these times."""
    nodes, by_sequence = len(model.nodes), registry.scale_sequences(model.components)
    if not (isinstance(model.baseline, tuple) or by_sequence):
        return None
    product = as_product(model.baseline)
    factors = [Steps.of(each, model._clock, clock, window) for each in product]
    tables = checked_tables(product, [] if model.baseline is None else model.shape, nodes)
    if (covariates := model._covariates) is not None:
        factors.append(covariates.steps(model._clock, clock))
        tables.append(covariates.table(checked_effects(model.effects, covariates)))
    return Shapes.ones(ProductLayout(factors, began, by_sequence), nodes).with_first(tables)


def parameters_for(model: Model, events: EventMetadata, window: Window) -> Parameters:
    """The whole model as a backend takes it, for these events' sequences over a window."""
    require_marks(model, events)
    at = parameters_on(model, events._clock, window, events._beginnings)
    for name, table in model.components.items():
        at = registry.kind_of(name).on_events(table, at, events)
    return at


def parameters_on(
    model: Model, clock: Clock, window: Window, began: np.ndarray | None = None
) -> Parameters:
    """The model for new sequences, which its named components know nothing of.

    By default there is one, which begins with the window. α is dense if the model holds it so.
    """
    basis = basis_on(model, clock, window)
    shapes = _shapes_on(model, clock, window, np.array(window[:1]) if began is None else began)
    # Its arrays are the user's to change, so they are checked at every use.
    held = model._held()
    alpha, edges = (
        (held.values, held.edges)
        if isinstance(held, Weights)
        else (held, Edges.every(*held.shape[:2]))
    )
    if not (model.mu.min() >= 0 and alpha.min(initial=0) >= 0):
        raise InputError(
            "The model has a negative or NaN entry in mu or alpha. Every entry must be 0 or more."
        )
    if model._clock.dated and clock.unit is None:
        warn(
            f"The model is per {model.unit}, and these times have no unit, so they are taken as "
            f"{model.unit}s. Name it with unit=, or time_format=unix_s."
        )
    if basis.varies or shapes:
        _warn_of_unlike_zones(model._clock, clock)
    scale = rate_scale(model, clock)
    mu = scale * model.mu[:, None] * (model.shape if basis.varies else 1.0)
    gamma = scale * checked_decays("gamma", model.gamma)
    marks = model._marks and model._marks.weights(
        checked_exponents(model.mark_exponents, len(gamma))
    )
    factors = held.factors if isinstance(held, Weights) else None
    return Parameters(
        mu, alpha.reshape(-1), gamma, edges, basis.for_backend, factors, shapes=shapes, marks=marks
    )


def on_windows(model: Model, events: EventMetadata) -> tuple[TimeBasis, Parameters, np.ndarray]:
    """The basis and parameters over the events' own windows, and which functions they keep."""
    at = parameters_for(model, events, events._span)
    basis = basis_in(at)
    kept = observed_functions(model, basis)
    windows = events._observation.of_sequences
    if kept.all() or warn_of_unobserved(model, basis, basis.exposure(windows)):
        return basis, at, np.ones(basis.size, bool)
    basis = observed_only(basis, kept)
    return basis, replace(at, mu=at.mu[:, kept], basis=basis), kept


def observed_functions(model: Model, basis: TimeBasis) -> np.ndarray:
    """False for the bins that the fit never observed, unless the user has given them rates."""
    observed = np.ones(basis.size, bool)
    if model._training is not None and basis.varies:
        observed[[b for b in model._training.unwatched if b < basis.size]] = False
        observed |= model.shape.any(axis=0)
    return observed


def warn_of_unobserved(model: Model, basis: TimeBasis, use: np.ndarray) -> bool:
    """`use` has how much of each function some times need. Returns whether there was a warning."""
    observed = observed_functions(model, basis)
    missing = 0 if observed.all() else np.count_nonzero(basis.observed(use) & ~observed)
    if missing:
        warn(
            f"These times reach into {counted(int(missing), 'bin')} of the baseline that the fit "
            "never watched, which have no base rate. It is taken as 0, so expected counts there "
            "are too low, and events there may be impossible. Keep to the times that were watched, "
            "or fit again with windows that cover these."
        )
    return bool(missing)


def _warn_of_unlike_zones(own: Clock, clock: Clock) -> None:
    """Times with no zone are on some wall clock, which is seldom UTC."""
    if not (own.dated and clock.dated):
        return
    if own.timezone is None and clock.zone_assumed:
        warn(
            "The model was fitted to times with no zone, and these have UTC offsets, so its "
            "baseline is laid on UTC. If it was fitted to local time, read these with that "
            "timezone=."
        )
    elif own.timezone == "UTC" and clock.timezone is None:
        warn(
            "The model's baseline is in UTC, and these times have no zone, so they are taken as "
            "UTC. Say which zone they are in with timezone=."
        )


def on_nonzero_edges(at: Parameters) -> Parameters:
    kept = np.flatnonzero(at.alpha)
    return replace(at, alpha=at.alpha[kept], edges=at.edges.taken(kept))


def folded(model: Model, at: Parameters) -> Parameters:
    """The model's parameters `at` with one slice of α, if its kernels share one."""
    weights = None if model._shares is None else model._weights().folded(model._shares)
    if weights is None:
        return at
    return replace(
        at,
        alpha=weights.values,
        edges=weights.edges,
        factors=weights.factors,
        shares=model._shares,
    )
