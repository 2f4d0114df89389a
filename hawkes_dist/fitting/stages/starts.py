"""Where a fit begins."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkes_dist.components import penalties
from hawkes_dist.components.power_law import FIRST_P, coordinate_of
from hawkes_dist.fitting import mark_scales
from hawkes_dist.fitting.objective import Problem
from hawkes_dist.fitting.parameterization import Iterate
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.factors import Factors
from hawkes_dist.scan.mark_weights import on_scale

_SELF_SHARE = 0.3  # of a node's excited events, at a cold start


def self_pairs(problem: Problem) -> np.ndarray:
    """Each target·M + source that is a self-edge, and allowed."""
    pairs = np.arange(problem.nodes) * (problem.nodes + 1)
    mask = problem.settings.mask
    return pairs if mask is None else np.intersect1d(pairs, mask.pairs, assume_unique=True)


def first_edges(problem: Problem, kernels: int) -> Edges:
    """Every edge, unless they are so many that a solver's own work would outweigh a pass."""
    settings = problem.settings
    entries = settings.count_allowed(kernels, problem.nodes)
    few = entries <= max(20_000, problem.events // 20)
    if few or settings.no_background or not penalties.is_entrywise(settings.penalty):
        return problem.every_edge(kernels)
    return problem.self_edges(kernels)


def cold(problem: Problem, gamma: np.ndarray, edges: Edges) -> Iterate:
    """Half of each node's events are shared out among all sources by their size, with more to
    itself. What is not on `edges` is background."""
    totals = problem.device.put(problem.stats.totals)
    share = (1 - _SELF_SHARE) * totals[edges.source] / problem.events
    share[edges.diagonal] += _SELF_SHARE
    shares = even_shares(problem, gamma)
    counts = totals[edges.target] * share / (2 * max(len(gamma) if shares is None else 1, 1))
    background = totals - problem.device.add_up(edges.target, counts, problem.nodes)
    base = problem.base.from_counts(background)
    return shaped(problem, Iterate(base, problem.xp.sqrt(counts), edges, gamma, shares=shares))


def with_self_edges(problem: Problem, iterate: Iterate) -> Iterate:
    """Each that is missing gets a hundredth of its node's events."""
    wide, _, own = active_set.joined(problem, iterate, problem.self_edges(iterate.kernels).flat)
    least = problem.xp.sqrt(problem.totals[wide.edges.target[own]] / (100 * iterate.kernels))
    wide.sqrt_counts[own] = problem.xp.where(
        wide.sqrt_counts[own] == 0, least, wide.sqrt_counts[own]
    )
    return wide


def even_shares(problem: Problem, gamma: np.ndarray) -> np.ndarray | None:
    if problem.settings.power_law and len(gamma):
        return coordinate_of(problem.settings.first_p or FIRST_P)
    shared = problem.settings.shared and len(gamma) > 1
    return np.full(len(gamma), len(gamma) ** -0.5) if shared else None


def first_marks(problem: Problem, kernels: int, exponents: np.ndarray | None) -> np.ndarray | None:
    """From any `exponents`; else mildly, so that the largest mark does not take all the weight."""
    law, settings = problem.mark_law, problem.settings.marks
    if law is None or settings is None:
        return None
    if settings.fixed is not None:
        return law.deviation * settings.fixed[: max(kernels, 1)]
    if exponents is None:
        scale = on_scale(law.table.values, law.in_logs)
        exponents = np.array([1 / max(2 * law.deviation, np.ptp(scale[scale > -np.inf]) / 3)])
    each = np.resize(exponents, max(kernels, 1))
    return law.deviation * (each if settings.learned == "each" else each.mean(keepdims=True))


def shaped(problem: Problem, iterate: Iterate, exponents: np.ndarray | None = None) -> Iterate:
    """With the shapes that every start has, and with exponents for any marks."""
    shapes, spreads = problem.first_shapes or (None, None)
    return replace(
        iterate,
        shapes=shapes,
        spreads=spreads,
        marks=first_marks(problem, len(iterate.gamma), exponents),
    )


def warm(problem: Problem, at: Parameters) -> Iterate:
    """Rates are lifted off zero, since these events may need one that is zero."""
    at = (mark_scales.under(problem.mark_law, at) if problem.mark_law else at).moved(
        problem.device.put
    )
    return at_point(problem, replace(at, mu=at.mu + problem.base.constant_rates(1e-3)))


def at_point(problem: Problem, at: Parameters) -> Iterate:
    edges = at.edges
    if problem.settings.power_law:  # whose exposure is estimated as for any shared shape
        at = replace(at, shares=np.ones(1))
    counts = at.alpha * problem.exposure_estimate(at)[edges.column]
    base = problem.base.from_rates(at.mu)
    factors, low_rank = None, problem.settings.low_rank
    if at.factors is not None and low_rank is not None:
        exposure = problem.exposure_estimate(at).reshape(at.kernels, -1, 1)
        factors = low_rank.balanced(
            Factors(at.factors.targets, at.factors.sources * exposure), problem.device
        )
    shares = None if at.shares is None else np.sqrt(at.shares)
    shares = even_shares(problem, at.gamma) if problem.settings.power_law else shares
    return shaped(
        problem,
        Iterate(base, problem.xp.sqrt(counts), edges, at.gamma, factors, shares),
        at.marks and at.marks.exponents,
    )


def cold_factors(problem: Problem, gamma: np.ndarray) -> Iterate:
    """Half of each node's events are shared out among the components, and so among all sources."""
    return with_factors(problem, cold(problem, gamma, no_edges(problem)), problem.totals)


def with_factors(problem: Problem, iterate: Iterate, background: Array) -> Iterate:
    """Half of each node's `background` events go to a new low-rank part."""
    low_rank, totals = problem.settings.low_rank, problem.totals[:, None]
    assert low_rank is not None
    targets, sources = low_rank.noise(iterate.kernels, problem.nodes, problem.device)
    share = 1 / (2 * iterate.kernels * low_rank.rank * problem.events)
    counts = Factors(targets * background[:, None] * share, sources * totals)
    factors = low_rank.balanced(counts, problem.device)
    return replace(iterate, base=problem.base.from_counts(background / 2), factors=factors)


def no_edges(problem: Problem) -> Edges:
    return Edges(problem.device.arange(0), problem.nodes)


def on_every_edge(problem: Problem, iterate: Iterate) -> Iterate:
    """For solvers that keep no active set, and so cannot open an edge that starts at zero."""
    every = problem.every_edge(iterate.kernels)
    if len(every) == len(iterate.edges):
        return iterate
    even = cold(problem, iterate.gamma, every)
    if problem.settings.warm_start is None:
        return replace(even, shares=iterate.shares)
    sqrt_counts = even.sqrt_counts / 30  # about a thousandth of a cold start's counts
    sqrt_counts[problem.xp.searchsorted(every.flat, iterate.edges.flat)] = iterate.sqrt_counts
    return replace(iterate, sqrt_counts=sqrt_counts, edges=every)


def in_structure(problem: Problem, iterate: Iterate) -> Iterate:
    """From an edge list to the structure that the fit was asked for."""
    if (low_rank := problem.settings.low_rank) is not None:
        counts, device = iterate.sqrt_counts**2, problem.device
        factors = low_rank.from_edge_list(counts, iterate.edges, iterate.kernels, device)
        return replace(
            iterate, sqrt_counts=device.zeros(0), edges=no_edges(problem), factors=factors
        )
    sqrt_counts = problem.settings.structure.from_edge_list(
        iterate.sqrt_counts, iterate.edges, iterate.kernels, problem.device
    )
    return replace(iterate, sqrt_counts=sqrt_counts, edges=problem.every_edge(iterate.kernels))
