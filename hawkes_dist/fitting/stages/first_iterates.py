"""Cold starts on fewer or more edges, and the factors that a fit with a rank starts from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkes_dist.components.baseline.base_rates import NoRates, RateCounts
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.components.low_rank import Factored, LowRank, LowRankOnEdges
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.factors import Factors

# With more edges than this, and than one for so many events, a solver's own work outweighs a pass.
_FEW_EDGES, _EVENTS_AN_EDGE = 20_000, 20


def first_edges(objective: Objective, slices: int) -> Edges:
    """Every edge if they are few, or if an event could have no cause or an edge no way in."""
    allowed = objective.allowed
    are_few = allowed.count(slices) <= max(_FEW_EDGES, objective.scales.events // _EVENTS_AN_EDGE)
    if are_few or isinstance(objective.background, NoRates) or not objective.weights.are_separate:
        return allowed.every(slices)
    return allowed.self_edges(slices)


def poisson(objective: Objective) -> tuple[Objective, Iterate]:
    """Constant rates and no kernels. The objective has base rates, even if the fit has none."""
    if isinstance(background := objective.background, NoRates):
        rates = RateCounts(background.basis, None, background.observed, 0.0)
        objective = replace(objective, components=(rates, *objective.components[1:]))
    return objective, objective.cold_start(np.zeros(0), objective.allowed.none())


def with_self_edges(objective: Objective, x: Iterate) -> Iterate:
    """Each that is missing gets a hundredth of its node's events."""
    xp, (wide, own) = (
        x.scales.xp,
        active_set.joined(x, objective.allowed.self_edges(x.slices).flat),
    )
    least = xp.sqrt(x.scales.totals[wide.edges.target[own]] / (100 * x.slices))
    wide["weights"][own] = xp.where(wide["weights"][own] == 0, least, wide["weights"][own])
    return wide


def on_every_edge(objective: Objective, x: Iterate, is_warm: bool) -> Iterate:
    """For solvers that keep no active set, and so cannot raise an edge that starts at zero."""
    every = objective.allowed.every(x.slices)
    if len(every) == len(x.edges):
        return x
    even = objective.cold_start(x.gamma, every)
    if not is_warm:
        return x.updated(every, base=even["base"], weights=even["weights"])
    weights = even["weights"] / 30  # about a thousandth of a cold start's counts
    weights[x.edges.places_in(every.flat, x.scales.device)] = x["weights"]
    return x.updated(every, weights=weights)


def low_rank_of(objective: Objective) -> Factored | None:
    return next((each for each in objective.components if isinstance(each, Factored)), None)


def factored(objective: Objective, x: Iterate) -> Iterate:
    """From an edge list to the nearest product."""
    low_rank, device = low_rank_of(objective), x.scales.device
    assert low_rank is not None
    factors = low_rank.form.from_edge_list(x["weights"] ** 2, x.edges, x.slices, device)
    if isinstance(low_rank, LowRankOnEdges):
        return x.without("weights").updated(objective.allowed.every(x.slices), factors=factors)
    return x.updated(objective.allowed.none(), weights=device.zeros(0), factors=factors)


def as_edge_list(objective: Objective, x: Iterate) -> Iterate:
    """With a weight for each of its edges, where it has a product on them."""
    if "weights" in x or not isinstance(low_rank := low_rank_of(objective), LowRankOnEdges):
        return x
    return x.without("factors").updated(weights=x.scales.xp.sqrt(low_rank.counts(x)))


def cold_factors(objective: Objective, gamma: np.ndarray) -> Iterate:
    x = objective.cold_start(gamma, objective.allowed.none())
    return _with_factors(objective, x, x.scales.totals)


def with_factors_beside_edges(objective: Objective, x: Iterate) -> Iterate:
    """If the fit is to have such factors, and the iterate has none yet."""
    low_rank = low_rank_of(objective)
    if "factors" in x or not (isinstance(low_rank, LowRank) and low_rank.beside_edges):
        return x
    return _with_factors(objective, x, objective.background.target_counts(x) + 0.5)


def _with_factors(objective: Objective, x: Iterate, background: Array) -> Iterate:
    """Half of each node's `background` events go to new factors, and so to all sources."""
    low_rank, scales = low_rank_of(objective), x.scales
    assert low_rank is not None
    targets, sources = low_rank.form.noise(x.slices, scales.nodes, scales.device)
    share = 1 / (2 * x.slices * low_rank.form.rank * scales.events)
    counts = Factors(targets * background[:, None] * share, sources * scales.totals[:, None])
    base = objective.background.from_counts(background / 2, scales)
    return x.updated(base=base, factors=low_rank.form.balanced(counts, scales.device))
