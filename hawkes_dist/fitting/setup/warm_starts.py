"""A model put into the form of a fit that is to start from it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkes_dist.analysis import alignment
from hawkes_dist.components.baseline.background import Background
from hawkes_dist.components.delays.delay_grid import nearest_law
from hawkes_dist.events.labels import positions
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.fitting.setup.masks import Mask
from hawkes_dist.fitting.setup.width import MOST_DENSE_NODES, keeps_factors
from hawkes_dist.model.model import Model
from hawkes_dist.model.weights import Weights
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.factors import Factors

_APART = 8.0  # the ratio of a new decay to the nearest of the model's
_SPREAD_OUT = 0.2  # of the children, over all kernels, so that a new one has some


def places_in(model: Model, events: EventMetadata) -> np.ndarray:
    """Where each of the events' nodes stands in the model, or -1."""
    places = positions(events.nodes, model.nodes, events._node_spellings)
    unmatched = not model._labelled or places.max() < 0
    return alignment.node_places(model, events) if unmatched else places


def warm_start(
    events: EventMetadata,
    options: FitOptions,
    background: Background,
    mask: Mask | None,
) -> Parameters:
    """A saved model on these events' nodes. Nodes that it lacks start with no edges."""
    model = options.warm_start
    places, scale = places_in(model, events), alignment.rate_scale(model, events._clock)
    known, shape = places >= 0, background.basis.flat_shape()
    if background.baseline is not None and model.baseline == background.baseline:
        shape = np.where(known[:, None], model.shape[places][:, background.observed], shape)
    mean_rate = len(events) / len(events.nodes) / events._duration
    mu = np.where(known, scale * model.mu[places], mean_rate)[:, None] * shape
    old = scale * model.gamma
    kernels = options.kernels if isinstance(options.kernels, int) else len(old)
    weights = model._weights()
    strongest = np.sort(np.argsort(-weights.offspring().sum(axis=1), kind="stable")[:kernels])
    gamma = _more_decays(old[strongest], kernels) if options.decays is None else options.decays
    folded = weights.folded(model._shares)
    weights = _in_rank((weights if folded is None else folded).on_nodes(places), options)
    shares = None if folded is None else model._shares
    at = Parameters(mu, weights.values, old, weights.edges, None, weights.factors, shares)
    if options.kernel_shape == "power_law":
        gamma = scale * _one_over_c(model) if options.decays is None else options.decays
    if folded is not None and model._power_law and options.kernel_shape == "power_law":
        at = replace(at, gamma=gamma, shares=None)
    else:
        at = _with_decays(at, gamma, options.kernel_shape == "shared" and len(gamma) > 1)
    if model._marks is not None and model._marks.form == options.mark_form:
        exponents = model.mark_exponents[np.abs(np.log(old[:, None] / gamma)).argmin(axis=0)]
        at = replace(at, marks=model._marks.weights(exponents))
    if mask is None:
        return at
    allowed = np.isin(at.edges.flat, mask.flat(at.slices))
    return replace(at, alpha=at.alpha[allowed], edges=at.edges.taken(allowed))


def left_out(options: FitOptions) -> list[str]:
    """A warning, if the warm start has parts that the options do not ask for."""
    if (model := options.warm_start) is None or options.auto:
        return []
    is_dropped = {
        "baseline": model.baseline is not None and options.baseline is None,
        "covariates": bool(model.effects) and options.covariates is None,
        "components": bool(model.components) and not options.components,
        "kernel_shape": model._shares is not None and options.kernel_shape == "free",
        "rank": model._weights().factors is not None and options.rank is None,
    }
    names = [f"{name}=" for name in is_dropped if is_dropped[name] and name not in options.given]
    if not names:
        return []
    return [
        "A warm start gives only the first values, and not the form of the model. This one was "
        f"fitted with {' and '.join(names)}, and the new fit is not. Give those again, with any "
        "penalty=."
    ]


def _one_over_c(model: Model) -> np.ndarray:
    children = model._weights().offspring().sum(axis=1) + 1e-100
    law = model._power_law or nearest_law(model.gamma, children, 10 / model.gamma.min())[0]
    return np.array([1 / law.c])


def _more_decays(gamma: np.ndarray, kernels: int) -> np.ndarray:
    """A slower one, then a faster one, and so on. The fit may then move them anywhere."""
    for number in range(kernels - len(gamma)):
        gamma = np.r_[gamma, gamma.max() * _APART if number % 2 else gamma.min() / _APART]
    return gamma


def _in_rank(weights: Weights, options: FitOptions) -> Weights:
    """Factors are kept, or split to a higher rank; else multiplied out or, if that would make too
    many edges, left for the fit to find edges in their place."""
    if (factors := weights.factors) is None:
        return weights
    rank, chooses_edges = options.rank or 0, options.penalty == "auto"
    if keeps_factors(options) and rank == factors.rank:
        return weights
    if keeps_factors(options) and rank > factors.rank and chooses_edges:
        copied = np.arange(rank) % factors.rank
        noise = np.random.default_rng(0).uniform(0.5, 1.5, (2, *factors.targets.shape[:2], rank))
        targets = factors.targets[..., copied] * noise[0] / np.bincount(copied)[copied]
        return replace(weights, factors=Factors(targets, factors.sources[..., copied] * noise[1]))
    lists_them = weights.nodes <= MOST_DENSE_NODES and not (rank and chooses_edges)
    return weights.listed() if lists_them else replace(weights, factors=None)


def _with_decays(at: Parameters, gamma: np.ndarray, shared: bool) -> Parameters:
    """Each old kernel's children go to the nearest new one; or to its own, if there are as many."""
    nodes, moves = len(at.mu), np.eye(len(gamma))  # [new, old]
    if len(gamma) != len(at.gamma):
        nearest = np.abs(np.log(gamma[:, None] / at.gamma)).argmin(axis=0)
        moves = (1 - _SPREAD_OUT) * moves[:, nearest] + _SPREAD_OUT / len(gamma)
    elif at.shares is None and not shared:
        return replace(at, gamma=gamma)
    pairs, pair = np.unique(at.edges.pair, return_inverse=True)
    slices = np.zeros((at.slices, len(pairs)))
    slices[at.edges.kernel, pair] = at.alpha
    if at.shares is not None:
        moves = (moves @ at.shares)[:, None]
    shares = None
    if shared:
        sizes = slices.sum(axis=1) + (at.factors.offspring().sum(axis=1) if at.factors else 0)
        shares = moves @ (sizes + 1e-100)
        shares = np.maximum(shares / shares.sum(), 1e-4)  # at zero, one would stay there
        shares, moves = shares / shares.sum(), np.ones((1, at.slices))
    factors = at.factors
    if factors is not None:  # sums of products would have a higher rank, so each side is blended
        blend = moves / moves.sum(axis=1, keepdims=True)
        sides = np.tensordot(blend, factors.targets, 1), np.tensordot(moves, factors.sources, 1)
        factors = Factors(*sides)
    edges = Edges(pairs, nodes).repeated(len(moves))
    return Parameters(at.mu, (moves @ slices).ravel(), gamma, edges, None, factors, shares)
