"""What the paper's experiments share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from hawkes_dist.analysis.evaluation import evaluate_on
from hawkes_dist.cluster.session import Session
from hawkes_dist.events.events import Events
from hawkes_dist.experiments import measuring, workloads
from hawkes_dist.experiments.measuring import Row
from hawkes_dist.model.model import Model
from hawkes_dist.options.cluster_options import ClusterOptions
from hawkes_dist.report.style import panels

_HEAD = 2**20  # events in the pass that warms up, since a whole one can take minutes


@dataclass(frozen=True)
class Plan:
    events: list[int]
    nodes: list[int]
    workers: list[int]
    seconds: float
    graph: str
    fits: list[str]
    seed: int
    cluster: ClusterOptions


def measured_pass(
    session: Session, events: Events, model: Model
) -> tuple[float, float, tuple[Any, ...]]:
    """Seconds, the most working MB on any worker, and the value and gradient."""

    def on_workers(task: Any) -> list[float]:
        return session.run(lambda group: group.map(task, [None] * group.size))

    # A prefix is loaded apart, so the warm-up's buffers go with it and the pass's are counted.
    head = workloads.prefix(events, _HEAD)
    session.hold(head)
    evaluate_on(session, head, model, True)  # compiles
    session.hold(events)
    before = on_workers(measuring.reset_peak)
    value, gradient = evaluate_on(session, events, model, True)
    most = max(
        after - start for after, start in zip(on_workers(measuring.peak), before, strict=True)
    )
    seconds = measuring.fastest(
        lambda: evaluate_on(session, events, model, True), seconds=0.3, rounds=1
    )[0]
    return seconds, most / 1e6, (value, gradient.mu, gradient.alpha, gradient.gamma)


def curves(views: list[tuple[list[Row], str, str, str]]) -> Figure:
    """A log-log panel for each (rows, x, y, the column that tells the lines apart)."""
    figure, axes = panels(1, len(views), 4.0)
    for each, (rows, x, y, by) in zip(axes, views, strict=True):
        for group in dict.fromkeys(row[by] for row in rows):
            points = [
                (row[x], max(row[y], 1e-1 if "MB" in y else 1e-12))
                for row in rows
                if row[by] == group
            ]
            each.loglog(
                *zip(*points, strict=True),
                ".-",
                label=group if isinstance(group, str) else f"{group} {by}",
            )
        each.set(xlabel=x, ylabel=y)
        if len(sizes := sorted({row[x] for row in rows})) <= 6 and sizes[-1] <= 1000:
            each.set_xticks(sizes, sizes)
            each.set_xticks([], minor=True)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure
