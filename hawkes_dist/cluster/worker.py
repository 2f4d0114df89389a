"""One shard on one device. The first worker of a team also runs the solver."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import contextmanager

import numpy as np
from threadpoolctl import ThreadpoolController

from hawkes_dist.errors import InputError
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.statistics import Facts
from hawkes_dist.fitting.problem import Problem, Settings
from hawkes_dist.fitting.procedure import solve
from hawkes_dist.fitting.results import Solution, Step
from hawkes_dist.fitting.state import Journal, SolverState
from hawkes_dist.likelihood.operations import Exchange, Request, ShardPass, Want
from hawkes_dist.scan.dispatch import Compute, make_kernel


class Worker:
    def __init__(
        self, shard: Shard, nodes: int, compute: Compute, device: str, exchange: Exchange
    ) -> None:
        self.shard = shard
        self.sweeps = ShardPass(make_kernel(shard, nodes, compute, device), exchange)

    def evaluate(self, request: Request) -> np.ndarray:
        """Join a pass that every worker was handed, and return its global buffer."""
        device = self.sweeps.kernel.device
        with self._within_memory():
            result = self.sweeps.join(Request(request.want, request.at.moved(device.put)))
        return device.fetch(result if request.want == Want.CURVATURE else result.buffer)

    def begin(self, facts: Facts, settings: Settings, state: SolverState) -> None:
        problem = Problem(self.sweeps, facts, settings)
        self._journal = Journal(problem, state)
        self._steps: Generator[Step, None, Solution] = solve(problem, self._journal)
        self._pools = ThreadpoolController().select(internal_api="openblas")

    def step(self) -> Step | Solution:
        # OpenBLAS's idle threads spin, and would take the cores from the kernel's. A trial point
        # may make λ zero, which the solver sees in the loss and needs no warning of.
        with self._pools.limit(limits=1), np.errstate(all="ignore"), self._within_memory():
            try:
                return next(self._steps)
            except StopIteration as end:
                return end.value

    def state(self) -> SolverState:
        return self._journal.state()

    @contextmanager
    def _within_memory(self) -> Iterator[None]:
        device = self.sweeps.kernel.device
        try:
            yield
        except device.full:
            raise InputError(
                f"The model's matrices do not fit in the memory of {device.name}. "
                "Keep fewer nodes (max_nodes=), or use fewer kernels."
            ) from None

    def close(self) -> None:
        self.sweeps.kernel.close()
