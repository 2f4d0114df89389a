"""A graph's tests in a few lines of words, and those of a fit's own edges."""

from __future__ import annotations

from typing import Any

from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import InputError, counted
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.model.model import Model
from hawkes_dist.network.api import Graph, graph_of
from hawkes_dist.network.discoveries import LEVEL, found
from hawkes_dist.report import digest, summaries
from hawkes_dist.report.ranking import Ranking

_NOTE = (
    "alpha is the number of events that one source event adds to the target, or takes away if it "
    "is negative. delay is their median delay. q_value tests for an association, and q_directed "
    "for one that a common cause does not explain."
)
_SECONDS_A_TERM = 3e-6  # of one worker, for an event and a source; from `scripts/benchmark graph`
_MOST_TERMS = 30  # of an event. A wide network's screen leaves fewer.
_TIMES_THE_FIT, _ANYWAY = 3, 3.0  # seconds


def facts(graph: Graph) -> dict[str, str]:
    edges, table = graph.edges, graph.table
    lines = digest.about_events(summaries.of_events(graph.events))
    lines["Pairs tested"] = f"{len(table):,}"
    lines["Associations"] = f"{found(table, 'q_value').sum():,} with q_value under {LEVEL}"
    if not graph.are_cascades:
        inhibiting = int((edges["sign"].to_numpy() < 0).sum())
        lines["Edges"] = f"{len(edges):,} of those with q_directed under {LEVEL} too"
        lines["Edges"] += f", among them {counted(inhibiting, 'inhibition')}" * bool(inhibiting)
    return lines


def tables(graph: Graph, most: int) -> list[digest.Table]:
    show, table = graph.events._clock.show_span, graph.table
    undirected = found(table, "q_value") & ~found(table, "q_directed") & (not graph.are_cascades)
    heading = "source", "target", "alpha", "95% interval", "delay", "q_value", "q_directed"
    made: list[digest.Table] = []
    for title, some in (
        ("Edges", graph.edges),
        ("Associations with no direction", table.filter(undirected).sort_by("q_value")),
    ):
        rows = [
            (
                str(row["source"]),
                str(row["target"]),
                f"{row['alpha']:.3g}",
                f"{row['lower']:.3g} to {row['upper']:.3g}",
                show(float(f"{row['delay']:.2g}")),
                *map(digest.q_text, (row["q_value"], row["q_directed"])),
            )
            for row in some[:most].to_pylist()
        ]
        if rows:
            title += f": the surest {most} of {len(some):,}" * (len(some) > most)
            made.append(digest.Table(title, [heading, *rows], "" if made else _NOTE))
    return made


def of_own_edges(
    model: Model, events: EventMetadata, session: Session, summary: dict[str, Any]
) -> dict[str, Any]:
    """The key `q_values` of summary.json: a row for each edge between nodes of a fit that chose its
    options. It is None for other fits, and where the tests would take far longer than the fit."""
    ranking, nodes = Ranking(model, model._evidence), len(model.nodes)
    seconds = _SECONDS_A_TERM * len(events) * min(nodes, _MOST_TERMS) / summary["workers"]
    is_quick = seconds < _TIMES_THE_FIT * summary["seconds"] + _ANYWAY
    if not (summary.get("trials") and ranking.counts[0] and is_quick):
        return {"q_values": None}
    try:
        graph = graph_of(session, events, mend=[])  # the fit has made those that it was allowed
    except InputError:  # there is no room for it, and the fit must not be lost for that
        return {"q_values": None}
    tested = {(r["source"], r["target"]): r for r in graph.table.to_pylist() if r["sign"] > 0}
    untested = {"q_value": 1.0, "q_directed": None if graph.are_cascades else 1.0}
    rows = []
    for edge in ranking.between_nodes(ranking.counts[0]):
        source, target = model.nodes[edge.source], model.nodes[edge.target]
        row = tested.get((source, target), untested)
        rows.append({"source": source, "target": target} | {name: row[name] for name in untested})
    return {"q_values": rows}
