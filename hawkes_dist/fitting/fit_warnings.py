"""Reasons to distrust a fitted model, in plain words."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from hawkes_dist.analysis.scoring import Score
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.results import Solution
from hawkes_dist.fitting.settings import Settings
from hawkes_dist.model.model import Model

EVENTS_A_PARAMETER = 10
_MERGED = 1.5  # a ratio of decays


def warnings_for(
    model: Model, solution: Solution, stats: EventStats, settings: Settings, held_out: Score | None
) -> list[str]:
    found = [] if solution.stop.converged else [solution.stop.value]
    if (radius := model.spectral_radius) >= 1:
        found.append(
            f"The spectral radius is {radius:.3f}, so the fitted process would explode. "
            "A trend or a cycle is "
            "probably being read as excitation: try a baseline that varies in time."
        )
    entries = len(model.gamma) * (stats.nodes**2 if settings.pairs is None else len(settings.pairs))
    if (
        settings.is_plain_maximum
        and stats.nodes > 1
        and stats.events < EVENTS_A_PARAMETER * entries
    ):
        found.append(
            f"There are only {stats.events / entries:.2g} events for each of {entries:,} possible "
            "edges, so many "
            "fitted edges are noise. Use penalty=auto to choose the graph from the data."
        )
    if held_out and held_out.impossible_events:
        found.append(
            f"The model holds {held_out.impossible_events:,} held-out events to be impossible, so "
            "their score is -inf. Use penalty=auto, which keeps base rates above zero."
        )
    return found + _about_kernels(model, stats, settings.learn_decays)


def _about_kernels(model: Model, stats: EventStats, learned: bool) -> list[str]:
    found, show = [], model._clock.show_span
    used = (model.alpha.sum(axis=1) @ stats.totals) >= 0.5
    for k, half_life in enumerate(model.half_lives):
        if not used[k]:
            advice = " Use fewer kernels." if len(used) > 1 else ""
            found.append(f"Kernel {k} excites nothing, so its decay means nothing.{advice}")
        elif half_life < 2 * stats.shortest_gap < np.inf:
            found.append(
                f"Kernel {k}'s half-life, {show(half_life)}, is near the clock's resolution of "
                f"{show(stats.shortest_gap)}. "
                "It may describe how times were recorded: try ties=jitter, or fix the decay."
            )
        elif half_life > stats.longest / 3:
            found.append(
                f"Kernel {k}'s half-life, {show(half_life)}, is too long for a window of "
                f"{show(stats.longest)} to resolve. "
                "It probably stands for a trend, and its edges count children that were never "
                "seen. Try baseline=piecewise, or fewer kernels."
            )
    for fast, slow in pairwise(np.flatnonzero(used) if learned else []):
        if model.gamma[fast] < _MERGED * model.gamma[slow]:
            found.append(
                f"Kernels {fast} and {slow} have nearly merged (half-lives "
                f"{show(model.half_lives[fast])} and "
                f"{show(model.half_lives[slow])}). Read their sum, or use fewer kernels."
            )
    return found
