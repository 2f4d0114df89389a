"""The report on a graph: its network, and each strong edge's response."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from hawkes_dist.network.api import Graph
from hawkes_dist.report import graph_digest
from hawkes_dist.report.edge_plots import ARROWS, Arrow, ring
from hawkes_dist.report.rendering import rendered
from hawkes_dist.report.style import ACCENT, INK, MUTED, literal, panels, unit_of

_ROWS, _ACROSS = 50, 3
_NETWORK = (
    f"The surest {ARROWS} edges at most. An arrow runs from source to target, and is thicker for a "
    "larger alpha. An orange one inhibits."
)
_RESPONSES = (
    "Grey is the target's rate around the source's events in the same sequence, as counted: the "
    "cross-correlogram. The line is the fitted edge, on top of the rate well before. An edge shows "
    "after 0 only, and a common cause on both sides. Grey above the line is due to other paths, "
    "such as the target's own bursts."
)


def html(graph: Graph, reworded: Callable[[str], str]) -> bytes:
    sections = []
    if len(graph.edges):
        sections = [
            ("network", "The network", _NETWORK, network(graph)),
            ("edges", "Responses", _RESPONSES, responses(graph)),
        ]
    tables = graph_digest.tables(graph, _ROWS)
    return rendered(
        sections,
        title="Who excites whom",
        facts=graph_digest.facts(graph),
        notes=[*map(reworded, graph.events.notes)],
        warnings=[*map(reworded, graph.warnings)],
        tables=[] if sections else tables,
        edge_tables=tables,
        nothing=None if sections else "No pair passes the tests, so there is no edge to draw.",
        has_events=True,
    )


def network(graph: Graph) -> Figure:
    rows = graph.edges[:ARROWS].to_pylist()
    labels = list(dict.fromkeys(row[end] for row in rows for end in ("source", "target")))
    arrows = [Arrow(labels.index(r["source"]), labels.index(r["target"]), r["alpha"]) for r in rows]
    return ring(arrows, labels, np.full(len(labels), 1.0))


def responses(graph: Graph) -> Figure:
    rows, unit = -(-len(graph.curves) // _ACROSS), unit_of(graph.events._clock)
    figure, axes = panels(rows, _ACROSS, 0.5 + 2.1 * rows)
    for each, curve, edge in zip(
        axes, graph.curves, graph.edges[: len(axes)].to_pylist(), strict=False
    ):
        half = len(curve.response)
        each.stairs(curve.rates, curve.edges, fill=True, color=MUTED, alpha=0.45)
        before = curve.rates[: half // 2].mean()
        fitted = np.r_[np.full(half, before), (before + curve.response).clip(0)]
        colour = INK if edge["sign"] > 0 else ACCENT
        each.stairs(fitted, curve.edges, baseline=None, color=colour, linewidth=1.5)
        each.set_title(
            f"{literal(edge['source'], 16)} → {literal(edge['target'], 16)}", fontsize=10
        )
        each.locator_params(nbins=4)
        each.tick_params(labelsize=8)
    for each in axes[len(graph.curves) :]:
        each.set_axis_off()
    figure.supxlabel(f"{unit}s after the source's event", fontsize=10)
    figure.supylabel(f"events per {unit}", fontsize=10)
    return figure
