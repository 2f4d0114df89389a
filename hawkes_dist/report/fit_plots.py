"""Plots of a fit's progress, and of a model against events."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hawkes_dist.analysis import rescaling
from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.model import alignment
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


def expected_counts(aligned: AlignedModel, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """∫λ over all nodes between rising `edges` that cover the windows, and ∫λ for each node."""
    at, shard, events, nodes = aligned.at, aligned.shard, aligned.events, aligned.nodes
    offspring, exposure = aligned.offspring(), np.zeros((len(at.gamma), nodes))
    by_bin = aligned.base.between(edges, events.starts, events.ends)
    ends, opens = (
        events.ends[events.sequence],
        np.maximum(events.starts[events.sequence], shard.time),
    )
    bins = len(edges) - 1
    born_in, ended_in = (
        np.clip(np.searchsorted(edges, t, side="right") - 1, 0, bins - 1) for t in (opens, ends)
    )
    for k, rate in enumerate(at.gamma):
        weight, left = (
            aligned.weights(k) * np.exp(-rate * (opens - shard.time)),
            np.exp(-rate * (ends - opens)),
        )
        exposure[k] = np.bincount(shard.node, weight * (1 - left), nodes)
        # Each event brings its children; its window's end takes away those not yet born.
        children = weight * offspring[k, shard.node]
        brought = np.bincount(born_in, children, bins) - np.bincount(
            ended_in, children * left, bins
        )
        lasting = np.bincount(
            born_in, children * np.exp(-rate * (edges[born_in + 1] - opens)), bins
        )
        lasting -= np.bincount(
            ended_in, children * left * np.exp(-rate * (edges[ended_in + 1] - ends)), bins
        )
        unborn = 0.0
        for number, width in enumerate(np.diff(edges)):
            before = unborn
            unborn = unborn * np.exp(-rate * width) + lasting[number]
            by_bin[number] += brought[number] + before - unborn
    return by_bin, (at.mu * aligned.base_exposure()).sum(axis=1) + aligned.children(exposure)


def counts(aligned: AlignedModel) -> Figure:
    """Observed against fitted counts, over time and by node."""
    figure, (left, right) = panels(1, 2, 3.4, width_ratios=[2.2, 1])
    edges = np.linspace(
        *alignment.span_of(aligned.events), min(_BINS, len(aligned.shard) // 20 + 5) + 1
    )
    (by_bin, by_node), scored = expected_counts(aligned, edges), aligned.events.scored
    middles = time_axis(left, aligned.events._clock, (edges[1:] + edges[:-1]) / 2)
    left.plot(
        middles,
        np.histogram(aligned.shard.time[scored], edges)[0],
        ".",
        color=INK,
        label="observed",
    )
    left.plot(middles, by_bin, color=ACCENT, label="fitted")
    left.set(
        ylabel=f"events per {aligned.events._clock.show_span(edges[1] - edges[0])}", ylim=(0, None)
    )
    left.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    observed = np.bincount(aligned.shard.node[scored], minlength=aligned.nodes)
    right.plot(observed, by_node, ".", color=INK)
    right.axline((0, 0), slope=1, color=MUTED, linewidth=0.8)
    right.set(xlabel="observed, for each node", ylabel="fitted")
    right.locator_params(axis="x", nbins=4)
    return figure


def qq(aligned: AlignedModel) -> Figure:
    """Residuals against Exp(1): all together, and for the busiest nodes."""
    order, residuals = rescaling.by_node(aligned)
    node = aligned.shard.node[order]
    totals = np.bincount(node, minlength=aligned.nodes)
    groups = [("all nodes", residuals)]
    if aligned.nodes > 1:
        busiest = [p for p in np.argsort(-totals, kind="stable")[:_QQ_NODES] if totals[p]]
        groups += [(f"node {literal(aligned.labels[p])}", residuals[node == p]) for p in busiest]
    rows = 2 if len(groups) > 3 else 1
    figure, axes = panels(rows, 3, 2.8 * rows)
    for each, (title, values) in zip(axes, groups, strict=False):
        # Order statistics, evenly spread over the axis.
        from_top = np.unique(np.geomspace(1, len(values), _QUANTILES).astype(int))
        expected = -np.log((from_top - 0.5) / len(values))
        each.plot(expected, np.sort(values)[-from_top], ".", color=INK, markersize=3)
        each.axline((0, 0), slope=1, color=MUTED, linewidth=0.8)
        each.set(title=title, xlabel="Exp(1) quantile", ylabel="residual")
    for each in axes[len(groups) :]:
        each.set_visible(False)
    return figure
