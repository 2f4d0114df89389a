"""A fit's options, checked against its events and put in the terms that the solver works in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hawkes_dist.errors import InputError
from hawkes_dist.events.labels import positions
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.fitting.masks import Mask, mask_and_kernels
from hawkes_dist.fitting.memory import require_memory
from hawkes_dist.fitting.width import MOST_DENSE_NODES, keeps_factors, searches_for_edges
from hawkes_dist.model import alignment
from hawkes_dist.model.baselines.basis import TimeBasis
from hawkes_dist.model.baselines.kinds import basis_of, pinned
from hawkes_dist.model.baselines.watched import watched_only
from hawkes_dist.model.excitation import EdgeList, LowRankOnEdges, Structure
from hawkes_dist.model.low_rank import LowRank
from hawkes_dist.model.weights import Weights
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
    basis: TimeBasis  # of the `watched` functions alone
    watched: np.ndarray  # which of the baseline's functions some window reaches
    structure: Structure
    low_rank: LowRank | None  # a part of α beside the edges
    mask: Mask | None
    wide: bool  # edges are searched for, where the backend can
    warm_start: Parameters | None
    tolerance: float
    max_passes: int
    learning_rate: float
    epochs: int

    @property
    def shared_shape(self) -> bool:
        return self.baseline is not None and self.baseline.shared

    @property
    def is_edge_list(self) -> bool:
        """Whether every parameter of α is one edge's own."""
        return self.structure.separable and self.low_rank is None

    @property
    def is_plain_maximum(self) -> bool:
        """Whether nothing but a mask restrains α."""
        return self.is_edge_list and not self.penalty and not self.select_edges

    @property
    def kernels_are_alike(self) -> bool:
        """Whether they may change places, since no mask gives each its own edges."""
        return self.mask is None or self.mask.treats_kernels_alike(self.kernels or 1)

    def count_allowed(self, kernels: int, nodes: int) -> int:
        """The entries of α that may be above zero."""
        return kernels * nodes**2 if self.mask is None else len(self.mask.flat(kernels))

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
    if options.rank is not None and options.rank > nodes:
        raise InputError(
            f"rank is {options.rank}, and there are {nodes} nodes. Use a rank up to {nodes}."
        )
    baseline = pinned(options.baseline, events._clock, window)
    mask, kernels = mask_and_kernels(events, options)
    require_memory(events, options, 0 if mask is None else len(mask.pairs))
    basis = basis_of(baseline, events._clock, events._clock, window)
    watched = basis.watched(basis.integrals(events.starts, events.ends))
    if watched.sum() < min(basis.size, 2):
        raise InputError(
            "The window does not cover enough of the baseline to fit it. "
            "Use a shorter period, cuts inside the window, or a constant baseline."
        )
    warm_start = None
    if options.warm_start is not None:
        warm_start = _within(mask, _warm_start(events, options, baseline, basis))
        warm_start = replace(warm_start, mu=warm_start.mu[:, watched])
    structure: Structure = EdgeList()
    low_rank = None if options.rank is None else LowRank(options.rank, len(events))
    if low_rank is not None and not keeps_factors(options):
        structure, low_rank = LowRankOnEdges(low_rank), None
    return Settings(
        kernels=kernels if isinstance(kernels, int) else None,
        decays=options.decays,
        learn_decays=options.learn_decays,
        solver=options.method,
        penalty=options.explicit_penalty,
        select_edges=options.penalty == "auto",
        baseline=baseline,
        basis=watched_only(basis, watched),
        watched=watched,
        structure=structure,
        low_rank=low_rank,
        mask=mask,
        wide=searches_for_edges(events, options),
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
    places = positions(events.nodes, model.nodes, events._node_spellings)
    if not model._labelled or places.max() < 0:
        places = alignment.node_places(model, events)
    known, scale = places >= 0, alignment.rate_scale(model, events._clock)
    weights = model._weights().on_nodes(places)
    if weights.factors and not (keeps_factors(options) and weights.factors.rank == options.rank):
        weights = _without_factors(weights)
    shape = basis.flat_shape()
    if model.shape is not None and model.baseline == baseline:
        shape = np.where(known[:, None], model.shape[places], shape)
    mean_rate = len(events) / len(events.nodes) / np.sum(events.ends - events.starts)
    mu = np.where(known, scale * model.mu[places], mean_rate)[:, None] * shape
    gamma = scale * model.gamma if options.decays is None else options.decays
    return Parameters(mu, weights.values, gamma, weights.edges.flat, None, weights.factors)


def _without_factors(weights: Weights) -> Weights:
    """Multiplied out; or in a wide network left out, for the fit to find edges in their place."""
    return weights.listed() if weights.nodes <= MOST_DENSE_NODES else replace(weights, factors=None)


def _within(mask: Mask | None, at: Parameters) -> Parameters:
    if mask is None:
        return at
    assert at.edges is not None
    allowed = np.isin(at.edges, mask.flat(len(at.gamma)))
    return replace(at, alpha=at.alpha[allowed], edges=at.edges[allowed])
