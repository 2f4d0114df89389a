"""Where a fit begins."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkes_dist.fitting.parameterization import Iterate
from hawkes_dist.fitting.problem import Problem
from hawkes_dist.model import penalties
from hawkes_dist.model.edges import Edges
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.factors import Factors

_SELF_SHARE = 0.3  # of a node's excited events, at a cold start


def self_pairs(problem: Problem) -> np.ndarray:
    """Each target·M + source that is a self-edge, and allowed."""
    pairs = np.arange(problem.nodes) * (problem.nodes + 1)
    mask = problem.settings.mask
    return pairs if mask is None else np.intersect1d(pairs, mask.pairs, assume_unique=True)


def self_edges(problem: Problem, kernels: int) -> Edges:
    if problem.settings.mask is None:
        return problem.in_every_kernel(self_pairs(problem), kernels)
    every = problem.every_edge(kernels)
    return Edges(every.flat[every.diagonal], problem.nodes)


def first_edges(problem: Problem, kernels: int) -> Edges:
    """Every edge, unless they are so many that a solver's own work would outweigh a pass."""
    settings = problem.settings
    entries = settings.count_allowed(kernels, problem.nodes)
    few = entries <= max(20_000, problem.events // 20)
    if few or not penalties.is_entrywise(settings.penalty):
        return problem.every_edge(kernels)
    return self_edges(problem, kernels)


def cold(problem: Problem, gamma: np.ndarray, edges: Edges) -> Iterate:
    """Half of each node's events are shared out among all sources by their size, with more to
    itself. What is not on `edges` is background."""
    totals = problem.device.put(problem.stats.totals)
    share = (1 - _SELF_SHARE) * totals[edges.source] / problem.events
    share[edges.diagonal] += _SELF_SHARE
    counts = totals[edges.target] * share / (2 * max(len(gamma), 1))
    background = totals - problem.device.add_up(edges.target, counts, problem.nodes)
    return Iterate(problem.base.from_counts(background), problem.xp.sqrt(counts), edges, gamma)


def warm(problem: Problem, at: Parameters) -> Iterate:
    """Rates are lifted off zero, since these events may need one that is zero."""
    at = at.moved(problem.device.put)
    return at_point(problem, replace(at, mu=at.mu + problem.base.constant_rates(1e-3)))


def at_point(problem: Problem, at: Parameters) -> Iterate:
    edges = Edges(at.edges, problem.nodes)
    counts = at.alpha * problem.exposure_estimate(at.gamma)[edges.column]
    base = problem.base.from_rates(at.mu)
    factors, low_rank = None, problem.settings.low_rank
    if at.factors is not None and low_rank is not None:
        exposure = problem.exposure_estimate(at.gamma).reshape(len(at.gamma), -1, 1)
        factors = low_rank.balanced(
            Factors(at.factors.targets, at.factors.sources * exposure), problem.device
        )
    return Iterate(base, problem.xp.sqrt(counts), edges, at.gamma, factors)


def cold_factors(problem: Problem, gamma: np.ndarray) -> Iterate:
    """Half of each node's events are shared out among the components, and so among all sources."""
    low_rank, totals = problem.settings.low_rank, problem.totals[:, None]
    assert low_rank is not None
    targets, sources = low_rank.noise(len(gamma), problem.nodes, problem.device)
    share = 1 / (2 * len(gamma) * low_rank.rank * problem.events)
    factors = low_rank.balanced(Factors(targets * totals * share, sources * totals), problem.device)
    base = problem.base.from_counts(problem.totals / 2)
    return Iterate(base, problem.device.zeros(0), no_edges(problem), gamma, factors)


def no_edges(problem: Problem) -> Edges:
    return Edges(problem.device.arange(0), problem.nodes)


def on_every_edge(problem: Problem, iterate: Iterate) -> Iterate:
    """For solvers that keep no active set, and so cannot open an edge that starts at zero."""
    every = problem.every_edge(iterate.kernels)
    if len(every) == len(iterate.edges):
        return iterate
    even = cold(problem, iterate.gamma, every)
    if problem.settings.warm_start is None:
        return even
    sqrt_counts = even.sqrt_counts / 30  # about a thousandth of a cold start's counts
    sqrt_counts[problem.xp.searchsorted(every.flat, iterate.edges.flat)] = iterate.sqrt_counts
    return replace(iterate, sqrt_counts=sqrt_counts, edges=every)


def above_hinge(problem: Problem, iterate: Iterate, hinge: float) -> Iterate:
    """Every edge at twice the hinge. One that starts below pays too much ever to rise past it."""
    exposure = problem.exposure_estimate(iterate.gamma)[iterate.edges.column]
    return replace(iterate, sqrt_counts=problem.xp.sqrt(2 * hinge * exposure))


def in_structure(problem: Problem, iterate: Iterate) -> Iterate:
    """From an edge list to the structure that the fit was asked for."""
    if (low_rank := problem.settings.low_rank) is not None:
        counts, device = iterate.sqrt_counts**2, problem.device
        factors = low_rank.from_edge_list(counts, iterate.edges, iterate.kernels, device)
        return Iterate(iterate.base, device.zeros(0), no_edges(problem), iterate.gamma, factors)
    sqrt_counts = problem.settings.structure.from_edge_list(
        iterate.sqrt_counts, iterate.edges, iterate.kernels, problem.device
    )
    return replace(iterate, sqrt_counts=sqrt_counts, edges=problem.every_edge(iterate.kernels))
