"""Plots of a fit's progress, and of a model against events."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.fitted_counts import counts_between
from hawkes_dist.analysis.tallies import QqTally
from hawkes_dist.report.style import ACCENT, INK, MUTED, literal, panels, time_axis

_BINS, _QUANTILES, _QQ_NODES = 120, 300, 5


def convergence(history: list[dict[str, Any]], final: float) -> Figure:
    figure, (left, right) = panels(1, 2)
    passes, values = (
        np.array([step[name] for step in history], float) for name in ("passes", "log_likelihood")
    )
    left.plot(passes, final - values, ".-", color=INK, linewidth=0.8)
    left.set_yscale("symlog", linthresh=0.01)
    left.set(xlabel="passes", ylabel="log-likelihood below the answer")
    points = [(step["passes"], decay) for step in history for decay in step["decays"]]
    right.semilogy(*zip(*points, strict=True), ".", color=INK, markersize=4)
    right.set(xlabel="passes", ylabel="decays (γ)")
    return figure


def counts(analysis: Analysis) -> Figure:
    """Observed against fitted counts, over time and by node."""
    figure, (left, right) = panels(1, 2, 3.4, width_ratios=[2.2, 1])
    events = analysis.events
    edges = np.linspace(*events._span, min(_BINS, len(events) // 20 + 5) + 1)
    observed, by_bin, by_node = counts_between(analysis, edges)
    top = 1.05 * max(observed.max(), by_bin.max())  # steady counts would lie along the frame
    middles = time_axis(left, events._clock, (edges[1:] + edges[:-1]) / 2)
    left.plot(middles, observed, ".", color=INK, label="observed")
    left.plot(middles, by_bin, color=ACCENT, label="fitted")
    left.set(ylabel=f"events per {events._clock.show_span(edges[1] - edges[0])}", ylim=(0, top))
    left.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    right.plot(analysis.totals, by_node, ".", color=INK)
    right.axline((0, 0), slope=1, color=MUTED, linewidth=0.8)
    right.set(xlabel="observed, for each node", ylabel="fitted")
    right.locator_params(axis="x", nbins=4)
    return figure


def qq_tally(analysis: Analysis) -> Callable[[], QqTally]:
    """Of all nodes together, and of the busiest."""
    totals = analysis.totals
    busiest = [p for p in np.argsort(-totals, kind="stable")[:_QQ_NODES] if totals[p]]
    return partial(QqTally, busiest if len(totals) > 1 else [])


def qq(tally: QqTally, labels: pa.Array) -> Figure:
    """Residuals against Exp(1)."""
    groups = ["all nodes", *(f"node {literal(labels[p])}" for p in tally.nodes)]
    rows = 2 if len(groups) > 3 else 1
    figure, axes = panels(rows, 3, 2.8 * rows)
    for row, (each, title) in enumerate(zip(axes, groups, strict=False)):
        # Order statistics, evenly spread over the axis.
        size = tally.counts[row].sum()
        from_top = np.unique(np.geomspace(1, size, _QUANTILES).astype(int))
        expected = -np.log((from_top - 0.5) / size)
        each.plot(expected, tally.largest(row, from_top), ".", color=INK, markersize=3)
        each.axline((0, 0), slope=1, color=MUTED, linewidth=0.8)
        each.set(title=title, xlabel="Exp(1) quantile", ylabel="residual")
    for each in axes[len(groups) :]:
        each.set_visible(False)
    return figure
