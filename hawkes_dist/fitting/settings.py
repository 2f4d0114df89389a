"""A fit's options, checked against its events and put in the terms that the solver works in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hawkes_dist.errors import InputError
from hawkes_dist.events.labels import positions
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.fitting.masks import allowed_pairs
from hawkes_dist.fitting.memory import require_memory
from hawkes_dist.model import alignment
from hawkes_dist.model.baselines.basis import TimeBasis
from hawkes_dist.model.baselines.kinds import basis_of, pinned
from hawkes_dist.model.excitation import Structure, structure_for
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.options.model_options import Baseline, Penalty
from hawkes_dist.scan.backend import Parameters


@dataclass(frozen=True, kw_only=True)
class Settings:
    """It holds no labels, dates or files, and is sent to the leader as it is."""

    kernels: int | None  # None: chosen from the data
    decays: np.ndarray | None
    learn_decays: bool
    solver: str
    penalty: Penalty
    select_edges: bool
    baseline: Baseline | None  # pinned to the events' clock
    basis: TimeBasis
    structure: Structure
    pairs: np.ndarray | None  # the allowed target·M + source, rising; None for all
    warm_start: Parameters | None
    tolerance: float
    max_passes: int
    learning_rate: float
    epochs: int

    @property
    def shared_shape(self) -> bool:
        return self.baseline is not None and self.baseline.shared

    @property
    def is_plain_maximum(self) -> bool:
        """Whether nothing but a mask restrains α."""
        return self.structure.separable and not self.penalty and not self.select_edges

    def out_of_passes(self, passes: int) -> bool:
        """Adam has its epochs, and no limit on passes."""
        return passes >= self.max_passes and self.solver != "adam"


def settings_for(events: EventMetadata, options: FitOptions) -> Settings:
    """`options` have been through `with_start_checked`."""
    nodes, window = len(events.nodes), alignment.span_of(events)
    if not len(events):
        raise InputError("There are no events to fit. Give a longer window, or more rows.")
    if not np.sum(events.ends - events.starts) > 0:
        raise InputError(
            "The window has no length, so no rate can be fitted. "
            "Give start= and end=, or more events."
        )
    require_memory(events, options)
    if options.rank is not None and options.rank > nodes:
        raise InputError(
            f"rank is {options.rank}, and there are {nodes} nodes. Use a rank up to {nodes}."
        )
    baseline = pinned(options.baseline, events._clock, window)
    pairs = allowed_pairs(events, options.mask)
    basis = basis_of(baseline, events._clock, events._clock, window)
    if not basis.is_covered(basis.integrals(events.starts, events.ends)):
        raise InputError(
            "The window does not cover every part of the baseline. "
            "Use a shorter period, cuts inside the window, or a constant baseline."
        )
    warm_start = None
    if options.warm_start is not None:
        warm_start = _within(pairs, _warm_start(events, options, baseline, basis))
    return Settings(
        kernels=options.kernels if isinstance(options.kernels, int) else None,
        decays=options.decays,
        learn_decays=options.learn_decays,
        solver=options.method,
        penalty=options.explicit_penalty,
        select_edges=options.penalty == "auto",
        baseline=baseline,
        basis=basis,
        structure=structure_for(options.rank, len(events)),
        pairs=pairs,
        warm_start=warm_start,
        tolerance=options.tolerance,
        max_passes=options.max_passes,
        learning_rate=options.learning_rate,
        epochs=options.epochs,
    )


def _warm_start(
    events: EventMetadata, options: FitOptions, baseline: Baseline | None, basis: TimeBasis
) -> Parameters:
    """A saved model on these events' nodes. Nodes that it lacks start with no edges."""
    model = options.warm_start
    places = positions(events.nodes, model.nodes)
    if not model._labelled or places.max() < 0:
        places = alignment.node_places(model, events)
    known, scale = places >= 0, alignment.rate_scale(model, events._clock)
    alpha = model.alpha[:, places][:, :, places] * (known & known[:, None])
    shape = basis.flat_shape()
    if model.shape is not None and model.baseline == baseline:
        shape = np.where(known[:, None], model.shape[places], shape)
    mean_rate = len(events) / len(events.nodes) / np.sum(events.ends - events.starts)
    mu = np.where(known, scale * model.mu[places], mean_rate)[:, None] * shape
    gamma = scale * model.gamma if options.decays is None else options.decays
    return alignment.on_nonzero_edges(Parameters(mu, alpha.ravel(), gamma))


def _within(pairs: np.ndarray | None, at: Parameters) -> Parameters:
    if pairs is None:
        return at
    assert at.edges is not None
    allowed = np.isin(at.edges % len(at.mu) ** 2, pairs)
    return replace(at, alpha=at.alpha[allowed], edges=at.edges[allowed])
