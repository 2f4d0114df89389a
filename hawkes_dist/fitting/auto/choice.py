"""What is tried, in order. docs/auto.md describes it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hawkes_dist.events.marks import MarkTable
from hawkes_dist.fitting.auto.baseline_choice import choose_factors, product_name
from hawkes_dist.fitting.auto.kernel_choice import choose_kernels, doubt_weakest_kernel
from hawkes_dist.fitting.auto.model_selection import LEAST_EVIDENCE, ModelSelection
from hawkes_dist.fitting.auto.step_choice import StepChoice, without_excitation
from hawkes_dist.fitting.auto.trials import OutOfPassesError
from hawkes_dist.fitting.plan import trial_plan_on_same_edges
from hawkes_dist.options.fit_options import FitOptions

_RANKS = 1, 2, 4  # doubling, since each costs a trial
_NODES_A_RANK = 5  # at least
_A_FACTOR_ENTRY = 0.01  # the tolerance for each, in log L
_SAME_RADIUS = 0.02  # a smaller change shows that no kernel stood for the steps
_WIDE_MARKS = 20  # the largest over the median
_SHRINKAGES = 2.0, 1.0  # under 1, a single coincidence would make an edge


def first_options(asked: FitOptions, nodes: int) -> FitOptions:
    """The simplest model that has all that the user gave."""
    needs_rank = (
        asked.has_no_background and nodes > 1 and asked.chooses("rank") and asked.chooses("penalty")
    )
    return replace(
        asked,
        rank=1 if needs_rank else asked.rank,
        baseline=None if asked.chooses("baseline") else asked.baseline,
        kernels=1 if asked.chooses("kernels") else asked.kernels,
        penalty="auto" if asked.chooses("penalty") else asked.penalty,
        shrinkage=None if asked.chooses("shrinkage") else asked.shrinkage,
    )


def choose(selection: ModelSelection) -> None:
    asked, stats = selection.asked, selection.trials.stats
    first = first_options(asked, stats.nodes)
    if stats.marks is not None and asked.chooses("mark_form") and _are_sizes(stats.marks):
        first = replace(first, mark_form="power")
    with suppress(OutOfPassesError):
        if asked.chooses("baseline"):
            choose_factors(selection, first)
        else:
            selection.enter(selection.first_trial("the options given", first, []), kept=True)
        steps = StepChoice(selection, first) if _may_step(selection) else None
        if selection.trials.held_out:
            choose_kernels(selection)
            if steps is not None:
                _doubt_trend(selection, first)
                _choose_steps(selection, steps, first)
            if first.penalty == "auto" and asked.chooses("rank") and first.mask is None:
                _choose_rank(selection)
                if selection.best.options.rank != first.rank:
                    doubt_weakest_kernel(selection)
            if first.penalty == "auto" and asked.chooses("shrinkage") and stats.nodes > 1:
                _choose_shrinkage(selection)
        if asked.auto and first.penalty == "auto" and not (first.rank or asked.has_no_background):
            _doubt_excitation(selection, steps, first)


def _may_step(selection: ModelSelection) -> bool:
    """Where many sequences begin together at an event, cuts would only find that event."""
    has_trend = any(name.startswith("trend") for name in selection.candidates)
    return bool(selection.candidates) and (has_trend or not selection.trials.events._default_edges)


def _doubt_trend(selection: ModelSelection, first: FitOptions) -> None:
    """Beside a trend, a lone kernel may have missed slow excitation altogether."""
    best = selection.best
    names = [name for name in best.factors if not name.startswith("trend")]
    if names != best.factors and len(best.model.gamma) == 1:
        options = replace(first, baseline=names)
        trial = selection.trials.fit(f"{product_name(names)}, afresh", options, factors=names)
        selection.enter(trial, trial.criterion > best.criterion)


def _choose_steps(selection: ModelSelection, steps: StepChoice, first: FitOptions) -> None:
    """Kernels that stood for a step may have hidden the true ones, which are then sought afresh."""
    before = selection.best
    if not steps.choose():
        return
    stepped = selection.best
    if abs(stepped.model.spectral_radius - before.model.spectral_radius) < _SAME_RADIUS:
        return
    name, options = (
        f"{product_name(stepped.factors)}, afresh",
        replace(first, baseline=stepped.factors),
    )
    selection.enter(selection.first_trial(name, options, stepped.factors), kept=True)
    choose_kernels(selection)
    steps.choose()
    if stepped.criterion > selection.best.criterion:
        selection.enter(stepped, kept=True)


def _doubt_excitation(
    selection: ModelSelection, steps: StepChoice | None, first: FitOptions
) -> None:
    """It must beat the best baseline alone."""
    best, trials = selection.best, selection.trials
    start = without_excitation(best, first)
    if steps is not None:
        alone = steps.baseline_alone(start)
    else:
        alone = trials.fit("no excitation", start.options, start, trial_plan_on_same_edges)
    margin = 0.0 if set(alone.factors) - set(best.factors) else LEAST_EVIDENCE
    if best.is_baseline_alone:
        margin = -LEAST_EVIDENCE * trials.stats.dispersion
    if selection.enter(alone, alone.criterion > best.criterion - margin) and steps is not None:
        steps.drop_idle_factors()


def _are_sizes(marks: MarkTable) -> bool:
    """Whether they span orders of magnitude, as follower counts do and magnitudes do not."""
    values, counts = marks.values[marks.values > 0], marks.counts[marks.values > 0]
    if marks.values[0] < 0 or not len(values):
        return False
    return bool(
        values[-1] > _WIDE_MARKS * values[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
    )


def _choose_rank(selection: ModelSelection) -> None:
    stats = selection.trials.stats
    for rank in (
        rank
        for rank in _RANKS
        if (selection.best.options.rank or 0) < rank <= stats.nodes / _NODES_A_RANK
    ):
        options = replace(selection.options(), rank=rank)
        # Components can go on trading nodes for thousands of passes, for next to nothing.
        tolerance = float(f"{_A_FACTOR_ENTRY * 2 * rank * stats.nodes / stats.events:.1g}")
        if selection.asked.chooses("tolerance"):
            options = replace(options, tolerance=max(tolerance, options.tolerance))
        name = f"a low-rank part (rank {rank})"
        if not selection.judge(
            selection.trials.fit(name, options, selection.best, trial_plan_on_same_edges)
        ):
            return


def _choose_shrinkage(selection: ModelSelection) -> None:
    selection.choose_edges_again()
    for shrinkage in _SHRINKAGES:
        options = replace(selection.options(), shrinkage=shrinkage)
        if not selection.judge(
            selection.trials.fit(f"shrinkage {shrinkage:g}", options, selection.best)
        ):
            return
