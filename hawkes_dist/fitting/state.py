"""A solver's state, as plain arrays and numbers.

A fit is a fixed procedure that runs named stages. To resume, it is run again: finished stages
answer from the journal at once, and the one that was under way takes up its record.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

import numpy as np

from hawkes_dist.fitting.parameterization import Iterate
from hawkes_dist.fitting.problem import Problem
from hawkes_dist.fitting.results import Optimum, Step, Stop
from hawkes_dist.model.excitation import Edges

Record: TypeAlias = dict[str, Any]  # flat arrays, numbers and text


class Stage(Protocol):
    def run(self) -> Generator[Step, None, Optimum]: ...

    def record(self) -> Record: ...

    def restore(self, record: Record) -> None: ...


@dataclass(frozen=True)
class Checkpoint:
    passes: int = 0
    records: list[Record] = field(default_factory=list)  # finished stages, then the running one


def record_of(guess: Iterate) -> Record:
    return {
        "base": guess.base,
        "links": guess.links,
        "edges": guess.edges.flat,
        "gamma": guess.gamma,
    }


def guess_from(record: Record, problem: Problem) -> Iterate:
    base, links, flat = (problem.device.put(record[n].copy()) for n in ("base", "links", "edges"))
    return Iterate(base, links, Edges(flat, problem.nodes), record["gamma"].copy())


class SolverState:
    def __init__(self, problem: Problem, resumed: Checkpoint) -> None:
        self._problem, self._resumed = problem, resumed
        self._replay = list(resumed.records)
        self._finished: list[Record] = []
        self._running: tuple[str, Stage] | None = None

    def stage(self, name: str, stage: Stage) -> Generator[Step, None, Optimum]:
        record = self._replay.pop(0) if self._replay else None
        if record is not None and record["name"] != name:  # rounding took this run another way
            record, self._replay = None, []
        if not self._replay:
            self._problem.passes = max(self._problem.passes, self._resumed.passes)
        if record is None or "stop" not in record:
            if record is not None:
                stage.restore(record)
            self._running = name, stage
            best = yield from stage.run()
            self._running = None
            outcome = {"loss": best.loss, "log_likelihood": best.log_likelihood}
            record = self._on_host(name, record_of(best.guess) | outcome | {"stop": best.stop.name})
        self._finished.append(record)
        guess = guess_from(record, self._problem)
        return Optimum(guess, record["loss"], record["log_likelihood"], Stop[record["stop"]])

    def state(self) -> Checkpoint:
        running = (
            [self._on_host(self._running[0], self._running[1].record())] if self._running else []
        )
        return Checkpoint(self._problem.passes, [*self._finished, *running])

    def _on_host(self, name: str, record: Record) -> Record:
        plain = (bool, int, float, str, np.ndarray)
        fetch = self._problem.device.fetch
        return {"name": name} | {
            k: v if isinstance(v, plain) else fetch(v) for k, v in record.items()
        }
