"""The log-likelihood of any model, and its gradient."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hawkes_dist.analysis import alignment
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import InputError
from hawkes_dist.events.events import Events, require_events
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.observation import Observation
from hawkes_dist.likelihood.log_likelihood import LogLikelihood
from hawkes_dist.likelihood.operations import GradientPass, ValuePass
from hawkes_dist.model.baselines.cells_by_node import observed_cells
from hawkes_dist.model.baselines.observed import with_unobserved
from hawkes_dist.model.baselines.product_rates import ProductRates, rates_of
from hawkes_dist.model.model import Model
from hawkes_dist.model.weights import Weights
from hawkes_dist.options.cluster_options import ClusterOptions, ComputeOptions
from hawkes_dist.options.declaration import describes_options
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.node_groups import NodeGroups
from hawkes_dist.scan.shapes import Shapes

if TYPE_CHECKING:
    import torch


@dataclass(frozen=True)
class Gradient:
    """The gradient of the total log-likelihood, in the shapes of the model's own arrays.

    Attributes
    ----------
    mu, alpha, gamma : ndarray
        The gradient in each.
    shape : ndarray, list or None
        The gradient in the shape, if the model has a baseline.
    effects : dict
        The gradient in each covariate's effect.
    mark_exponents : ndarray or None
        The gradient in each kernel's, with its weights kept at a mean of 1.
    """

    mu: np.ndarray
    alpha: np.ndarray
    gamma: np.ndarray
    shape: Any = None
    effects: dict[str, float] = field(default_factory=dict)
    mark_exponents: np.ndarray | None = None


@describes_options(ClusterOptions, ComputeOptions)
class Likelihood:
    """Events held on workers, to evaluate many models on. Use it in a `with` block.

    Parameters
    ----------
    events : Events
        They are sent to the workers once.
    {options}
    """

    def __init__(
        self,
        events: Events,
        workers: int | None = ClusterOptions.workers,
        backend: str = ComputeOptions.backend,
        *,
        device: str = ComputeOptions.device,
        precision: str = ComputeOptions.precision,
        threads: int | None = ComputeOptions.threads,
        batch_size: int | None = ComputeOptions.batch_size,
        address: str | None = ClusterOptions.address,
    ) -> None:
        require_events(events)
        compute = ComputeOptions(
            backend=backend,
            device=device,
            precision=precision,
            threads=threads,
            batch_size=batch_size,
        )
        self._events, self._closed = events, False
        self._session = Session(ClusterOptions(compute=compute, workers=workers, address=address))
        self._session.hold(events)
        try:
            self.workers, self.backend = self._session.run(
                lambda group: (group.size, group.backend)
            )
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Likelihood:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the workers. Leaving a `with` block does this."""
        self._closed = True
        self._session.close()

    def value(self, model: Model) -> float:
        """The total log-likelihood of a model.

        Parameters
        ----------
        model : Model
            Its nodes are matched to the events' by label.

        Returns
        -------
        float
            It is -inf if the model gives some event no intensity.
        """
        return self._evaluate(model, False)[0]

    def value_and_gradient(self, model: Model) -> tuple[float, Gradient]:
        """The total log-likelihood of a model, and its gradient, in one pass.

        Parameters
        ----------
        model : Model
            Its nodes are matched to the events' by label.

        Returns
        -------
        value : float
        gradient : Gradient

        Raises
        ------
        InputError
            If the value is -inf, and so has no gradient.
        """
        value, gradient = self._evaluate(model, True)
        if value == -math.inf or not np.isfinite(gradient.mu).all():
            raise InputError(
                "This model gives some event an intensity of 0, so the log-likelihood is "
                "-inf and has "
                "no gradient. Raise mu above 0 on the nodes that have events; "
                "or, where float32 has lost a distant parent, use float64."
            )
        return value, gradient

    def differentiable(
        self, mu: torch.Tensor, alpha: torch.Tensor, gamma: torch.Tensor
    ) -> torch.Tensor:
        """The log-likelihood as a function that autograd can differentiate once.

        Parameters
        ----------
        mu, alpha, gamma : torch.Tensor
            Laid out as a `Model`'s arrays, with nodes in the order of `events.nodes`.

        Returns
        -------
        torch.Tensor
            A float64 scalar.
        """
        from hawkes_dist.analysis.autograd import AutogradLogLikelihood, on_device

        events = self._events

        def evaluate(*tensors: torch.Tensor) -> Sequence[Any]:
            runner = None if self._closed else self._session.local_runner()
            if runner is not None and (found := on_device(runner, events._observation, *tensors)):
                return found
            rates, edges, decays = (tensor.cpu().numpy() for tensor in tensors)
            value, slopes = self.value_and_gradient(Model(rates, edges, decays, events.nodes))
            return value, slopes.mu, slopes.alpha, slopes.gamma

        return AutogradLogLikelihood.apply(evaluate, mu, alpha, gamma)

    def _evaluate(self, model: Model, gradient: bool) -> tuple[float, Any]:
        if self._closed:
            raise InputError("This Likelihood is closed. Use it inside its `with` block.")
        return evaluate_on(self._session, self._events, model, gradient)


def evaluate_on(
    session: Session, events: EventMetadata, model: Model, gradient: bool
) -> tuple[float, Any]:
    """The value and, if it is wanted and exists, the gradient, on a session that holds `events`."""
    places = alignment.node_places(model, events)
    _, whole, observed = alignment.on_windows(model, events)
    observation = events._observation.on_nodes(places, len(model.nodes))
    # The workers know only the events' nodes. The model's others add to the compensator alone.
    same_nodes = np.array_equal(places, np.arange(len(model.nodes)))
    among = np.ix_(np.arange(len(model.gamma)), places, places)
    held, groups = model._held(), NodeGroups(observation)
    is_dense = gradient or (
        isinstance(held, np.ndarray) and np.count_nonzero(held) > held.size / 10
    )
    if is_dense:
        dense = held.dense() if isinstance(held, Weights) else held  # as a gradient is anyway
        alpha, factors = (dense if same_nodes else dense[among]).reshape(-1), None
        edges = Edges.every(len(dense), len(places))
        offspring = groups.dense_offspring(dense)
    else:
        weights = model._weights()
        own = weights if same_nodes else weights.on_nodes(places)
        alpha, edges, factors = own.values, own.edges, own.factors
        offspring = groups.offspring(
            replace(whole, alpha=weights.values, edges=weights.edges, factors=weights.factors)
        )
    shapes = whole.shapes and whole.shapes.on_nodes(places)
    at = replace(
        whole, mu=whole.mu[places], alpha=alpha, edges=edges, factors=factors, shapes=shapes
    )
    if same_nodes and not is_dense:
        at = alignment.folded(model, at)
    operation = GradientPass(at) if gradient else ValuePass(at)
    sums = session.run(lambda group: group.evaluate(operation))
    rates = rates_of(whole)
    base_exposure = rates.exposure(observation)
    offspring = offspring.reshape(len(offspring), groups.count, -1)[:, :, places]
    found = LogLikelihood(sums, whole.mu, base_exposure, offspring.reshape(len(offspring), -1))
    with np.errstate(all="ignore"):
        value = found.value()
    if not value < math.inf:
        raise InputError(
            "The model's intensities overflow. Make mu, alpha and gamma finite and smaller."
        )
    if not gradient or value == -math.inf:
        return value, None
    grad_rates = np.zeros(whole.mu.shape) - base_exposure
    grad_rates[places] += sums.grad_mu
    grad_alpha = own_gradient = found.grad_alpha(NodeGroups(events._observation))
    if not same_nodes:
        grad_alpha = np.zeros(dense.shape)
        grad_alpha[:, :, places] = -sums.exposure[:, None, : len(places)]
        grad_alpha[among] = own_gradient
    grad_rates = with_unobserved(grad_rates, observed)
    scale = alignment.rate_scale(model, events._clock)
    result = _in_model_terms(model, scale * grad_rates, grad_alpha, scale * found.grad_gamma())
    if whole.marks is not None:
        result = replace(result, mark_exponents=found.grad_marks())
    if isinstance(rates, ProductRates):
        result = _with_product(result, model, rates, observation, sums.background, places)
    return value, result


def _with_product(
    gradient: Gradient,
    model: Model,
    rates: ProductRates,
    observation: Observation,
    background: Shapes,
    places: np.ndarray,
) -> Gradient:
    """In an entry's logarithm, it is the events attributed to the entry less those expected."""
    cells = observed_cells(rates.layout, observation)
    in_logs = [-due for due in cells.expected(rates.tables, rates.mu[:, 0])[1]]
    for slope, seen in zip(in_logs, background.tables, strict=True):
        slope[places if len(slope) > 1 else slice(None)] += seen
    with np.errstate(invalid="ignore"):  # an entry of 0 has no logarithm, and gets NaN
        shape = [slope / table for slope, table in zip(in_logs, rates.tables, strict=True)]
    factors = len(model.shape or [])
    gradient = replace(gradient, shape=None if model.shape is None else shape[:factors])
    if (covariates := model._covariates) is None:
        return gradient
    slopes = np.tensordot(in_logs[factors], covariates.held - covariates.centres, 2)
    effects = dict(zip(covariates.names, slopes.tolist(), strict=True))
    return replace(gradient, effects=effects)


def _in_model_terms(
    model: Model, grad_rates: np.ndarray, grad_alpha: np.ndarray, grad_gamma: np.ndarray
) -> Gradient:
    """A backend's rates are mu[p]·shape[p, b]."""
    if not isinstance(model.shape, np.ndarray):
        return Gradient(grad_rates[:, 0], grad_alpha, grad_gamma)
    grad_mu = (grad_rates * model.shape).sum(axis=1)
    return Gradient(grad_mu, grad_alpha, grad_gamma, grad_rates * model.mu[:, None])
