"""Choosing the time scales, and whether edges share them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hawkes_dist.components.delay_grid import decay_grid, merged, nearest_law
from hawkes_dist.components.kernels import slowest_resolved
from hawkes_dist.fitting.auto.baseline_choice import doubt_factors
from hawkes_dist.fitting.auto.contest import Contest
from hawkes_dist.fitting.auto.trials import Candidate
from hawkes_dist.fitting.plan import trial_plan_of_kernels, trial_plan_on_same_edges
from hawkes_dist.fitting.stages.search import MOST_KERNELS_TRIED

_NEGLIGIBLE = 0.05  # of what several time scales gain over one
_NEAR_POWER_LAW = 0.05  # in log L a child
_CLOSE = 0.02  # in log L a child: a simpler shape that may lose so little is worth a trial


def choose_kernels(contest: Contest) -> None:
    asked, one = contest.asked, contest.best
    if not asked.chooses("kernels"):
        if one.model._power_law:
            doubt_factors(contest)
        elif len(one.model.gamma) > 1:
            _try_an_exponent_each(contest)
        if asked.chooses("kernel_shape") and len(one.model.gamma) > 1:
            shared = replace(contest.options(), kernel_shape="shared")
            contest.judge(contest.trials.fit("one shape for all edges", shared, one))
        return
    may_share = asked.chooses("kernel_shape") or asked.kernel_shape == "shared"
    may_differ = not may_share or (asked.chooses("kernel_shape") and contest.is_narrow)
    grid = _on_grid(contest) if one.model._weights().offspring().any() else None
    several = grid is not None and contest.is_better(grid, one)
    if grid is not None and contest.enter(grid, several and may_share):
        gain = grid.fitted - one.fitted
        doubt_factors(contest)
        grid = contest.best
        _simplify(contest, gain)
        _drop_slow_kernels(contest)
        _try_an_exponent_each(contest)
        if asked.chooses("kernel_shape"):
            _try_power_law(contest, grid)
    if not may_differ:
        return
    if grid is not None and several and (contest.trials.stats.nodes > 1 or not may_share):
        contest.choose_edges_again()
        _try_free_kernels(contest, _merged(grid, 2)[0])
    elif several:
        _try_more_scales(contest)
    elif not several and contest.more_kernels and contest.more_kernels.added is not None:
        _try_free_kernels(contest, contest.more_kernels.added)  # other edges may have another


def _on_grid(contest: Contest) -> Candidate:
    """Every scale that the windows resolve, with the one kernel so far among them."""
    stats = contest.trials.holdout.stats
    slowest, fastest = slowest_resolved(stats.typical_window), 4 / stats.short_gap
    decays = decay_grid(slowest, fastest, through=contest.best.model.gamma[0])
    return _shared(contest, decays, learn=False)


def _simplify(contest: Contest, gain: float) -> None:
    """From the grid to a few learned decays, if they fit about as well."""
    grid = contest.best
    counts = range(2, min(MOST_KERNELS_TRIED + 1, len(grid.model.gamma)))
    likely = [decays for decays, lost in (_merged(grid, k) for k in counts) if lost < _CLOSE]
    for decays in likely[:2]:
        fewer = _shared(contest, decays, learn=True)
        if contest.enter(fewer, fewer.fitted > grid.fitted - max(2.0, _NEGLIGIBLE * gain)):
            return


def _drop_slow_kernels(contest: Contest) -> None:
    """One that is all but a constant can take on any share, and would swell every α."""
    cost = math.log(contest.trials.holdout.stats.events) / 2
    while len((best := contest.best).model.gamma) > 2:
        fewer = _shared(contest, np.sort(best.model.gamma)[:0:-1], best.options.learn_decays)
        if not contest.enter(fewer, fewer.fitted > best.fitted - cost):
            return


def _try_an_exponent_each(contest: Contest) -> None:
    """A large event may have its extra children soon, and hardly more of them late."""
    best = contest.best
    if best.model._marks is None or not contest.asked.chooses("mark_exponent"):
        return
    options = replace(
        best.options, mark_exponent="each", kernels=len(best.model.gamma), decays=best.model.gamma
    )
    contest.judge(
        contest.trials.fit(
            "a mark exponent for each kernel", options, best, trial_plan_on_same_edges
        )
    )


def _try_power_law(contest: Contest, grid: Candidate) -> None:
    """Where the grid's shape is near one. It has two parameters, so a tie is enough."""
    trials, best = contest.trials, contest.best
    assert grid.model._shares is not None
    law, lost = nearest_law(grid.model.gamma, grid.model._shares, trials.stats.horizon)
    if lost > _NEAR_POWER_LAW or str(contest.asked.mark_exponent) == "each":
        return
    options = replace(
        best.options,
        kernel_shape="power_law",
        kernels=1,
        decays=np.array([1 / law.c]),
        learn_decays=True,
        mark_exponent=contest.asked.mark_exponent,
    )
    trial = trials.fit("a power law", options, best, trial_plan_on_same_edges)
    contest.enter(trial, not contest.is_better(best, trial))


def _try_more_scales(contest: Contest) -> None:
    """On one node a shared shape is a free one, but simplifying it may have cost a time scale."""
    best = contest.best
    is_mixture = best.options.kernel_shape == "shared" and best.model._marks is None
    if is_mixture and len(best.model.gamma) < MOST_KERNELS_TRIED:
        _try_free_kernels(contest, best.model.gamma)


def _try_free_kernels(contest: Contest, first: np.ndarray) -> None:
    """One more at a time. Two may lose to a shared shape with more, where three would win."""
    was_shared, last = contest.best.model._shares is not None, _free(contest, first, contest.best)
    if not (contest.judge(last) or was_shared):
        return
    while len(last.model.gamma) < MOST_KERNELS_TRIED:
        for decays in last.solution.more_kernels or []:
            if decays is not None:
                contest.judge(more := _free(contest, decays, last))
                if contest.is_better(more, last):
                    break
        else:
            return
        last = more


def _shared(contest: Contest, decays: np.ndarray, learn: bool) -> Candidate:
    name = f"{len(decays)} {'learned' if learn else 'fixed'} time scales in one shape"
    options = replace(
        contest.best.options,
        kernel_shape="shared",
        kernels=len(decays),
        decays=decays,
        learn_decays=learn,
    )
    return contest.trials.fit(name, options, contest.best, trial_plan_on_same_edges)


def _free(contest: Contest, decays: np.ndarray, warm: Candidate) -> Candidate:
    options = replace(
        warm.options, kernel_shape="free", kernels=len(decays), decays=decays, learn_decays=True
    )
    name = f"{len(decays)} kernels with their own edges"
    return contest.trials.fit(name, options, warm, trial_plan_of_kernels)


def _merged(shared: Candidate, kernels: int) -> tuple[np.ndarray, float]:
    assert shared.model._shares is not None
    decays, _, lost = merged(shared.model.gamma, shared.model._shares, kernels)
    return decays, lost
