"""Choosing the factors of the baseline."""

from __future__ import annotations

from dataclasses import replace

from hawkes_dist.fitting.auto.factor_candidates import candidate_factors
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
    names = candidate_factors(trials.session, trials.events, trials.stats)
    rich = selection.first_trial(_product(names), replace(first, baseline=names))
    selection.enter(_with_factors(selection, [], rich), kept=True)
    kept = [name for name, gain in zip(names, rich.evidence, strict=False) if gain > LEAST_EVIDENCE]
    _enter(selection, names, rich, kept == names)
    if kept and kept != names:
        _enter(selection, kept, _with_factors(selection, kept, rich), True)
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
        # A cycle must foretell. A trend's last level is only one draw, which may be unlucky.
        misleads = fewer.held_out > best.held_out and not name.startswith("trend")
        _enter(selection, names, fewer, as_good or misleads)


def _refine_cycles(selection: ModelSelection) -> None:
    """Coarse steps on a steep cycle leave a ripple, which a kernel would fit."""
    stats, strong = selection.trials.stats, _strong(selection)

    def with_swap(old: str, new: str) -> tuple[list[str], Candidate]:
        names = [new if name == old else name for name in selection.factors]
        return names, _with_factors(selection, names, selection.best)

    if "hour_of_day" in strong and "day_of_week" in selection.factors:
        names, trial = with_swap("day_of_week", "hour_of_week:shared")
        _enter(selection, names, trial, selection.is_better(trial, selection.best))
    cycles = [name for name in strong if name.startswith(("hour_of_day", "periodic"))]
    for name in cycles if stats.tied_share < _MANY_TIED else []:
        for bins in _FINER_CYCLES:
            finer = f"{name.rpartition(':')[0] or name}:{bins}"
            names, trial = with_swap(name, finer)
            if not _enter(
                selection, names, trial, trial.marginal > selection.best.marginal + LEAST_EVIDENCE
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
    return selection.trials.fit(_product(names), options, warm, trial_plan_on_same_edges)


def _enter(selection: ModelSelection, names: list[str], trial: Candidate, kept: bool) -> bool:
    if kept:
        selection.factors = names
    return selection.enter(trial, kept)


def _product(names: list[str]) -> str:
    return " × ".join(names) or "constant base rates"
