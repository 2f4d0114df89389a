"""Where a fit begins."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkes_dist.fitting.parameterization import Iterate, Parameterization
from hawkes_dist.fitting.problem import Problem
from hawkes_dist.model.excitation import Edges
from hawkes_dist.scan.backend import Parameters

_FACTORING_STEPS = 200


def self_edges(problem: Problem, kernels: int) -> Edges:
    pairs = np.arange(problem.nodes) * (problem.nodes + 1)
    if problem.settings.pairs is not None:
        pairs = np.intersect1d(pairs, problem.settings.pairs, assume_unique=True)
    flat = (np.arange(kernels)[:, None] * problem.nodes**2 + pairs).ravel()
    return Edges(problem.device.put(flat), problem.nodes)


def first_edges(problem: Problem, kernels: int) -> Edges:
    """Every edge, unless they are so many that a solver's own work would outweigh a pass."""
    settings = problem.settings
    entries = kernels * (problem.nodes**2 if settings.pairs is None else len(settings.pairs))
    if entries <= max(20_000, problem.events // 20) or settings.penalty.nuclear:
        return problem.every_edge(kernels)
    return self_edges(problem, kernels)


def even_guess(chart: Parameterization, gamma: np.ndarray, edges: Edges) -> Iterate:
    """Half of each node's events are background; the rest are shared out, more to itself."""
    problem = chart.problem
    totals = problem.device.put(problem.stats.totals)
    source = edges.column % problem.nodes
    share = 0.7 * totals[source] / problem.events + 0.3 * (0 * totals[source] + edges.diagonal)
    counts = totals[edges.target] * share / (2 * max(len(gamma), 1))
    background = totals - problem.device.add_up(edges.target, counts, problem.nodes)
    return Iterate(chart.base.level(background), problem.xp.sqrt(counts), edges, gamma)


def guess_at(chart: Parameterization, at: Parameters) -> Iterate:
    """A warm start. Rates are lifted off zero, since these events may need one that is zero."""
    problem = chart.problem
    at = at.moved(problem.device.put)
    edges = Edges(at.edges, problem.nodes)
    links = problem.xp.sqrt(at.alpha * problem.scale(at.gamma)[0][edges.column])
    lift = chart.base.rates(chart.base.level(0 * problem.totals + 1e-3))
    return Iterate(chart.base.locate(at.mu + lift), links, edges, at.gamma)


def on_every_edge(chart: Parameterization, guess: Iterate) -> Iterate:
    """For solvers that keep no working set, and so cannot open an edge that starts at zero."""
    every = chart.problem.every_edge(len(guess.gamma))
    if len(every) == len(guess.edges):
        return guess
    even = even_guess(chart, guess.gamma, every)
    if chart.problem.settings.start is None:
        return even
    links = even.links / 30
    links[chart.problem.xp.searchsorted(every.flat, guess.edges.flat)] = guess.links
    return replace(guess, links=links, edges=every)


def above_hinge(chart: Parameterization, guess: Iterate, hinge: float) -> Iterate:
    """Every edge at twice the hinge. One that starts below pays too much ever to rise past it."""
    scale = chart.problem.scale(guess.gamma)[0][guess.edges.column]
    return replace(guess, links=chart.problem.xp.sqrt(2 * hinge * scale))


def factored(chart: Parameterization, guess: Iterate, rank: int) -> Iterate:
    """Non-negative factors near a guess's counts, by Lee and Seung's multiplicative updates."""
    problem, xp, kernels = chart.problem, chart.problem.xp, len(guess.gamma)
    point = Parameters(problem.totals, guess.links**2, guess.gamma, guess.edges.flat)
    counts = point.dense_alpha(problem.device) + 1e-3
    noise = np.random.default_rng(0).uniform(0.5, 1.5, (2, kernels, problem.nodes, rank))
    targets, sources = problem.device.put(noise)
    for _ in range(_FACTORING_STEPS):
        ratio = counts / (targets @ sources.swapaxes(1, 2))
        targets = targets * (ratio @ sources) / sources.sum(1)[:, None]
        ratio = counts / (targets @ sources.swapaxes(1, 2))
        sources = sources * (ratio.swapaxes(1, 2) @ targets) / targets.sum(1)[:, None]
    # Balance the two sides at the chart's scale, and lift them off zero, where they would stick.
    size = xp.sqrt(targets.sum(1) * sources.sum(1) * (problem.events / rank))[:, None]
    sides = [
        size * (side / side.sum(1)[:, None] + 0.01 / problem.nodes) for side in (targets, sources)
    ]
    links = xp.sqrt(xp.stack(sides)).reshape(-1)
    return replace(guess, links=links, edges=problem.every_edge(kernels))
