"""How far a fit has come.

A fit is a fixed procedure that runs named stages. To resume, it is run again: finished stages
answer from their records at once, and the one that was under way takes up its own.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from hawkes_dist.fitting.checkpoints.records import Record, iterate_from, part_of, record_of_iterate
from hawkes_dist.fitting.objective import Problem
from hawkes_dist.fitting.results import Optimum, Step, Stop


class Stage(Protocol):
    """`LocalSolver` or `AdamStage`."""

    def run(self) -> Generator[Step, None, Optimum]:
        """Yields after every step. Only then is `record` whole."""

    def record(self) -> Record: ...

    def restore(self, record: Record) -> None: ...


@dataclass(frozen=True)
class Checkpoint:
    """A copy of a `SolverState` on the host. The default one starts a fit."""

    passes: int = 0
    records: list[Record] = field(default_factory=list)  # finished stages, then the running one


class SolverState:
    def __init__(self, problem: Problem, resumed: Checkpoint) -> None:
        self._problem, self._resumed = problem, resumed
        self._to_replay = list(resumed.records)
        self._finished: list[Record] = []
        self._running: tuple[str, Stage] | None = None
        if not resumed.records:  # as for a trial, which counts on from those before
            problem.passes = resumed.passes

    def run_stage(self, name: str, stage: Stage) -> Generator[Step, None, Optimum]:
        record = self._next_record(name)
        if record is None or "outcome.stop" not in record:
            if record is not None:
                stage.restore(record)
            self._running = name, stage
            best = yield from stage.run()
            self._running = None
            record = self.record_of(name, best)
        self._finished.append(record)
        return self._optimum(record)

    def record_of(self, name: str, best: Optimum) -> Record:
        outcome = {
            "outcome.loss": best.loss,
            "outcome.log_likelihood": best.log_likelihood,
            "outcome.stop": best.stop,
        }
        return self._on_host(name, record_of_iterate(best.iterate) | outcome)

    def recorded(self, name: str) -> Optimum | None:
        """The outcome of this stage, if it has the next record."""
        record = self._next_record(name) if self.resumes_with(name) else None
        return None if record is None else self._optimum(record)

    def _optimum(self, record: Record) -> Optimum:
        return Optimum(iterate_from(record, self._problem), **part_of("outcome", record))

    @property
    def is_replaying(self) -> bool:
        return bool(self._to_replay)

    def resumes_with(self, name: str) -> bool:
        """Whether this stage has the next record."""
        return self.is_replaying and self._to_replay[0]["stage"] == name

    def checkpoint(self) -> Checkpoint:
        records = list(self._finished)
        if self._running is not None:
            name, stage = self._running
            records.append(self._on_host(name, stage.record()))
        return Checkpoint(self._problem.passes, records)

    def _next_record(self, name: str) -> Record | None:
        record = self._to_replay.pop(0) if self._to_replay else None
        if record is not None and record["stage"] != name:  # rounding took this run another way
            record, self._to_replay = None, []
        if not self._to_replay:
            self._problem.passes = max(self._problem.passes, self._resumed.passes)
        return record

    def _on_host(self, name: str, record: Record) -> Record:
        plain = bool | int | float | Stop | np.ndarray
        fetch = self._problem.device.fetch
        copied = {key: v if isinstance(v, plain) else fetch(v) for key, v in record.items()}
        return {"stage": name} | copied
