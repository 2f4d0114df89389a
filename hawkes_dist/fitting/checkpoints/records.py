"""A stage's state as a flat dictionary on the host, whose keys are `part.field`."""

from __future__ import annotations

from typing import Any

import numpy as np

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import Optimum, Record, Stop
from hawkes_dist.scan.edges import Edges


def prefixed(part: str, fields: dict[str, Any]) -> Record:
    return {f"{part}.{name}": value for name, value in fields.items()}


def part_of(part: str, record: Record) -> dict[str, Any]:
    """The fields that `prefixed` put in."""
    prefix = f"{part}."
    return {key.removeprefix(prefix): v for key, v in record.items() if key.startswith(prefix)}


def record_at(stage: str, x: Iterate, state: Record) -> Record:
    record = prefixed("iterate", {**x.arrays, "edges": x.edges.flat}) | state
    plain, fetch = bool | int | float | Stop | np.ndarray, x.scales.device.fetch
    return {"stage": stage} | {
        k: v if isinstance(v, plain) else fetch(v) for k, v in record.items()
    }


def finished_record(stage: str, best: Optimum) -> Record:
    outcome = {"loss": best.loss, "log_likelihood": best.log_likelihood, "stop": best.stop}
    return record_at(stage, best.x, prefixed("outcome", outcome))


def is_finished(record: Record) -> bool:
    return "outcome.stop" in record


def iterate_from(record: Record, objective: Objective) -> Iterate:
    arrays = {name: array.copy() for name, array in part_of("iterate", record).items()}
    scales, on_device = objective.scales, {c.name for c in objective.components if not c.on_host}
    edges = Edges(scales.device.put(arrays.pop("edges")), scales.nodes)
    moved = {name: scales.device.put(arrays[name]) for name in on_device & set(arrays)}
    return Iterate(scales, edges, arrays | moved)


def optimum_from(record: Record, objective: Objective) -> Optimum:
    return Optimum(iterate_from(record, objective), **part_of("outcome", record))
