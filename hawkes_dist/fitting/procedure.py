"""A whole fit: which stages run, in what order, and the answer they leave."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from hawkes_dist.fitting import decay_search, start
from hawkes_dist.fitting.adam_stage import Adam
from hawkes_dist.fitting.local_solver import climb
from hawkes_dist.fitting.parameterization import Iterate, Parameterization
from hawkes_dist.fitting.problem import Evaluation, Problem
from hawkes_dist.fitting.results import Optimum, Solution, Step, Stop
from hawkes_dist.fitting.selection import Selection
from hawkes_dist.fitting.state import SolverState
from hawkes_dist.scan.backend import Parameters

_Judged = tuple[Optimum, float]  # with its information criterion

MOST_KERNELS = 6  # that kernels="auto" tries
_LEAST_BACKGROUND = 0.5  # events in the whole window, after selection


def solve(problem: Problem, journal: SolverState) -> Generator[Step, None, Solution]:
    """Yields after every step, when the journal's state is whole."""
    chart, kernels = Parameterization(problem), problem.settings.kernels
    best, criterion = yield from _fit(chart, journal, kernels or 1)
    for more in range(2, 2 if kernels else MOST_KERNELS + 1):
        if problem.spent:
            break
        other, other_criterion = yield from _fit(chart, journal, more)
        if other_criterion >= criterion:
            break
        best, criterion = other, other_criterion
    return _solution(chart, best.guess, Stop.OUT_OF_PASSES if problem.spent else best.stop)


def _fit(
    chart: Parameterization, journal: SolverState, kernels: int
) -> Generator[Step, None, _Judged]:
    """The best fit with this many kernels, from the user's start unless that leads nowhere."""
    problem, settings = chart.problem, chart.problem.settings
    free = Parameterization(problem, factored=False)  # until α is factored, its entries are free
    edges = (start.self_edges if settings.select_edges else start.first_edges)(problem, kernels)
    given = None
    if settings.start is not None:
        given = start.guess_at(free, settings.start)
    elif settings.decays is not None:
        given = start.even_guess(free, settings.decays, edges)
    fits = []
    if given is not None:
        fits.append((yield from _fit_from(chart, journal, given, search=False)))
        reached = fits[0][0].guess
        entries = replace(reached, links=problem.xp.sqrt(chart.counts(reached)))
        searching = chart.learns and settings.solver != "adam" and not problem.spent
        if not (searching and decay_search.stranded(free, entries)):
            return fits[0]
    cold = start.even_guess(free, decay_search.first_decays(free, kernels), edges)
    fits.append((yield from _fit_from(chart, journal, cold, search=True)))
    return min(fits, key=lambda fit: fit[1] if settings.select_edges else fit[0].loss)


def _fit_from(
    chart: Parameterization, journal: SolverState, guess: Iterate, search: bool
) -> Generator[Step, None, _Judged]:
    problem = chart.problem
    settings = chart.problem.settings
    kernels = len(guess.gamma)
    if settings.select_edges:
        selection = Selection(chart, journal, kernels)
        best = yield from selection.run(guess)
        return best, selection.criterion(best)
    allowed = problem.allowed(kernels)
    free = Parameterization(problem, factored=False)
    if settings.solver == "adam" or settings.penalty.nuclear:
        guess = start.on_every_edge(free, guess)
    if settings.penalty.hinge and settings.start is None and settings.rank is None:
        guess = start.above_hinge(free, guess, settings.penalty.hinge)
    if settings.rank is not None:
        name, loosely = f"rough {kernels}", 1e-4 * problem.events
        rough = yield from climb(
            free, journal, name, guess, allowed, decay_search.EM_STEPS, loosely
        )
        guess = start.factored(chart, rough.guess, settings.rank)
    if settings.solver == "adam":
        best = yield from journal.stage(f"adam {kernels}", Adam(chart, guess))
    else:
        best = yield from climb(
            chart, journal, f"climb {kernels}", guess, allowed, decay_search.EM_STEPS
        )
        if search and settings.rank is None:
            best = yield from decay_search.improve(chart, journal, best)
    # AIC on the parameters that are off their bound. A decay is searched for, so costs as in BIC.
    standing = int((best.guess.links**2 > 1e-3).sum())
    return best, best.loss + standing + kernels * math.log(problem.events) / 2


def _solution(chart: Parameterization, guess: Iterate, stop: Stop) -> Solution:
    problem = chart.problem
    at = chart.point(guess)
    if problem.settings.select_edges:
        floor = chart.base.rates(chart.base.level(0 * problem.totals + _LEAST_BACKGROUND))
        at = replace(at, mu=chart.base.at_least(at.mu, floor))
    settings, kernels = problem.settings, len(at.gamma)
    plain = not (settings.penalty or settings.select_edges or settings.rank) and chart.base.linear
    if plain:
        found = problem.survey(at, guess.edges, problem.allowed(kernels))
    else:
        found = problem.evaluate(at, guess.edges)
    bound = _bound(problem, found) if plain else None
    at = at.moved(problem.device.fetch)
    at = _fastest_first(at, problem.nodes) if settings.learn_decays else at
    return Solution(at, found.log_likelihood, stop, problem.passes, bound)


def _bound(problem: Problem, found: Evaluation) -> float:
    """Σ_p n_p·log max_j(pull_j / price_j) + ∫λ_p - n_p: no μ and α gain more with these decays."""
    assert found.survey is not None
    fetch, nodes, totals = problem.device.fetch, problem.nodes, problem.stats.totals
    exposure = found.exposure + 1e-300
    steepest = fetch(found.pull_mu / problem.base_exposure).max(axis=1)
    if found.survey.allowed is None:
        ratios = found.survey.pull.reshape(-1, nodes, nodes) / exposure.reshape(-1, 1, nodes)
        steepest = np.maximum(steepest, fetch(problem.xp.amax(ratios, (0, 2))))
    else:
        every = problem.every_edge(len(found.at.gamma))
        np.maximum.at(
            steepest, fetch(every.target), fetch(found.survey.pull / exposure[every.column])
        )
    integral = float(found.at.mu.sum(0) @ problem.base_exposure + found.at.alpha @ found.price)
    busy = totals > 0
    return max(0.0, float(totals[busy] @ np.log(steepest[busy]) + integral - problem.events))


def _fastest_first(at: Parameters, nodes: int) -> Parameters:
    assert at.edges is not None
    order = np.argsort(-at.gamma, kind="stable")
    kernel, pair = np.divmod(at.edges, nodes**2)
    edges = np.argsort(order)[kernel] * nodes**2 + pair
    rising = np.argsort(edges, kind="stable")
    return replace(at, alpha=at.alpha[rising], gamma=at.gamma[order], edges=edges[rising])
