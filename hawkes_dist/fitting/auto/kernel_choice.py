"""Choosing the time scales, and whether edges share them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hawkes_dist.components.delays.delay_grid import decay_grid, merged, nearest_law
from hawkes_dist.components.delays.kernels import fastest_resolved, slowest_resolved
from hawkes_dist.fitting.auto.baseline_choice import doubt_factors
from hawkes_dist.fitting.auto.model_selection import ModelSelection
from hawkes_dist.fitting.auto.trials import Candidate
from hawkes_dist.fitting.plan import trial_plan_of_kernels, trial_plan_on_same_edges
from hawkes_dist.fitting.stages.search import MOST_KERNELS_TRIED

_NEGLIGIBLE = 0.05  # of what several time scales gain over one
_NEAR_POWER_LAW = 0.05  # in log L a child
_CLOSE = 0.02  # in log L a child: a simpler shape that may lose so little is worth a trial


def choose_kernels(selection: ModelSelection) -> None:
    asked, one = selection.asked, selection.best
    if not asked.chooses("kernels"):
        if one.model._power_law:
            doubt_factors(selection)
        elif len(one.model.gamma) > 1:
            _try_an_exponent_each(selection)
        if asked.chooses("kernel_shape") and len(one.model.gamma) > 1:
            shared = replace(selection.options(), kernel_shape="shared")
            selection.judge(selection.trials.fit("one shape for all edges", shared, one))
        return
    may_share = asked.chooses("kernel_shape") or asked.kernel_shape == "shared"
    may_differ = not may_share or (asked.chooses("kernel_shape") and selection.is_narrow)
    grid = _on_grid(selection) if one.model._weights().offspring().any() else None
    several = grid is not None and selection.is_better(grid, one)
    if grid is not None and selection.enter(grid, several and may_share):
        gain = grid.fitted - one.fitted
        doubt_factors(selection)
        grid = selection.best
        _simplify(selection, gain)
        _drop_slow_kernels(selection)
        _try_an_exponent_each(selection)
        if asked.chooses("kernel_shape"):
            _try_power_law(selection, grid)
    if not may_differ:
        return
    if grid is not None and several and (selection.trials.stats.nodes > 1 or not may_share):
        selection.choose_edges_again()
        _try_free_kernels(selection, _merged(grid, 2)[0])
    elif several:
        _try_more_scales(selection)
    elif not several and selection.more_kernels and selection.more_kernels.added is not None:
        _try_free_kernels(selection, selection.more_kernels.added)  # other edges may have another


def doubt_weakest_kernel(selection: ModelSelection) -> None:
    """It may only have held faint edges, which a low-rank part has since taken."""
    best, model = selection.best, selection.best.model
    if len(model.gamma) > 1 and model._shares is None and selection.asked.chooses("kernels"):
        children = model._weights().offspring() @ selection.trials.stats.totals
        decays = np.delete(model.gamma, children.argmin())
        options = replace(best.options, kernels=len(decays), decays=decays)
        fewer = selection.trials.fit("one kernel fewer", options, best, trial_plan_on_same_edges)
        selection.enter(fewer, not selection.is_better(best, fewer))


def _on_grid(selection: ModelSelection) -> Candidate:
    """Every scale that the windows resolve, with the one kernel so far among them."""
    stats = selection.trials.holdout.stats
    slowest, fastest = slowest_resolved(stats.typical_window), 4 / stats.short_gap
    decays = decay_grid(slowest, fastest, through=selection.best.model.gamma[0])
    if stats.resolution:
        decays = np.unique(np.minimum(decays, max(fastest_resolved(stats.resolution), slowest)))[
            ::-1
        ]
    return _shared(selection, decays, learn=False)


def _simplify(selection: ModelSelection, gain: float) -> None:
    """From the grid to a few learned decays, if they fit about as well."""
    grid = selection.best
    counts = range(2, min(MOST_KERNELS_TRIED + 1, len(grid.model.gamma)))
    likely = [decays for decays, lost in (_merged(grid, k) for k in counts) if lost < _CLOSE]
    for decays in likely[:2]:
        fewer = _shared(selection, decays, learn=True)
        if selection.enter(fewer, fewer.fitted > grid.fitted - max(2.0, _NEGLIGIBLE * gain)):
            return


def _drop_slow_kernels(selection: ModelSelection) -> None:
    """One that is all but a constant can take on any share, and would swell every α."""
    cost = math.log(selection.trials.holdout.stats.events) / 2
    while len((best := selection.best).model.gamma) > 2:
        fewer = _shared(selection, np.sort(best.model.gamma)[:0:-1], best.options.learn_decays)
        if not selection.enter(fewer, fewer.fitted > best.fitted - cost):
            return


def _try_an_exponent_each(selection: ModelSelection) -> None:
    """A large event may have its extra children soon, and hardly more of them late."""
    best = selection.best
    if best.model._marks is None or not selection.asked.chooses("mark_exponent"):
        return
    options = replace(
        best.options, mark_exponent="each", kernels=len(best.model.gamma), decays=best.model.gamma
    )
    selection.judge(
        selection.trials.fit(
            "a mark exponent for each kernel", options, best, trial_plan_on_same_edges
        )
    )


def _try_power_law(selection: ModelSelection, grid: Candidate) -> None:
    """Where the grid's shape is near one. It has two parameters, so a tie is enough."""
    trials, best = selection.trials, selection.best
    assert grid.model._shares is not None
    law, lost = nearest_law(grid.model.gamma, grid.model._shares, trials.stats.horizon)
    if lost > _NEAR_POWER_LAW or str(selection.asked.mark_exponent) == "each":
        return
    options = replace(
        best.options,
        kernel_shape="power_law",
        kernels=1,
        decays=np.array([1 / law.c]),
        learn_decays=True,
        mark_exponent=selection.asked.mark_exponent,
    )
    trial = trials.fit("a power law", options, best, trial_plan_on_same_edges)
    selection.enter(trial, not selection.is_better(best, trial))


def _try_more_scales(selection: ModelSelection) -> None:
    """On one node a shared shape is a free one, but simplifying it may have cost a time scale."""
    best = selection.best
    is_mixture = best.options.kernel_shape == "shared" and best.model._marks is None
    if is_mixture and len(best.model.gamma) < MOST_KERNELS_TRIED:
        _try_free_kernels(selection, best.model.gamma)


def _try_free_kernels(selection: ModelSelection, first: np.ndarray) -> None:
    """One more at a time. Two may lose to a shared shape with more, where three would win."""
    was_shared, last = (
        selection.best.model._shares is not None,
        _free(selection, first, selection.best),
    )
    if not (selection.judge(last) or was_shared):
        return
    while len(last.model.gamma) < MOST_KERNELS_TRIED:
        for decays in last.solution.more_kernels or []:
            if decays is not None:
                selection.judge(more := _free(selection, decays, last))
                if selection.is_better(more, last):
                    break
        else:
            return
        last = more


def _shared(selection: ModelSelection, decays: np.ndarray, learn: bool) -> Candidate:
    name = f"{len(decays)} {'learned' if learn else 'fixed'} time scales in one shape"
    options = replace(
        selection.best.options,
        kernel_shape="shared",
        kernels=len(decays),
        decays=decays,
        learn_decays=learn,
    )
    return selection.trials.fit(name, options, selection.best, trial_plan_on_same_edges)


def _free(selection: ModelSelection, decays: np.ndarray, warm: Candidate) -> Candidate:
    options = replace(
        warm.options, kernel_shape="free", kernels=len(decays), decays=decays, learn_decays=True
    )
    name = f"{len(decays)} kernels with their own edges"
    return selection.trials.fit(name, options, warm, trial_plan_of_kernels)


def _merged(shared: Candidate, kernels: int) -> tuple[np.ndarray, float]:
    assert shared.model._shares is not None
    decays, _, lost = merged(shared.model.gamma, shared.model._shares, kernels)
    return decays, lost
