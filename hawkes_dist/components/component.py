"""The interface of a model's components, and the evaluated point that they read.

A component owns some arrays of an `Iterate`. It puts them into the `Parameters` of a pass, and
pulls that pass's sums back to a gradient. Solvers and checkpoints only loop over the components, so
they need not know of any. docs/architecture.md walks through adding one.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar

import numpy as np

from hawkes_dist.components.iterate import Arrays, Iterate
from hawkes_dist.components.scales import Scales
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.likelihood.log_likelihood import LogLikelihood
from hawkes_dist.model.fields import ModelFields
from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.carry import Array

Inverse: TypeAlias = Callable[[Array], Array]  # multiplies by the inverse of a Hessian
Result = TypeVar("Result")

ROOT_CURVATURE = 4.0  # of a Poisson log-likelihood in the square root of its mean


class FullGradient(NamedTuple):
    """The gradient of Σ log λ at every edge that may enter a fit, and not only the active ones."""

    allowed: Array | None  # flat positions in α; None for all of it
    gain: Array


@dataclass(frozen=True, eq=False)
class Point:
    """An iterate, with what one pass found there. The loss is -log L plus any penalties.

    Gradients come in two parts, since EM needs their ratio. The *gain* is the gradient of Σ log λ,
    and the *cost* that of the compensator and the penalties. The loss's gradient is cost - gain.
    """

    x: Iterate
    components: list[Component]  # those that `x` has
    at: Parameters
    loss: float
    log_likelihood: float
    likelihood: LogLikelihood  # which has the pass's sums
    gain: Array  # in each active edge's α
    cost: Array
    exposure: Array  # flat, with the columns of `scales.groups`
    partial_log_decay: np.ndarray  # the loss's gradient in log γ, with α fixed
    full_gradient: FullGradient | None
    _known: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def sums(self) -> Sums:
        return self.likelihood.sums

    @property
    def explained(self) -> Array:
        """The events that are attributed to each edge."""
        return self.at.alpha * self.gain

    @property
    def grad_counts(self) -> Array:
        """The loss's gradient in each edge's count."""
        return (self.cost - self.gain) / self.x.exposure_of(self.x.edges)

    @property
    def excitations(self) -> list[Excitation]:
        return [each for each in self.components if isinstance(each, Excitation)]

    def once(self, compute: Callable[[Point], Result]) -> Result:
        """`compute` of this point, for what a step asks for several times."""
        if compute not in self._known:
            self._known[compute] = compute(self)
        return self._known[compute]


class Component(ABC):
    """It never changes, and holds no events: it is made on the driver and sent to the leader.

    Its *coordinates* are the flat vector in which solvers step. By default they are the array
    `name`, which is on the host and holds logarithms.
    """

    name: ClassVar[str]
    other_arrays: ClassVar[tuple[str, ...]] = ()
    on_host: ClassVar[bool] = True  # or else on the solver's device

    @property
    def couples_targets(self) -> bool:
        """False where, for fixed decays, it leaves a separate convex problem in each target's
        counts. Newton's method and the bound on the optimum need that of every component."""
        return True

    @property
    def prefers_em(self) -> bool:
        """Whether EM should go on for as long as it gains, and not only while it is quick."""
        return False

    def check(self, stats: EventStats) -> None:  # noqa: B027
        """Refuse events that it cannot be fitted to."""

    @abstractmethod
    def initial(self, x: Iterate, warm: Parameters | None) -> Arrays:
        """Its arrays at a start, cold or near `warm`; or none, to stay out of the iterate.

        Components start from last to first, so `x` has the decays and the later ones' arrays.
        """

    @abstractmethod
    def apply(self, x: Iterate, at: Parameters) -> Parameters:
        """`at`, with this component put in. They are applied from last to first."""

    def penalty(self, x: Iterate, at: Parameters) -> float:
        """What it adds to the loss."""
        return 0.0

    @abstractmethod
    def gradient(self, point: Point) -> Array:
        """Of the loss, in its coordinates."""

    @abstractmethod
    def preconditioner(self, point: Point) -> Inverse:
        """For a positive definite model of the loss's Hessian in its coordinates."""

    def em_step(self, point: Point) -> Arrays:
        """The arrays that best explain the events as they are attributed now. By default none."""
        return {}

    def coordinates(self, x: Iterate) -> Array:
        return x[self.name].reshape(-1)

    def moved(self, x: Iterate, step: Array) -> Arrays:
        """Its arrays after a step in its coordinates."""
        return {self.name: x[self.name] + step.reshape(x[self.name].shape)}

    def log_step(self, x: Iterate) -> Array:
        """How far each coordinate moves when its parameter's logarithm moves by one, for Adam."""
        return np.ones(len(self.coordinates(x)))

    # From a model to a fit, and back.

    def imported(self, at: Parameters, scales: Scales) -> Parameters:
        """A warm start's intensities, normalised as this component has them."""
        return at

    def floored(self, x: Iterate, at: Parameters) -> Parameters:
        """The last point, lifted off any zeros that would make later events impossible."""
        return at

    def normalised(self, x: Iterate, at: Parameters) -> Parameters:
        """The same intensities, normalised as a model has them. `at` is on the host."""
        return at

    def export(self, point: Point, at: Parameters, fields: ModelFields) -> ModelFields:
        """With what a model keeps of it besides μ, α and γ. `at` has been `normalised`."""
        return fields

    def count_parameters(self, x: Iterate, at: Parameters) -> float:
        """Those that were free and are off their bounds, but for any that `smoothings` count."""
        return 0

    def fingerprint(self) -> dict[str, Any]:
        """What may not change when a fit resumes. Checkpoints store these names."""
        return {}


class Term(Component):
    """A component that adds to the intensity, and so has events attributed to it."""

    on_host = False

    @abstractmethod
    def target_counts(self, x: Iterate) -> Array:
        """About how many events it causes on each node."""

    @abstractmethod
    def scaled(self, x: Iterate, factor: Array) -> Arrays:
        """Its arrays with each target's counts multiplied by its factor squared."""

    def log_step(self, x: Iterate) -> Array:
        return self.coordinates(x) / 2


class Excitation(Term):
    """A term that adds to α. Each method gives a number for each slice of α, on the host."""

    @abstractmethod
    def explained(self, point: Point) -> np.ndarray:
        """The events that are attributed to it."""

    @abstractmethod
    def resolved(self, point: Point) -> np.ndarray:
        """Its children that the data tell from the background: see `curvature.resolved_share`."""

    @abstractmethod
    def grad_log_size(self, point: Point) -> np.ndarray:
        """The loss's gradient in the logarithm of a factor on all of it."""

    @abstractmethod
    def estimated_gain(self, x: Iterate, at: Parameters) -> np.ndarray:
        """About what it adds to the log-likelihood, with no pass."""


class Smoothing(NamedTuple):
    """What empirical Bayes makes of some coefficients that have a prior."""

    spread: float  # the prior's standard deviation
    gain: float  # in the marginal log-likelihood, over coefficients that are all zero
    parameters: float  # the effective number
    cost: float  # what integrating them out takes off the likelihood at its peak
    if_smoother: float = 0.0  # for a trend: what a prior on its bends, not its slopes, would add


class Shrunk(Component):
    """A component with a prior, whose width is estimated before and after the main fit.

    That width is one of its `other_arrays`, which no solver moves.
    """

    @property
    def is_calibrated(self) -> bool:
        """Whether a warm start has brought the width with it."""
        return False

    def without_excitation(self, point: Point) -> Arrays:
        """Its arrays for a Poisson process, from a pass with no edges."""
        return self.em_step(point)

    @abstractmethod
    def calibrated(self, x: Iterate, evaluate: Callable[[Iterate], Point]) -> Arrays:
        """Its arrays with the width that the data ask for, near a fitted `x`."""

    @abstractmethod
    def smoothings(self, point: Point) -> list[Smoothing]:
        """One for each part of it that could be left out."""
