"""The paper's scaling study: a pass over ever more events, nodes and workers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from matplotlib.figure import Figure

from hawkes_dist.analysis.prediction.simulation import simulate
from hawkes_dist.cluster.session import Session
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.measuring import Row
from hawkes_dist.experiments.study import Plan, curves, measured_pass


def rows(plan: Plan) -> Iterator[Row]:
    """Every size on the default workers; then the largest on each number of one-thread workers."""
    single = replace(plan.cluster.compute, threads=plan.cluster.compute.threads or 1)
    clusters = [("size", plan.cluster, plan.events)]
    clusters += [
        ("workers", replace(plan.cluster, workers=n, compute=single), plan.events[-1:])
        for n in plan.workers
    ]
    for varied, cluster, sizes in clusters:
        with Session(cluster) as session:
            for nodes, size in product(plan.nodes, sizes):
                truth = workloads.hub(nodes)
                events = simulate(truth, events=size, seed=plan.seed)
                seconds, megabytes, _ = measured_pass(session, events, workloads.dense(truth, 3))
                shape = {
                    "varied": varied,
                    "workers": session.run(lambda t: t.size),
                    "nodes": nodes,
                    "events": size,
                }
                yield shape | {
                    "seconds a pass": seconds,
                    "ns an event": seconds / size * 1e9,
                    "working MB": megabytes,
                }


def figure(found: list[Row]) -> Figure:
    sizes, clusters = (
        [row for row in found if row["varied"] == kind] for kind in ("size", "workers")
    )
    views = [(sizes, "events", y, "nodes") for y in ("seconds a pass", "working MB")]
    if clusters:
        views.append((clusters, "workers", "seconds a pass", "nodes"))
    return curves(views)
