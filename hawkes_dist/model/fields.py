"""All that a model holds, checked and put together in one place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hawkes_dist.errors import InputError
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.labels import distinct_labels
from hawkes_dist.model.baselines.kinds import KIND_CLASSES, pinned
from hawkes_dist.model.weights import Weights
from hawkes_dist.options.model_options import Baseline
from hawkes_dist.options.units import unit_name


@dataclass(frozen=True)
class Training:
    """What later steps need to know of the fit that made a model."""

    totals: np.ndarray  # events on each node
    duration: float
    learned_decays: bool
    parameters: int  # that were free and came out above zero
    unwatched: Sequence[int] = ()  # the baseline's bins that no window reached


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
    gamma: np.ndarray
    nodes: list[Any]
    baseline: Baseline | None  # pinned to `_clock`
    shape: np.ndarray | None
    _labelled: bool  # if not, `nodes` are only positions
    _clock: Clock
    _training: Training | None

    def _weights(self) -> Weights:
        """α as it is now, which a user may have changed."""
        return self._alpha if isinstance(self._alpha, Weights) else Weights.from_dense(self._alpha)


def checked_fields(
    mu: Any,
    alpha: Any,
    gamma: Any,
    nodes: Any,
    *,
    clock: Clock,
    baseline: Baseline | None,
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
    baseline: Baseline | str | None = None,
    shape: Any = None,
) -> ModelFields:
    """From the arguments of `Model`."""
    clock = Clock(None if unit is None else unit_name("unit", unit))
    return checked_fields(
        mu,
        alpha,
        gamma,
        nodes,
        clock=clock,
        baseline=pinned(baseline, clock, None),
        shape=shape,
        labelled=nodes is not None,
        training=None,
    )


def _checked_shape(baseline: Baseline | None, shape: Any, nodes: int) -> np.ndarray | None:
    if (baseline is None) != (shape is None):
        raise InputError("A model's baseline and shape go together. Give both, or neither.")
    if baseline is None:
        return None
    kind = KIND_CLASSES[baseline.kind]
    terms = kind.size_of(baseline)
    wanted = f"({terms},) or ({nodes}, {terms})"
    array = checked("shape", np.atleast_2d(shape), 2, wanted, signed=True)
    if array.shape not in ((1, terms), (nodes, terms)):
        raise InputError(f"shape must have the shape {wanted}, not {np.shape(shape)}.")
    kind.check_shape(array)
    return np.broadcast_to(array, (nodes, terms)).copy()
