"""Choosing the factors of the baseline."""

from __future__ import annotations

from dataclasses import replace

from hawkes_dist.fitting.auto.contest import LEAST_EVIDENCE, Contest
from hawkes_dist.fitting.auto.factor_candidates import candidate_factors
from hawkes_dist.fitting.auto.trials import Candidate
from hawkes_dist.fitting.plan import trial_plan_on_same_edges
from hawkes_dist.options.fit_options import FitOptions

_STRONG = 0.025  # a factor's evidence an event, from which no kernel could stand in for it
_FINER_CYCLES = 96, 288
_MANY_TIED = 0.2  # of the events. Finer bins would then only show how times were rounded.


def choose_factors(contest: Contest, first: FitOptions) -> None:
    """With every factor at first, since a kernel would take a missing one for excitation."""
    trials = contest.trials
    trials.session.restrict(None)
    names = candidate_factors(trials.session, trials.events, trials.stats)
    rich = contest.first_trial(_product(names), replace(first, baseline=names))
    contest.enter(_with_factors(contest, [], rich), kept=True)
    kept = [name for name, gain in zip(names, rich.evidence, strict=False) if gain > LEAST_EVIDENCE]
    _enter(contest, names, rich, kept == names)
    if kept and kept != names:
        _enter(contest, kept, _with_factors(contest, kept, rich), True)
    _refine_cycles(contest)


def doubt_factors(contest: Contest) -> None:
    """Long memory makes slow swings, which passed for a trend or a cycle beside one kernel."""
    evidence, strong = _evidence(contest), _strong(contest)
    for name in sorted(set(evidence) - set(strong), key=evidence.__getitem__):
        names, best = [other for other in contest.factors if other != name], contest.best
        fewer = _with_factors(contest, names, best)
        as_good = fewer.marginal > best.marginal - LEAST_EVIDENCE or contest.is_better(fewer, best)
        # A cycle must foretell. A trend's last level is only one draw, which may be unlucky.
        misleads = fewer.held_out > best.held_out and not name.startswith("trend")
        _enter(contest, names, fewer, as_good or misleads)


def _refine_cycles(contest: Contest) -> None:
    """Coarse steps on a steep cycle leave a ripple, which a kernel would fit."""
    stats, strong = contest.trials.stats, _strong(contest)

    def with_swap(old: str, new: str) -> tuple[list[str], Candidate]:
        names = [new if name == old else name for name in contest.factors]
        return names, _with_factors(contest, names, contest.best)

    if "hour_of_day" in strong and "day_of_week" in contest.factors:
        names, trial = with_swap("day_of_week", "hour_of_week:shared")
        _enter(contest, names, trial, contest.is_better(trial, contest.best))
    cycles = [name for name in strong if name.startswith(("hour_of_day", "periodic"))]
    for name in cycles if stats.tied_share < _MANY_TIED else []:
        for bins in _FINER_CYCLES:
            finer = f"{name.rpartition(':')[0] or name}:{bins}"
            names, trial = with_swap(name, finer)
            if not _enter(
                contest, names, trial, trial.marginal > contest.best.marginal + LEAST_EVIDENCE
            ):
                break
            name = finer


def _evidence(contest: Contest) -> dict[str, float]:
    return dict(zip(contest.factors, contest.best.evidence, strict=False))


def _strong(contest: Contest) -> list[str]:
    least = _STRONG * contest.trials.holdout.stats.events
    return [name for name, gain in _evidence(contest).items() if gain > least]


def _with_factors(contest: Contest, names: list[str], warm: Candidate) -> Candidate:
    options = replace(warm.options, baseline=names)
    return contest.trials.fit(_product(names), options, warm, trial_plan_on_same_edges)


def _enter(contest: Contest, names: list[str], trial: Candidate, kept: bool) -> bool:
    if kept:
        contest.factors = names
    return contest.enter(trial, kept)


def _product(names: list[str]) -> str:
    return " × ".join(names) or "constant base rates"
