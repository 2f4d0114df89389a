"""All that a model holds, checked and put together in one place."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError, listing, one_of
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.labels import distinct_labels
from hawkes_dist.events.marks import MarkTable
from hawkes_dist.model.baselines.covariate_tables import read_covariates
from hawkes_dist.model.baselines.covariates import Covariates
from hawkes_dist.model.baselines.kinds import KIND_CLASSES, pinned
from hawkes_dist.model.baselines.steps import count_steps, pinned_factor
from hawkes_dist.model.mark_law import MarkLaw
from hawkes_dist.model.power_law import PowerLaw
from hawkes_dist.model.weights import Weights
from hawkes_dist.options.model_options import Baseline, Product, as_baseline, as_product
from hawkes_dist.options.units import unit_name


@dataclass(frozen=True)
class Training:
    """What later steps need to know of the fit that made a model."""

    totals: np.ndarray  # events on each node
    duration: float
    learned_decays: bool
    parameters: int  # that were free and came out above zero
    unwatched: Sequence[int] = ()  # the baseline's bins that no window reached
    # For each factor of a product: the usual step in its logarithm, and in a node's own.
    spreads: Sequence[Sequence[float]] = ()


class Evidence(NamedTuple):
    """What some events say for each pair of nodes that has an edge."""

    pairs: np.ndarray  # target·M + source, rising
    events: np.ndarray
    worth: np.ndarray


def checked(
    name: str, values: Any, dimensions: int, shape: str, signed: bool = False
) -> np.ndarray:
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, of shape {shape}.") from None
    if array.ndim != dimensions or not array.size:
        raise InputError(f"{name} must have the shape {shape}, not {array.shape}.")
    if not np.isfinite(array).all() or (array.min() < 0 and not signed):
        raise InputError(
            f"{name} has a negative, NaN or infinite entry. "
            "Every entry must be finite, and 0 or more."
        )
    return array


def checked_decays(name: str, values: Any) -> np.ndarray:
    gamma = checked(name, values, 1, "(kernels,)", signed=True)
    if gamma.min() <= 0:
        raise InputError(
            f"{name} has the decay {gamma.min():g}. Every decay must be above 0, never negative."
        )
    return gamma


@dataclass(eq=False, repr=False, kw_only=True)
class ModelFields:
    """`Model` adds the methods. The saved format needs only these."""

    mu: np.ndarray
    _alpha: Weights | np.ndarray  # dense only if the user gave it so, or has asked for it
    _factored: tuple[Weights, bytes] | None = None  # what a dense α was made from, and its digest
    gamma: np.ndarray
    nodes: list[Any]
    baseline: Baseline | Product | None  # pinned to `_clock`
    shape: Any  # an array, or for a product a list of them
    effects: dict[str, float] = field(default_factory=dict)  # of the covariates
    components: dict[str, pa.Table] = field(default_factory=dict)  # see `components.named`
    _covariates: Covariates | None = None
    _shares: np.ndarray | None = None  # of the kernels, if the fit had one α for them all
    _power_law: PowerLaw | None = None  # that those kernels and shares stand for
    mark_exponents: np.ndarray | None = None  # by kernel
    _marks: MarkLaw | None = None
    _beside_edges: bool = False  # whether any low-rank part was fitted beside chosen edges
    _evidence: Evidence | None = None  # of the fitted events
    _labelled: bool  # if not, `nodes` are only positions
    _clock: Clock
    _training: Training | None

    def _is_purely_low_rank(self) -> bool:
        """As after a fit with a rank that did not choose edges too."""
        held = self._held()
        return (
            isinstance(held, Weights)
            and held.factors is not None
            and not (len(held) or self._beside_edges)
        )

    def _counted(self) -> Weights:
        """α as its children are counted: under a power law, only those within its horizon."""
        weights = self._weights()
        within = weights.folded(self._shares) if self._power_law else None
        return weights if within is None else within

    def _weights(self) -> Weights:
        held = self._held()
        return held if isinstance(held, Weights) else Weights.from_dense(held)

    def _held(self) -> Weights | np.ndarray:
        """α as it is now. Its factors stand until a user has changed the dense array."""
        if self._factored and isinstance(self._alpha, np.ndarray):
            weights, digest = self._factored
            if _digest(self._alpha) == digest:
                return weights
        return self._alpha

    def _dense(self) -> np.ndarray:
        if isinstance(weights := self._alpha, Weights):
            self._alpha = weights.dense()
            self._factored = weights.factors and (weights, _digest(self._alpha))
        return np.asarray(self._alpha)


def _digest(array: np.ndarray) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(array).data).digest()


def checked_fields(
    mu: Any,
    alpha: Any,
    gamma: Any,
    nodes: Any,
    *,
    clock: Clock,
    baseline: Baseline | Product | None,
    shape: Any,
    labelled: bool,
    training: Training | None,
) -> ModelFields:
    """Copies of the arrays, checked against each other. `baseline` is pinned to `clock` already."""
    mu = checked("mu", mu, 1, "(nodes,)")
    gamma = checked_decays("gamma", gamma)
    size = len(mu)
    if not isinstance(alpha, Weights):
        alpha = checked("alpha", alpha, 3, "(kernels, nodes, nodes)")
        if alpha.shape != (wanted := (len(gamma), size, size)):
            raise InputError(
                f"alpha must have the shape {wanted} to match gamma and mu, not {alpha.shape}."
            )
    else:
        checked("alpha", np.r_[0, alpha.values, np.ravel(alpha.factors or [])], 1, "(edges,)")
    labels = list(range(size)) if nodes is None else distinct_labels("nodes", nodes)
    if len(labels) != size:
        raise InputError(
            f"nodes has {len(labels)} labels and mu has {size} rates. Give one for each."
        )
    return ModelFields(
        mu=mu,
        _alpha=alpha,
        gamma=gamma,
        nodes=labels,
        baseline=baseline,
        shape=_checked_shape(baseline, shape, size),
        _labelled=labelled,
        _clock=clock,
        _training=training,
    )


def fields_from_user(
    mu: Any,
    alpha: Any,
    gamma: Any,
    nodes: Any = None,
    unit: str | None = None,
    baseline: Any = None,
    shape: Any = None,
    covariates: Any = None,
    effects: Any = None,
) -> ModelFields:
    """From the arguments of `Model`."""
    clock = Clock(None if unit is None else unit_name("unit", unit))
    form = as_baseline(baseline)
    if (covariates is None) != (effects is None):
        raise InputError("A model's covariates and effects go together. Give both, or neither.")
    if isinstance(form, tuple) or covariates is not None:
        if not isinstance(baseline, list | tuple):
            shape = [] if shape is None else [shape]
        form = tuple(pinned_factor(each, clock, None, None) for each in as_product(form))
    else:
        form = pinned(form, clock, None)
    found = checked_fields(
        mu,
        alpha,
        gamma,
        nodes,
        clock=clock,
        baseline=form,
        shape=shape,
        labelled=nodes is not None,
        training=None,
    )
    if covariates is None:
        return found
    table = read_covariates(covariates, clock, found.nodes)
    named = dict(zip(table.names, checked_effects(effects, table).tolist(), strict=True))
    return replace(found, effects=named, _covariates=table)


def with_marks(fields: ModelFields, marks: Any, exponent: Any, form: str) -> ModelFields:
    """From the arguments of `Model`."""
    if (marks is None) != (exponent is None):
        raise InputError("A model's marks and mark_exponent go together. Give both, or neither.")
    if marks is None:
        return fields
    table = MarkTable.of(checked("marks", marks, 1, "(events,)", signed=True))
    law = MarkLaw(table, one_of("mark_form", form, ("exp", "power")))
    law.require_suitable(table.values)
    if law.in_logs and not table.values.any():
        raise InputError("Every mark is 0, and so is every power of them. Use mark_form=exp.")
    return replace(
        fields, mark_exponents=checked_exponents(exponent, len(fields.gamma)), _marks=law
    )


def checked_exponents(exponent: Any, kernels: int) -> np.ndarray:
    values = checked("mark_exponent", np.atleast_1d(exponent), 1, "(kernels,)", signed=True)
    if len(values) not in (1, kernels):
        raise InputError(
            f"mark_exponent has {len(values)} values for {kernels} kernels. "
            "Give one, or one for each."
        )
    return np.resize(values, kernels)


def checked_effects(effects: Any, covariates: Covariates) -> np.ndarray:
    if not isinstance(effects, Mapping) or set(effects) != set(covariates.names):
        raise InputError(f"effects must be a dict with a number for {listing(covariates.names)}.")
    return checked(
        "effects", [effects[n] for n in covariates.names], 1, "(covariates,)", signed=True
    )


def checked_tables(baseline: Product, shape: Any, nodes: int) -> list[np.ndarray]:
    """Copies, each with a row for every node or one for them all."""
    if not isinstance(shape, list | tuple) or len(shape) != len(baseline):
        raise InputError(f"shape must be a list with an array for each of {len(baseline)} factors.")
    tables = []
    for factor, values in zip(baseline, shape, strict=True):
        steps = count_steps(factor)
        wanted = f"({steps},) or ({nodes}, {steps})"
        tables.append(checked("shape", np.atleast_2d(values), 2, wanted))
        if tables[-1].shape not in ((1, steps), (nodes, steps)):
            raise InputError(
                f"The {factor.kind} factor's shape must be {wanted}, not {np.shape(values)}."
            )
    return tables


def _checked_shape(baseline: Baseline | Product | None, shape: Any, nodes: int) -> Any:
    if (baseline is None) != (shape is None):
        raise InputError("A model's baseline and shape go together. Give both, or neither.")
    if baseline is None:
        return None
    if isinstance(baseline, tuple):
        return checked_tables(baseline, shape, nodes)
    kind = KIND_CLASSES[baseline.kind]
    terms = kind.size_of(baseline)
    wanted = f"({terms},) or ({nodes}, {terms})"
    array = checked("shape", np.atleast_2d(shape), 2, wanted, signed=True)
    if array.shape not in ((1, terms), (nodes, terms)):
        raise InputError(f"shape must have the shape {wanted}, not {np.shape(shape)}.")
    kind.check_shape(array)
    return np.broadcast_to(array, (nodes, terms)).copy()
