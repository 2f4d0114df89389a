"""Choosing the factors of the baseline."""

from __future__ import annotations

from dataclasses import replace

from hawkes_dist.errors import counted
from hawkes_dist.fitting.auto.factor_candidates import candidate_factors, most_bins
from hawkes_dist.fitting.auto.model_selection import LEAST_EVIDENCE, ModelSelection
from hawkes_dist.fitting.auto.trials import Candidate
from hawkes_dist.fitting.plan import trial_plan_on_same_edges
from hawkes_dist.options.fit_options import FitOptions

_STRONG = 0.025  # a factor's evidence an event, from which no kernel could stand in for it
_FINER_CYCLES = 96, 288  # bins, which in a day are 15 and 5 minutes
_MANY_TIED = 0.2  # of the events. Finer bins would then only show how times were rounded.


def choose_factors(selection: ModelSelection, first: FitOptions) -> None:
    """With every factor at first, since a kernel would take a missing one for excitation."""
    trials = selection.trials
    trials.session.restrict(None)
    selection.candidates = names = candidate_factors(trials.session, trials.events, trials.stats)
    rich = selection.first_trial(product_name(names), replace(first, baseline=names), names)
    selection.enter(_with_factors(selection, [], rich), kept=True)
    kept = [name for name, gain in zip(names, rich.evidence, strict=False) if gain > LEAST_EVIDENCE]
    selection.enter(rich, kept == names)
    if kept and kept != names:
        selection.enter(_with_factors(selection, kept, rich), True)
    _refine_cycles(selection)


def doubt_factors(selection: ModelSelection) -> None:
    """Long memory makes slow swings, which passed for a trend or a cycle beside one kernel."""
    evidence, strong = _evidence(selection), _strong(selection)
    for name in sorted(set(evidence) - set(strong), key=evidence.__getitem__):
        names, best = [other for other in selection.factors if other != name], selection.best
        fewer = _with_factors(selection, names, best)
        as_good = fewer.marginal > best.marginal - LEAST_EVIDENCE or selection.is_better(
            fewer, best
        )
        misleads = fewer.held_out > best.held_out and not name.startswith(("trend", "steps"))
        selection.enter(fewer, as_good or misleads)


def _refine_cycles(selection: ModelSelection) -> None:
    """Coarse steps on a steep cycle leave a ripple, which a kernel would fit."""
    stats, strong = selection.trials.stats, _strong(selection)

    def with_swap(old: str, new: str) -> Candidate:
        names = [new if name == old else name for name in selection.factors]
        return _with_factors(selection, names, selection.best)

    if "hour_of_day" in strong and "day_of_week" in selection.factors:
        trial = with_swap("day_of_week", "hour_of_week:shared")
        selection.enter(trial, selection.is_better(trial, selection.best))
    cycles = [name for name in strong if name.startswith(("hour_of_day", "periodic"))]
    for name in cycles if stats.tied_share < _MANY_TIED else []:
        most = most_bins(selection.trials.events, stats, name)
        for bins in (bins for bins in _FINER_CYCLES if bins <= most):
            finer = f"{name.rpartition(':')[0] or name}:{bins}"
            trial = with_swap(name, finer)
            if not selection.enter(
                trial, trial.marginal > selection.best.marginal + LEAST_EVIDENCE
            ):
                break
            name = finer


def _evidence(selection: ModelSelection) -> dict[str, float]:
    return dict(zip(selection.factors, selection.best.evidence, strict=False))


def _strong(selection: ModelSelection) -> list[str]:
    least = _STRONG * selection.trials.holdout.stats.events
    return [name for name, gain in _evidence(selection).items() if gain > least]


def _with_factors(selection: ModelSelection, names: list[str], warm: Candidate) -> Candidate:
    options = replace(warm.options, baseline=names)
    return selection.trials.fit(product_name(names), options, warm, trial_plan_on_same_edges, names)


def product_name(names: list[str]) -> str:
    shown = (counted(n.count(":"), "step") if n.startswith("steps") else n for n in names)
    return " × ".join(shown) or "constant base rates"
