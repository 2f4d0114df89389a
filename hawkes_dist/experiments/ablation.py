"""The paper's ablation: every way to one value and gradient, timed and checked against ours."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import torch
from matplotlib.figure import Figure

from hawkes_dist import machine
from hawkes_dist.analysis.prediction.simulation import simulate
from hawkes_dist.cluster.session import Session
from hawkes_dist.events.events import Events
from hawkes_dist.experiments import paper_scans, workloads
from hawkes_dist.experiments.measuring import Row, timed, with_memory
from hawkes_dist.experiments.study import Plan, curves, measured_pass
from hawkes_dist.model.model import Model
from hawkes_dist.scan import reference
from hawkes_dist.scan.reference import difference

# Each method, and the powers of N by which its time and its memory grow.
_METHODS: dict[str, tuple[Callable[..., paper_scans.Answer], int, int]] = {
    "naive": (partial(paper_scans.with_autograd, reference.naive), 2, 2),
    "sequential": (partial(paper_scans.three_scans, batch=4096, sequential=True), 1, 0),
    "scan, autograd": (partial(paper_scans.with_autograd, paper_scans.scan), 1, 1),
    "three scans": (partial(paper_scans.three_scans, batch=2**62), 1, 1),
    "three scans, batched": (partial(paper_scans.three_scans, batch=2**12), 1, 0),
}
_AGREEMENT = 1e-7  # the paper's γ gradient cancels terms of size γ·t


def reference_row(job: tuple[str, Events, Model, str]) -> tuple[float, float, list[Any]]:
    """Seconds, working MB, and the value and gradient."""
    name, events, model, device = job
    arrays = events.time, events.node.astype("int64"), model.mu, model.alpha, model.gamma
    time, node, *point = (torch.tensor(array, device=device) for array in arrays)

    def run(size: int) -> list[Any]:
        return [part.cpu().numpy() for part in _METHODS[name][0](time[:size], node[:size], *point)]

    run(64)
    megabytes, (seconds, found) = with_memory(lambda: timed(lambda: run(len(time))))
    if events.starts[0] < events.time[0]:  # the references start at the first event
        found[0], found[1] = found[0] - model.mu.sum() * events.time[0], found[1] - events.time[0]
    return seconds, megabytes, found


def rows(plan: Plan) -> Iterator[Row]:
    cluster = replace(plan.cluster, workers=1)
    last = dict[tuple[str, int], Row]()
    for nodes, size in product(plan.nodes, plan.events):
        truth = workloads.hub(nodes)
        events = simulate(truth, events=size, seed=plan.seed)
        model = workloads.dense(truth, 3)
        results, backends = {}, ["auto", "torch"]
        for backend in backends:
            with Session(
                replace(cluster, compute=replace(cluster.compute, backend=backend))
            ) as session:
                measured = measured_pass(session, events, model)
                results[f"ours: {session.run(lambda t: t.backend)}"] = measured
        with Session(cluster) as session:
            device, room = session.run(lambda t: t.map(_device, [cluster.compute.device]))[0]
            for name in (
                name
                for name in _METHODS
                if _affordable(name, last.get((name, nodes)), size, plan.seconds, room)
            ):
                job = name, events, model, device
                results[name] = session.run(partial(_on_worker, job))
        for name, (seconds, megabytes, found) in results.items():
            if (gap := difference(found, next(iter(results.values()))[2])) > _AGREEMENT:
                raise RuntimeError(f"{name} differs from our answer by {gap:.1e}")
            row = {
                "method": name,
                "nodes": nodes,
                "events": size,
                "seconds a pass": seconds,
                "working MB": megabytes,
            }
            last[name, nodes] = row
            yield row | {"difference": gap}


def _on_worker(job: tuple[str, Events, Model, str], group: Any) -> Any:
    return group.map(reference_row, [job])[0]


def _device(asked: str) -> tuple[str, float]:
    if asked != "cpu" and torch.cuda.is_available():
        return "cuda", torch.cuda.mem_get_info()[0] / 1e6
    return "cpu", machine.memory() / 1e6


def _affordable(name: str, before: Row | None, size: int, seconds: float, megabytes: float) -> bool:
    if before is None:
        return True
    (_, slower, larger), growth = _METHODS[name], size / before["events"]
    return (
        before["seconds a pass"] * growth**slower < seconds
        and before["working MB"] * growth**larger < megabytes / 2
    )


def figure(found: list[Row]) -> Figure:
    widest = [row for row in found if row["nodes"] == found[-1]["nodes"]]
    return curves([(widest, "events", y, "method") for y in ("seconds a pass", "working MB")])
