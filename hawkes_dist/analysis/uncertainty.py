"""Standard errors from the observed information."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pyarrow as pa

from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.errors import InputError, probability, switch, warn
from hawkes_dist.events.events import Events
from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.likelihood.log_likelihood import LogLikelihood
from hawkes_dist.likelihood.operations import (
    CurvaturePass,
    GradientPass,
    blocks_by_target,
)
from hawkes_dist.likelihood.runner import PassRunner
from hawkes_dist.model import alignment
from hawkes_dist.model.alignment import edge_parts
from hawkes_dist.model.model import Model, require_model
from hawkes_dist.options.analysis_options import AnalysisOptions
from hawkes_dist.options.cluster_options import ComputeOptions
from hawkes_dist.options.declaration import describes_options
from hawkes_dist.scan.dispatch import make_backend

MOST_ENTRIES = 50_000_000  # Σ over targets of (its parameters)²
_NUDGE = 1e-4


@describes_options(AnalysisOptions)
def standard_errors(
    model: Model,
    events: Events,
    *,
    level: float = AnalysisOptions.level,
    learned_decays: bool | None = None,
) -> pa.Table:
    """Standard errors and intervals, from the observed information.

    Edges at zero are held there, and the intervals do not allow for the choice of edges: one that
    barely passed a selection looks surer than it is.

    Parameters
    ----------
    model : Model
        A model that was fitted to `events`.
    events : Events
        Those events.
    learned_decays : bool, optional
        Whether the decays were fitted too. By default, as the model remembers.
    {options}

    Returns
    -------
    pyarrow.Table
        A row for each mu, non-zero alpha and gamma: parameter, source, target, kernel, estimate,
        std_error, lower and upper. An error is null where the data do not fix the value.
    """
    aligned = AlignedModel(_on_edges(model), events)
    quantile = NormalDist().inv_cdf((1 + probability("level", level)) / 2)
    at, nodes = aligned.at, aligned.nodes
    kernel, target, source = edge_parts(at)
    owner = np.r_[np.repeat(np.arange(nodes), at.mu.shape[1]), target]
    sizes = np.bincount(owner)
    _require_few(int(sizes @ sizes))
    if learned_decays is None:
        learned_decays = model._training is None or model._training.learned_decays
    learned = np.unique(kernel) if switch("learned_decays", learned_decays) else np.zeros(0, int)
    blocks, cross, hess_log_decay = _information(aligned, learned)
    # What is reported, as combinations of a target's parameters: its mean rate, and each edge.
    mean = aligned.base_exposure() / np.sum(events.ends - events.starts)
    variance = np.full(nodes + len(target), np.nan)
    leverage = np.zeros((nodes + len(target), len(learned)))
    values = np.r_[at.mu.ravel(), at.alpha]
    for p, (members, block) in enumerate(blocks_by_target(blocks, owner)):
        free, edges = values[members] != 0, members[len(mean) :] - at.mu.size
        inverse = _inverse(block[free][:, free])
        if inverse is None:
            continue
        wanted = np.vstack([np.r_[mean, np.zeros(len(edges))], np.eye(len(members))[len(mean) :]])[
            :, free
        ]
        rows, coupling = np.r_[p, nodes + edges], cross[:, members[free]]
        variance[rows] = np.sum(wanted @ inverse * wanted, axis=1)
        leverage[rows] = wanted @ inverse @ coupling.T
        hess_log_decay -= coupling @ inverse @ coupling.T
    log_decay_error, decays = np.full(len(at.gamma), np.nan), _inverse(hess_log_decay)
    if decays is not None:
        log_decay_error[learned] = np.sqrt(np.diagonal(decays))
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
        ratio = np.exp(quantile * log_decay_error)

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
            "std_error": pa.array(np.r_[error, model.gamma * log_decay_error], from_pandas=True),
            "lower": pa.array(
                np.r_[np.maximum(estimate - quantile * error, 0), model.gamma / ratio],
                from_pandas=True,
            ),
            "upper": pa.array(
                np.r_[estimate + quantile * error, model.gamma * ratio], from_pandas=True
            ),
        }
    )


def _on_edges(model: Model) -> Model:
    """A purely low-rank α is multiplied out, and its entries are taken to be free."""
    require_model(model)
    weights = model._weights()
    if weights.factors is None or len(weights):
        return model
    _require_few(weights.count_nonzero() ** 2 // weights.nodes)
    listed = copy(model)
    listed._alpha = weights.listed()
    return listed


def _require_few(entries: int) -> None:
    if entries > MOST_ENTRIES:
        raise InputError(
            "The model has too many edges for standard errors: "
            f"its targets' squared counts add up to {entries:,}, "
            f"and the limit is {MOST_ENTRIES:,}. Fit it with penalty=auto."
        )


def _information(
    aligned: AlignedModel, learned: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Minus the Hessian of log L: the targets' blocks, each learned log γ's row, and their corner.

    The rows are central differences of the exact gradient.
    """
    at, base_exposure, offspring = aligned.at, aligned.base_exposure(), aligned.offspring()
    kernel, _, source = edge_parts(at)
    backend = make_backend(aligned.shard, aligned.nodes, ComputeOptions(), "cpu")
    runner = PassRunner(backend, Communicator())

    def gradient(gamma: np.ndarray) -> np.ndarray:
        sums = runner.run(GradientPass(replace(at, gamma=gamma)))
        found = LogLikelihood(sums, at.mu, base_exposure, offspring)
        return np.r_[
            found.grad_mu().ravel(),
            found.grad_alpha(kernel * aligned.nodes + source),
            (gamma * found.grad_gamma())[learned],
        ]

    try:
        blocks = runner.run(CurvaturePass(at))
        rows = np.zeros((len(learned), at.mu.size + len(at.alpha) + len(learned)))
        for row, step in zip(rows, np.exp(_NUDGE * np.eye(len(at.gamma)))[learned], strict=True):
            row[:] = (gradient(at.gamma / step) - gradient(at.gamma * step)) / (2 * _NUDGE)
    finally:
        backend.close()
    cross, corner = np.split(rows, [rows.shape[1] - len(learned)], axis=1)
    return blocks, cross, (corner + corner.T) / 2


def _inverse(matrix: np.ndarray) -> np.ndarray | None:
    """None unless the matrix is soundly positive definite."""
    if not len(matrix) or not np.isfinite(matrix).all() or np.diagonal(matrix).min() <= 0:
        return None
    unit = np.diagonal(matrix) ** -0.5
    values, vectors = np.linalg.eigh(matrix * unit * unit[:, None])
    return None if values[0] < 1e-12 else (vectors / values) @ vectors.T * unit * unit[:, None]
