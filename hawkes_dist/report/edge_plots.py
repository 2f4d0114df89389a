"""Plots of who excites whom: the strongest edges, as bars and as a network, and a low-rank part."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from hawkes_dist.model.model import Model
from hawkes_dist.report.ranking import RankedEdge, Ranking, activity, components
from hawkes_dist.report.style import ACCENT, INK, MUTED, literal, panels

_BARS, _OWN_BARS, ARROWS = 15, 6, 40
_FEWEST_ROWS = 3
_COMPONENTS, _NODES_A_COMPONENT = 4, 6


def edges(model: Model, ranking: Ranking) -> Figure:
    """The strongest edges, and the nodes whose events have the most descendants."""
    between, own = ranking.between_nodes(_BARS), ranking.self_edges(_OWN_BARS)
    parents = np.count_nonzero(model._counted().offspring().any(axis=0))
    rows = max(len(between) + len(own), min(_BARS, int(parents)), _FEWEST_ROWS)
    figure, (left, right) = panels(1, 2, 1.5 + 0.22 * rows)
    names = [
        f"{literal(model.nodes[e.source], 16)} → {literal(model.nodes[e.target], 16)}"
        for e in between + own
    ]
    places = np.r_[np.arange(len(between)), len(between) + 0.5 + np.arange(len(own))]
    sizes = [_size(edge) for edge in between + own]
    left.barh(places, sizes, color=[INK] * len(between) + [MUTED] * len(own))
    left.set_yticks(places, names)
    left.set(
        title="Strongest edges (source → target)" + "\nwith self-excitation in grey" * bool(own),
        xlabel="events attributed to it" if ranking.is_measured else "children of one source event",
    )
    if not names:
        left.text(0.5, 0.5, "There are no single edges.", ha="center", transform=left.transAxes)
        left.set_xticks([])
    _influencers(figure, right, model)
    for each in (left, right):
        each.set_ylim(rows, -0.7)  # from the top, and with bars as thin however few they are
    return figure


def _influencers(figure: Figure, axes: Axes, model: Model) -> None:
    influence = model.influence()
    direct, total = influence["direct"].to_numpy(), influence["total"].to_numpy()
    bounded = np.isfinite(total).all()
    top = np.argsort(-(total if bounded else direct), kind="stable")[:_BARS]
    top = top[direct[top] > 0]
    labels = [literal(model.nodes[q]) for q in top]
    axes.barh(range(len(top)), direct[top], color=INK, label="direct")
    axes.set_yticks(range(len(top)), labels)
    if bounded:
        indirect = (total - direct)[top]
        axes.barh(range(len(top)), indirect, left=direct[top], color=ACCENT, label="indirect")
        figure.legend(loc="outside lower right", ncols=2, frameon=False)
    axes.set(
        title="Strongest influencers",
        xlabel=f"{'descendants' if bounded else 'children'} of one event",
    )
    for each in figure.axes:
        if len(each.get_xticks()):
            each.locator_params(axis="x", nbins=5)


class Arrow(NamedTuple):
    source: int
    target: int
    size: float  # negative for inhibition


def network(model: Model, ranking: Ranking) -> Figure:
    arrows = [Arrow(e.source, e.target, _size(e)) for e in ranking.between_nodes(ARROWS)]
    return ring(arrows, model.nodes, activity(model))


def ring(ranked: list[Arrow], labels: Sequence[Any], events: np.ndarray) -> Figure:
    """Nodes stand on a ring, where no label can hide another, with neighbours side by side."""
    import networkx

    graph = networkx.Graph((edge.source, edge.target) for edge in ranked)
    order = list(networkx.dfs_preorder_nodes(graph))
    angles = np.pi / 2 - 2 * np.pi * (np.arange(len(order)) + 0.5) / len(order)
    places = dict(zip(order, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    figure, (axes,) = panels(1, 1, min(8.5, 3.5 + len(order) / 5))
    largest = max(abs(edge.size) for edge in ranked) or 1
    for edge in reversed(ranked):
        share = np.sqrt(abs(edge.size) / largest)
        ends = places[edge.source], places[edge.target]
        bend = 0.15 + 0.5 * np.exp(-2 * np.hypot(*(ends[0] - ends[1])))
        # An arrow bends to its own right, and so stays apart from one that comes back.
        axes.add_patch(
            FancyArrowPatch(
                *map(tuple, ends),
                connectionstyle=f"arc3,rad={bend}",
                arrowstyle="-|>",
                mutation_scale=9 + 9 * share,
                linewidth=0.4 + 3 * share,
                color=INK if edge.size >= 0 else ACCENT,
                alpha=0.4 + 0.5 * share,
                shrinkA=6,
                shrinkB=6,
            )
        )
    sizes = events[order]
    areas = 15 + 120 * sizes / (sizes.max() or 1)
    axes.scatter(np.cos(angles), np.sin(angles), areas, ACCENT, zorder=3)
    for node, angle in zip(order, angles, strict=True):
        on_left = np.cos(angle) < 0
        axes.text(
            1.12 * np.cos(angle),
            1.12 * np.sin(angle),
            literal(labels[node], 22),
            rotation=(np.degrees(angle) + 180 * on_left) * (len(order) > 12),
            rotation_mode="anchor",
            ha="right" if on_left else "left",
            va="center",
            fontsize=9,
        )
    axes.set(xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), aspect="equal")
    axes.set_axis_off()
    return figure


def low_rank(model: Model) -> Figure:
    """For each of the largest components: where its parents are, and where its children land."""
    largest = components(model)[:_COMPONENTS]
    figure, axes = panels(len(largest), 2, 0.3 + 1.75 * len(largest))
    for number, component in enumerate(largest):
        sides = (component.sources, "parents", INK), (component.targets, "children", ACCENT)
        for each, (shares, role, colour) in zip(axes[2 * number :], sides, strict=False):
            top = np.argsort(-shares, kind="stable")[:_NODES_A_COMPONENT]
            labels = [literal(model.nodes[p], 22) for p in top]
            each.barh(range(len(top)), 100 * shares[top], color=colour, tick_label=labels)
            each.set_xlabel(f"% of its {role}")
            each.invert_yaxis()
        title = f"Component {number + 1}: {component.children:.2g} children per event"
        axes[2 * number].set_title(title, loc="left", fontsize=10)
    return figure


def _size(edge: RankedEdge) -> float:
    return edge.alpha if edge.events is None else edge.events
