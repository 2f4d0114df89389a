"""What solvers report."""

from __future__ import annotations

import enum
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from hawkes_dist.components.component import Point, Smoothing
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.model.fields import ModelFields

Result = TypeVar("Result")
Record: TypeAlias = dict[str, Any]  # see `checkpoints.records`


class Stop(enum.Enum):
    CONVERGED = "Converged: no step, edge or decay can still gain more than the tolerance."
    SHORTLISTED = (
        "Converged on the edges that a search put forward. The search was approximate, so an edge "
        "that it passed over may still gain."
    )
    OUT_OF_PASSES = "Stopped at the limit on passes, before converging. Raise max_passes."
    STALLED = (
        "The line search failed at a point that is not an optimum, so the fit has not converged. "
        "Start from other decays, use fewer kernels or precision=float64, or raise the tolerance."
    )
    NOT_FINITE = (
        "The log-likelihood is not finite where the fit starts, so the line search cannot begin. "
        "Give decays nearer to the time scales of the events, or let them be learned."
    )
    EPOCHS_DONE = (
        "Adam ran all its epochs and was still moving. Raise epochs, or use the default solver."
    )
    SETTLED = "Adam ran all its epochs, and its last tenth moved the loss less than 1e-6 an event."

    @property
    def converged(self) -> bool:
        return self in (Stop.CONVERGED, Stop.SHORTLISTED, Stop.SETTLED)


@dataclass(frozen=True)
class Step:
    """A line of a fit's history."""

    passes: int
    method: str
    log_likelihood: float
    decays: list[float]
    edges: int  # in the active set

    @classmethod
    def at(cls, passes: int, point: Point, method: str) -> Step:
        return cls(passes, method, point.log_likelihood, point.x.gamma.tolist(), len(point.x.edges))


# Whatever makes passes yields after each step, so that the driver can then take a checkpoint, show
# progress or stop. `result = yield from steps` runs it.
Steps: TypeAlias = Generator[Step, None, Result]


@dataclass(frozen=True)
class Optimum:
    """Where one solve ended."""

    x: Iterate
    loss: float
    log_likelihood: float
    stop: Stop

    @classmethod
    def at(cls, point: Point, stop: Stop) -> Optimum:
        return cls(point.x, point.loss, point.log_likelihood, stop)


class MoreKernels(NamedTuple):
    """Decays from which a fit with one more kernel could start."""

    split: np.ndarray  # the most useful kernel in two
    added: np.ndarray | None  # with a new time scale, if one plainly promises something


@dataclass(frozen=True)
class Checkpoint:
    """How far a fit has come, on the host. The default one starts a fit."""

    passes: int = 0
    records: list[Record] = field(default_factory=list)  # finished solves, then the running one


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A whole fit's answer, on the host."""

    fields: ModelFields  # but for the labels and the clock
    slices: int  # of α
    edges: int  # above zero in those
    loss: float
    log_likelihood: float
    gain_of_excitation: float  # in log L
    stop: Stop
    passes: int
    bound: float | None  # how much more log L could be with these decays, where that is known
    smoothings: list[Smoothing]  # a product's factors come first
    checkpoint_record: Record  # from which a resumed trial gets this again
    more_kernels: MoreKernels | None = None  # for a trial that asks
