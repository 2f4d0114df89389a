"""Reasons to distrust a fitted model, in plain words."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from hawkes_dist.analysis.scoring import Score
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.results import Solution
from hawkes_dist.fitting.setup.settings import Settings
from hawkes_dist.model.model import Model
from hawkes_dist.model.power_law import LEAST_P, MOST_P
from hawkes_dist.record.check import RecordCheck

EVENTS_A_PARAMETER = 10  # the usual rule of thumb for a regression
_TRY_AUTO = " Or let auto=true choose the whole model."
_MERGED = 1.5  # a ratio of decays
_SLIGHT = 0.02  # the share of a fixed kernel in a shape, under which it needs no comment
_A_DECAY = 4.0  # in log L: what the best of many time scales seldom passes by chance
_BIASED = 0.02  # a decay times the clock's step, from which ties make it 5% too slow
_MANY_AT_EDGES = 0.04  # of the events, that are taken for the edges of their own windows
_SEVERAL_SEQUENCES = 3


def warnings_for(
    model: Model,
    solution: Solution,
    record: RecordCheck,
    settings: Settings,
    held_out: Score | None,
    misfit: str | None,
    auto: bool,
) -> list[str]:
    """Faults of the record come first, since they may be the cause of the rest."""
    events, stats = record.events, record.stats
    found = [*map(str, record.findings()), *[solution.stop.value] * (not solution.stop.converged)]
    try_auto = "" if auto else _TRY_AUTO
    if (radius := model.spectral_radius) >= 1 and auto:
        found.append(
            f"The spectral radius is {radius:.3f}, so the fitted process would explode. Its edges "
            "still describe these events, but do not simulate or forecast far with it. Windows "
            "that end at their last event, and covariates that are missing, both raise it."
        )
    elif radius >= 1:
        found.append(
            f"The spectral radius is {radius:.3f}, so the fitted process would explode. A trend or "
            "a cycle is probably being read as excitation: try a baseline that varies in time."
            + try_auto
        )
    entries = solution.slices * stats.nodes**2
    if settings.mask is not None:
        entries = len(settings.mask.flat(solution.slices))
    if (
        settings.is_unpenalised_mle
        and stats.nodes > 1
        and stats.events < EVENTS_A_PARAMETER * entries
    ):
        found.append(
            f"There are only {stats.events / entries:.2g} events for each of {entries:,} possible "
            "edges, so many fitted edges are noise. Use penalty=auto to choose the graph from the "
            "data." + try_auto
        )
    if held_out and held_out.impossible_events:
        found.append(
            f"The model holds {held_out.impossible_events:,} held-out events to be impossible, so "
            "their score is -inf. Use penalty=auto, which keeps base rates above zero." + try_auto
        )
    found += _about_windows(events)
    if settings.is_unpenalised_mle:
        found += _about_chance(model, solution, stats, entries)
    found += _about_power_law(model) if model._power_law else _about_kernels(model, record)
    if misfit:
        found.append(
            f"{misfit}, so the model misses something, and its spectral radius may depend on the "
            "number of kernels. More of them, or a baseline that varies in time, may help."
            + try_auto
        )
    return found


def _about_chance(
    model: Model, solution: Solution, stats: EventStats, entries: int
) -> Iterator[str]:
    """With no excitation, half of α's entries are 0, and each of the rest gains χ²/2 on one degree.
    That has a mean of 1/4 and a variance of 5/16 for an entry, and the search for decays adds more.
    """
    by_chance = entries / 4 + 3 * math.sqrt(5 * entries / 16) + _A_DECAY * solution.slices
    if solution.edges and solution.gain_of_excitation < by_chance:
        yield (
            f"The excitation adds only {max(solution.gain_of_excitation, 0):.2g} to the "
            "log-likelihood, which chance would give. So the edges and the decays may be noise, "
            "and the true spectral radius 0. penalty=auto keeps only what the data support."
        )


def _about_windows(events: EventMetadata) -> Iterator[str]:
    """A window that ends on its last event hides the quiet time in which no children came."""
    sequences = len(events.starts)
    at_edges = events._default_edges * sequences
    if sequences >= _SEVERAL_SEQUENCES and at_edges > _MANY_AT_EDGES * len(events):
        yield (
            f"The {sequences:,} sequences have only {len(events) / sequences:.3g} events each, and "
            "their windows are taken to begin or end at an event. Leaving out the quiet time "
            "around them makes base rates too high, and can hide most of the excitation. Give the "
            "times that were really watched, with start= and end=; and where the first event "
            "starts its sequence, as in a cascade, condition_on=first."
        )


def _about_power_law(model: Model) -> Iterator[str]:
    assert model._power_law is not None
    c, p, horizon = model._power_law
    if p > 0.98 * MOST_P or c > horizon / 3:
        yield (
            f"The power law has p = {p:.3g} (the most allowed is {MOST_P:g}) and c = "
            f"{model._clock.show_span(c)}, which makes it nearly an exponential over these delays. "
            "Use kernel_shape=free."
        )
    elif p < 1.5 * LEAST_P:
        yield (
            f"The power law has p = {p:.3g}, so it hardly fades. "
            f"It probably stands for a trend.{_TRY_AUTO}"
        )


def _about_kernels(model: Model, record: RecordCheck) -> Iterator[str]:
    stats = record.stats
    show, learned = model._clock.show_span, model._training and model._training.learned_decays
    used = (model._weights().offspring() @ stats.sources) >= 0.5
    if len(used) == 1 and not used[0] and isinstance(model.baseline, tuple):
        yield (
            "The baseline accounts for these events, and no excitation is left that the data "
            "support. So kernel 0 excites nothing, and its decay means nothing."
        )
        return
    for k, half_life in enumerate(model.half_lives):
        if model._shares is not None and not learned and model._shares[k] < _SLIGHT:
            continue
        if not used[k]:
            advice = " Use fewer kernels." if len(used) > 1 else ""
            yield f"Kernel {k} excites nothing, so its decay means nothing.{advice}"
        # With no ties, the clock's step is no longer than the short gaps, and is slow to find.
        elif (
            (stats.tied or half_life < 4 * stats.short_gap or record.events._resolution)
            and (resolution := record.resolution)
            and half_life < 2 * resolution
        ):
            yield (
                f"Kernel {k}'s half-life, {show(half_life)}, is near the clock's resolution of "
                f"{show(resolution)}. It may describe how times were recorded. "
                + _against_rounding(record)
            )
        elif _is_biased_by_ties(record, model.gamma[k]):
            yield (
                f"The clock's step of {show(record.resolution or 0)} ties {stats.tied_share:.1%} "
                f"of the events, and tied events never excite each other. So kernel {k}'s "
                f"half-life of {show(half_life)} is too long, by more than its interval may show. "
                "Read the events with ties=jitter."
            )
        elif half_life > stats.longest / 3:
            yield (
                f"Kernel {k}'s half-life, {show(half_life)}, is too long for a window of "
                f"{show(stats.longest)} to resolve. It probably stands for a trend, and its edges "
                "count children that were never seen. Add a trend to the baseline, or use fewer "
                "kernels." + _TRY_AUTO
            )
    fastest_first = [k for k in np.argsort(-model.gamma, kind="stable") if used[k]]
    for fast, slow in pairwise(fastest_first if learned else []):
        if model.gamma[fast] < _MERGED * model.gamma[slow]:
            yield (
                f"Kernels {fast} and {slow} have nearly merged (half-lives "
                f"{show(model.half_lives[fast])} and {show(model.half_lives[slow])}). "
                "Read their sum, or use fewer kernels."
            )


def _is_biased_by_ties(record: RecordCheck, decay: float) -> bool:
    """Many ties have a warning of their own."""
    if record.has_many_ties or not record.ties_are_rounding:
        return False
    return decay * (record.resolution or 0) > _BIASED


def _against_rounding(record: RecordCheck) -> str:
    hold = "hold a slower decay with decays= and learn_decays=false."
    if record.events._ties == "jitter":
        return (
            "Jitter leaves clumps where some times were rounded more than that. "
            "Give a larger resolution=, or do not jitter."
        )
    return (
        f"Try ties=jitter, or {hold}"
        if record.ties_are_rounding
        else f"Check resolution=, or {hold}"
    )
