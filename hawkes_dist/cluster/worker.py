"""One shard on one device. The first worker of a group also runs the solver."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import contextmanager

import numpy as np
from threadpoolctl import ThreadpoolController

from hawkes_dist.errors import InputError
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.problem import Problem, Settings
from hawkes_dist.fitting.procedure import solve
from hawkes_dist.fitting.results import Solution, Step
from hawkes_dist.fitting.state import Checkpoint, SolverState
from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.likelihood.operations import Request, Want
from hawkes_dist.likelihood.runner import PassRunner
from hawkes_dist.options.cluster_options import ComputeOptions
from hawkes_dist.scan.dispatch import make_backend


class Worker:
    def __init__(
        self,
        shard: Shard,
        nodes: int,
        compute: ComputeOptions,
        device: str,
        communicator: Communicator,
    ) -> None:
        self.shard = shard
        self.runner = PassRunner(make_backend(shard, nodes, compute, device), communicator)

    def evaluate(self, request: Request) -> np.ndarray:
        """Join a pass that every worker was handed, and return its global buffer."""
        device = self.runner.backend.device
        with self._within_memory():
            result = self.runner.join(Request(request.want, request.at.moved(device.put)))
        return device.fetch(result if request.want == Want.CURVATURE else result.buffer)

    def begin(self, stats: EventStats, settings: Settings, state: Checkpoint) -> None:
        problem = Problem(self.runner, stats, settings)
        self._journal = SolverState(problem, state)
        self._steps: Generator[Step, None, Solution] = solve(problem, self._journal)
        self._pools = ThreadpoolController().select(internal_api="openblas")

    def step(self) -> Step | Solution:
        # OpenBLAS's idle threads spin, and would take the cores from the backend's. A trial point
        # may make λ zero, which the solver sees in the loss and needs no warning of.
        with self._pools.limit(limits=1), np.errstate(all="ignore"), self._within_memory():
            try:
                return next(self._steps)
            except StopIteration as end:
                return end.value

    def state(self) -> Checkpoint:
        return self._journal.state()

    @contextmanager
    def _within_memory(self) -> Iterator[None]:
        device = self.runner.backend.device
        try:
            yield
        except device.full:
            raise InputError(
                f"The model's matrices do not fit in the memory of {device.name}. "
                "Keep fewer nodes (max_nodes=), or use fewer kernels."
            ) from None

    def close(self) -> None:
        self.runner.backend.close()
