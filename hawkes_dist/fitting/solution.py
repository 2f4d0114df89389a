"""From the last iterate to a fit's answer, on the host."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.checkpoints.records import Record
from hawkes_dist.fitting.objective import Evaluation, Problem
from hawkes_dist.fitting.parameterization import Parameterization
from hawkes_dist.fitting.results import Solution, Stop
from hawkes_dist.likelihood.log_likelihood import compensator
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.factors import Factors

_LEAST_BACKGROUND = 0.5  # events in the whole window, after selection


def solution_at(
    parameterization: Parameterization, iterate: Iterate, stop: Stop, record: Record
) -> Solution:
    """One pass."""
    problem, settings = parameterization.problem, parameterization.problem.settings
    at = parameterization.parameters(iterate)
    if settings.select_edges or settings.guarded:
        floor = problem.base.constant_rates(_LEAST_BACKGROUND)
        at = replace(at, mu=problem.base.at_least(at.mu, floor))
        if settings.product and at.shapes:
            at = parameterization.product.with_tables(
                at, settings.product.floored(at.shapes.tables)
            )
    certifiable = settings.is_plain_maximum and not (problem.searches or settings.has_parts)
    if certifiable and problem.base.rate_per_count() is not None:
        found = problem.evaluate_fully(at, iterate.edges, problem.allowed(iterate.kernels))
        bound = _optimality_bound(problem, found)
    else:
        found, bound = problem.evaluate(at, iterate.edges), None
    smoothings = parameterization.product.smoothings(iterate, found) if settings.product else []
    at = at.moved(problem.device.fetch)
    if at.factors is not None:
        sums = at.factors.targets.sum(axis=1, keepdims=True) + 1e-300
        at = replace(at, factors=Factors(at.factors.targets / sums, at.factors.sources * sums))
    keeps_order = (
        settings.marks and settings.marks.fixed is not None and len(settings.marks.fixed) > 1
    )
    if settings.learn_decays and settings.kernels_are_alike and not keeps_order:
        at = _fastest_first(at)
    return Solution(at, found.log_likelihood, stop, problem.passes, bound, record, smoothings)


def _optimality_bound(problem: Problem, found: Evaluation) -> float:
    """No μ and α ≥ 0 have a log L higher by more than this, with these decays.

    For one target with n events, let θ hold its rates and edges, g be the gradient of Σ log λ, and
    b that of the compensator. For any other θ', Jensen's inequality gives
    Σ log(λ'/λ) ≤ n·log(g·θ' / n), and g·θ' ≤ r·b·θ' with r = max_j g_j / b_j. So the gain is at
    most n·log(r·b·θ' / n) - b·θ' + b·θ. That is largest at b·θ' = n, where it is n·log r + ∫λ - n.
    """
    full, at = found.full_gradient, found.at
    assert full is not None
    fetch, nodes, totals = problem.device.fetch, problem.nodes, problem.stats.totals
    exposure = found.exposure + 1e-300
    steepest = fetch(found.grad_log_intensity_mu / problem.base.exposure).max(axis=1)
    if full.allowed is None:
        ratios = full.grad_log_intensity.reshape(-1, nodes, nodes) / exposure.reshape(-1, 1, nodes)
        steepest = np.maximum(steepest, fetch(problem.xp.amax(ratios, (0, 2))))
    else:
        every = problem.every_edge(len(at.gamma))
        ratios = full.grad_log_intensity / exposure[every.column]
        np.maximum.at(steepest, fetch(every.target), fetch(ratios))
    offspring = problem.device.add_up(found.edges.column, at.alpha, len(exposure))
    integral = float(compensator(at.mu, problem.base.exposure, offspring, found.exposure))
    busy = totals > 0
    return max(0.0, float(totals[busy] @ np.log(steepest[busy]) + integral - problem.events))


def _fastest_first(at: Parameters) -> Parameters:
    order, pairs = np.argsort(-at.gamma, kind="stable"), len(at.mu) ** 2
    at = replace(at, marks=at.marks and at.marks.taken(order))
    if at.shares is not None:
        return replace(at, gamma=at.gamma[order], shares=at.shares[order])
    edges = np.argsort(order)[at.edges.kernel] * pairs + at.edges.pair
    rising = np.argsort(edges, kind="stable")
    factors = at.factors and at.factors.mapped(lambda side: side[order])
    return replace(
        at,
        alpha=at.alpha[rising],
        gamma=at.gamma[order],
        edges=Edges(edges[rising], len(at.mu)),
        factors=factors,
    )
