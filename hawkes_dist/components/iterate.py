"""A solver's position, and the interface of the parts that shape all edges or rates at once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hawkes_dist.fitting.objective import Evaluation
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.edges import Edges


@dataclass(frozen=True, eq=False)
class Iterate:
    base: Array  # the x of `BaseCoordinates`
    sqrt_counts: Array  # the x of the `Structure`: for an edge list, an entry for each of `edges`
    edges: Edges  # α is zero outside them, but for any `factors`
    gamma: np.ndarray
    factors: Array = None  # the x of any `LowRank` part beside the edges
    # The rest are on the host.
    shares: np.ndarray | None = None  # the x of `SharedDelays`, if the kernels share one α
    marks: np.ndarray | None = None  # the x of any `MarkPart`
    shapes: np.ndarray | None = None  # the x of any `ProductPart`,
    spreads: np.ndarray | None = None  # and the widths of its priors, which no step moves

    @property
    def kernels(self) -> int:
        """The slices of α."""
        return len(self.gamma) if self.shares is None else 1

    @property
    def delay_parameters(self) -> int:
        return len(self.gamma) + (0 if self.shares is None else len(self.shares) - 1)


class Part(ABC):
    """Some coordinates x on the host. They leave the count of each edge and base rate about as it
    is, so that the rest of the solver need not know of them."""

    field: ClassVar[str]  # of `Iterate`, which is None where the part is absent

    def of(self, iterate: Iterate) -> np.ndarray:
        return getattr(iterate, self.field)

    @abstractmethod
    def applied(self, iterate: Iterate, at: Parameters) -> Parameters:
        """`at`, with this part put in."""

    def prior(self, iterate: Iterate) -> float:
        """What x adds to the loss."""
        return 0.0

    @abstractmethod
    def gradient(self, iterate: Iterate, found: Evaluation) -> np.ndarray:
        """Of the loss."""

    @abstractmethod
    def em_step(self, iterate: Iterate, found: Evaluation) -> np.ndarray:
        """The x that best explains the events that are attributed now."""

    @abstractmethod
    def preconditioner(
        self, iterate: Iterate, found: Evaluation
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Multiplies by the inverse of a model of the Hessian in x."""

    def log_step(self, iterate: Iterate) -> np.ndarray:
        """As `BaseCoordinates.log_step`. By default x holds logarithms."""
        return np.ones(len(self.of(iterate)))
