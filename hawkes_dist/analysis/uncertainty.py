"""Standard errors from the observed information."""

from __future__ import annotations

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pyarrow as pa

from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.errors import InputError, probability, warn
from hawkes_dist.events.events import Events
from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.likelihood.operations import Request, Want
from hawkes_dist.likelihood.runner import PassRunner
from hawkes_dist.model import alignment
from hawkes_dist.model.alignment import edge_parts
from hawkes_dist.model.model import Model
from hawkes_dist.options.analysis_options import AnalysisOptions
from hawkes_dist.options.cluster_options import ComputeOptions
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.dispatch import make_backend

MOST_ENTRIES = 50_000_000  # Σ over targets of (its parameters)²
_NUDGE = 1e-4


def standard_errors(
    model: Model,
    events: Events,
    *,
    level: float = AnalysisOptions.level,
    learned_decays: bool | None = None,
) -> pa.Table:
    """A row for each mu, non-zero alpha and gamma of a model that was fitted to `events`.

    The columns are parameter, source, target, kernel, estimate, std_error, lower and upper. Edges
    at zero are held there, and the intervals do not allow for the choice of edges: one that barely
    passed a selection looks surer than it is. An error is null where the data do not fix the value.
    """
    aligned = AlignedModel(model, events)
    reach = NormalDist().inv_cdf((1 + probability("level", level)) / 2)
    at, nodes = aligned.at, aligned.nodes
    kernel, target, source = edge_parts(at)
    owner = np.r_[np.repeat(np.arange(nodes), at.mu.shape[1]), target]
    sizes = np.bincount(owner)
    if sizes @ sizes > MOST_ENTRIES:
        raise InputError(
            "The model has too many edges for standard errors: "
            f"its targets' squared counts add up to {sizes @ sizes:,}, "
            f"and the limit is {MOST_ENTRIES:,}. Fit it with penalty=auto."
        )
    if learned_decays is None:
        learned_decays = model._training is None or model._training.learned_decays
    learned = np.unique(kernel) if learned_decays else np.zeros(0, int)
    squares, cross, bend = _information(aligned, learned)
    # What is reported, as combinations of a target's parameters: its mean rate, and each edge.
    mean = alignment.base_integrals(at, events.starts, events.ends) / np.sum(
        events.ends - events.starts
    )
    variance = np.full(nodes + len(target), np.nan)
    leverage = np.zeros((nodes + len(target), len(learned)))
    values = np.r_[at.mu.ravel(), at.alpha]
    groups = np.split(np.argsort(owner, kind="stable"), np.cumsum(sizes)[:-1])
    for p, (members, square) in enumerate(
        zip(groups, np.split(squares, np.cumsum(sizes**2)[:-1]), strict=True)
    ):
        free, edges = values[members] != 0, members[len(mean) :] - at.mu.size
        inverse = _inverse(square.reshape(len(members), -1)[free][:, free])
        if inverse is None:
            continue
        wanted = np.vstack([np.r_[mean, 0 * edges], np.eye(len(members))[len(mean) :]])[:, free]
        rows, coupling = np.r_[p, nodes + edges], cross[:, members[free]]
        variance[rows] = np.sum(wanted @ inverse * wanted, axis=1)
        leverage[rows] = wanted @ inverse @ coupling.T
        bend -= coupling @ inverse @ coupling.T
    by_log_gamma, decays = np.full(len(at.gamma), np.nan), _inverse(bend)
    if decays is not None:
        by_log_gamma[learned] = np.sqrt(np.diagonal(decays))
        variance += np.sum(leverage @ decays * leverage, axis=1)
    elif len(learned):
        warn(
            "The model is not at a maximum in its decays, so these errors treat them as known. "
            "Refit it to these events."
        )
    error = np.sqrt(np.where(variance > 0, variance, np.nan))
    error[:nodes] /= alignment.rate_scale(model, events._clock)
    estimate = np.r_[model.mu, at.alpha]
    blank = np.full(max(nodes, len(at.gamma)), -1)
    with np.errstate(over="ignore"):
        ratio = np.exp(reach * by_log_gamma)

    def numbers(*parts: np.ndarray) -> pa.Array:
        return pa.array(joined := np.concatenate(parts), mask=joined < 0)

    decay_blank = blank[: len(at.gamma)]
    return pa.table(
        {
            "parameter": np.repeat(["mu", "alpha", "gamma"], [nodes, len(target), len(at.gamma)]),
            "source": aligned.labels.take(numbers(blank[:nodes], source, decay_blank)),
            "target": aligned.labels.take(numbers(np.arange(nodes), target, decay_blank)),
            "kernel": numbers(blank[:nodes], kernel, np.arange(len(at.gamma))),
            "estimate": np.r_[estimate, model.gamma],
            "std_error": pa.array(np.r_[error, model.gamma * by_log_gamma], from_pandas=True),
            "lower": pa.array(
                np.r_[np.maximum(estimate - reach * error, 0), model.gamma / ratio],
                from_pandas=True,
            ),
            "upper": pa.array(
                np.r_[estimate + reach * error, model.gamma * ratio], from_pandas=True
            ),
        }
    )


def _information(
    aligned: AlignedModel, learned: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Minus the Hessian of log L: the targets' squares, the rows of each learned log γ, and
    their corner."""
    at, nodes = aligned.at, aligned.nodes
    kernel, _, source = edge_parts(at)
    column = kernel * nodes + source
    runner = PassRunner(make_backend(aligned.shard, nodes, ComputeOptions(), "cpu"), Communicator())

    def gradient(point: Parameters) -> np.ndarray:
        sums = runner.join(Request(Want.GRADIENT, point))
        slope = np.bincount(kernel, at.alpha * sums.exposure_slope.ravel()[column], len(at.gamma))
        return np.r_[
            sums.mu.ravel(),
            sums.alpha - sums.exposure.ravel()[column],
            (point.gamma * (sums.gamma - slope))[learned],
        ]

    try:
        squares = runner.join(Request(Want.CURVATURE, at))
        rows = np.zeros((len(learned), at.mu.size + len(at.alpha) + len(learned)))
        for row, step in zip(rows, np.exp(_NUDGE * np.eye(len(at.gamma)))[learned], strict=True):
            row[:] = (
                gradient(replace(at, gamma=at.gamma / step))
                - gradient(replace(at, gamma=at.gamma * step))
            ) / (2 * _NUDGE)
    finally:
        runner.backend.close()
    cross, bend = np.split(rows, [rows.shape[1] - len(learned)], axis=1)
    return squares, cross, (bend + bend.T) / 2


def _inverse(matrix: np.ndarray) -> np.ndarray | None:
    """None unless the matrix is soundly positive definite."""
    if not len(matrix) or not np.isfinite(matrix).all() or np.diagonal(matrix).min() <= 0:
        return None
    unit = np.diagonal(matrix) ** -0.5
    values, vectors = np.linalg.eigh(matrix * unit * unit[:, None])
    return None if values[0] < 1e-12 else (vectors / values) @ vectors.T * unit * unit[:, None]
