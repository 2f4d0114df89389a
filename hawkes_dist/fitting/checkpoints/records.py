"""A stage's state as a flat dictionary, whose keys are `part.field`."""

from __future__ import annotations

from typing import Any, TypeAlias

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.objective import Problem
from hawkes_dist.scan.edges import Edges

Record: TypeAlias = dict[str, Any]


def record_of(part: str, state: object) -> Record:
    """A dataclass's fields."""
    return {f"{part}.{name}": value for name, value in vars(state).items()}


def part_of(part: str, record: Record) -> dict[str, Any]:
    """The fields that `record_of` put in."""
    prefix = f"{part}."
    return {key.removeprefix(prefix): v for key, v in record.items() if key.startswith(prefix)}


def record_of_iterate(iterate: Iterate) -> Record:
    record = record_of("iterate", iterate) | {"iterate.edges": iterate.edges.flat}
    return {name: value for name, value in record.items() if value is not None}


def iterate_from(record: Record, problem: Problem) -> Iterate:
    arrays = {name: array.copy() for name, array in part_of("iterate", record).items()}
    put = problem.device.put
    edges = Edges(put(arrays["edges"]), problem.nodes)
    on_device = {
        name: put(arrays[name]) for name in ("base", "sqrt_counts", "factors") if name in arrays
    }
    return Iterate(**arrays | on_device | {"edges": edges})
