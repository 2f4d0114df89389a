"""What solvers report."""

from __future__ import annotations

import enum
from dataclasses import dataclass

from hawkes_dist.fitting.parameterization import Iterate
from hawkes_dist.fitting.problem import Evaluation, Problem
from hawkes_dist.scan.backend import Parameters


class Stop(enum.Enum):
    CONVERGED = "Converged: no step, edge or decay can still gain more than the tolerance."
    OUT_OF_PASSES = "Stopped at the limit on passes, before converging. Raise max_passes."
    EPOCHS_DONE = (
        "Adam ran all its epochs and was still moving. Raise epochs, or use the default solver."
    )
    SETTLED = "Adam ran all its epochs, and its last tenth moved the loss less than 1e-6 an event."

    @property
    def converged(self) -> bool:
        return self in (Stop.CONVERGED, Stop.SETTLED)


@dataclass(frozen=True)
class Step:
    """A line of a fit's history."""

    passes: int
    method: str
    log_likelihood: float
    decays: list[float]
    edges: int  # in the working set

    @classmethod
    def at(cls, problem: Problem, found: Evaluation, method: str) -> Step:
        decays = found.at.gamma.tolist()
        return cls(problem.passes, method, found.log_likelihood, decays, len(found.edges))


@dataclass(frozen=True)
class Optimum:
    """Where one stage of a fit ended."""

    guess: Iterate
    loss: float
    log_likelihood: float
    stop: Stop


@dataclass(frozen=True)
class Solution:
    """A whole fit's answer, on the host."""

    at: Parameters
    log_likelihood: float
    stop: Stop
    passes: int
    bound: float | None  # how much more log L could be with these decays, where that is known
