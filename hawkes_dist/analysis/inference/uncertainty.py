"""Standard errors from the observed information."""

from __future__ import annotations

from copy import copy
from statistics import NormalDist

import numpy as np
import pyarrow as pa

from hawkes_dist.analysis import alignment
from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.inference.shared_parameters import (
    LEAST_SHARE,
    Directions,
    Effects,
    Estimates,
    LogDecays,
    LogShares,
    MarkExponents,
    PowerLawShape,
)
from hawkes_dist.analysis.inference.totals import PairErrors, TargetErrors, radius_interval
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import InputError, probability, switch, warn
from hawkes_dist.events.events import Events, require_events
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.likelihood.log_likelihood import LogLikelihood
from hawkes_dist.likelihood.operations import (
    CurvaturePass,
    GradientPass,
    blocks_by_target,
)
from hawkes_dist.model.baselines.product_rates import rates_of
from hawkes_dist.model.model import Model, require_model
from hawkes_dist.options.analysis_options import AnalysisOptions
from hawkes_dist.options.declaration import describes_options
from hawkes_dist.scan.backend import Parameters

MOST_ENTRIES = 50_000_000  # Σ over targets of (its parameters)²
_NUDGE = 1e-4  # a central difference errs by its square, and by rounding over it


@describes_options(AnalysisOptions)
def standard_errors(
    model: Model,
    events: Events,
    *,
    level: float = AnalysisOptions.level,
    learned_decays: bool | None = None,
    totals: bool = False,
) -> pa.Table:
    """Standard errors and intervals, from the observed information.

    Edges at zero are held there, and the intervals do not allow for the choice of edges: one that
    barely passed a selection looks surer than it is. A low-rank part beside edges is held too, and
    so are any `components`, and a product baseline's shapes, except as far as those can stand in
    for a covariate.

    Parameters
    ----------
    model : Model
        A model that was fitted to `events`.
    events : Events
        Those events.
    learned_decays : bool, optional
        Whether the decays were fitted too. By default, as the model remembers.
    totals : bool, default False
        Add a row `alpha_total` for each pair of nodes, which is its α over all the kernels; and a
        row `spectral_radius`.
    {options}

    Returns
    -------
    pyarrow.Table
        A row for each mu, non-zero alpha and gamma: parameter, source, target, kernel, estimate,
        std_error, lower and upper. An error is null where the data do not fix the value.
        With a shared kernel shape, an edge has one row and each kernel has a `share`. A covariate
        has a row such as `effect of holiday`, and a mark's exponent is `a`. A power law has
        `c` and `p` in place of the decays, and each edge's `K`.
    """
    require_events(events)
    with Session.here() as session:
        return errors_of(model, events, session, level, learned_decays, switch("totals", totals))


def errors_of(
    model: Model,
    events: EventMetadata,
    session: Session,
    level: float = AnalysisOptions.level,
    learned_decays: bool | None = None,
    totals: bool = False,
) -> pa.Table:
    analysis = Analysis(_on_edges(model), events, session)
    aligned, quantile = (
        analysis.aligned,
        NormalDist().inv_cdf((1 + probability("level", level)) / 2),
    )
    at, nodes = aligned.folded, aligned.nodes
    kernel, target, source = at.edges.kernel, at.edges.target, at.edges.source
    owner = np.r_[np.repeat(np.arange(nodes), at.mu.shape[1]), target]
    sizes = np.bincount(owner)
    _require_few(int(sizes @ sizes))
    groups = _directions(analysis, learned_decays)
    blocks, cross, corner = _information(analysis, groups)
    # What is reported, as combinations of a target's parameters: its mean rate, and each edge.
    windows = aligned.observation.of_sequences
    mean = np.ones(1) if at.shapes else aligned.base.exposure(windows) / events._duration
    variance = np.full(nodes + len(target), np.nan)
    leverage = np.zeros((nodes + len(target), len(corner)))
    values = np.r_[at.mu.ravel(), at.alpha]
    pair, by_pair = np.unique(at.edges.pair, return_inverse=True)[1], []
    for p, (members, block) in enumerate(blocks_by_target(blocks, owner)):
        free, edges = values[members] != 0, members[len(mean) :] - at.mu.size
        inverse = _inverse(block[free][:, free])
        if inverse is None:
            continue
        wanted = np.vstack([np.r_[mean, np.zeros(len(edges))], np.eye(len(members))[len(mean) :]])
        rows, coupling, wanted = np.r_[p, nodes + edges], cross[:, members[free]], wanted[:, free]
        variance[rows] = np.sum(wanted @ inverse * wanted, axis=1)
        leverage[rows] = wanted @ inverse @ coupling.T
        corner -= coupling @ inverse @ coupling.T
        if totals:
            among = wanted[1:] @ inverse @ wanted[1:].T
            by_pair.append(TargetErrors.of(pair[edges], among, leverage[rows[1:]]))
    covariance = _covariance(corner, groups[0].size)
    variance += np.sum(leverage @ covariance * leverage, axis=1)
    error = _roots(variance)
    error[:nodes] /= alignment.rate_scale(model, events._clock)
    estimate, blank = np.r_[model.mu, at.alpha], np.full(nodes, -1)
    own = {
        "parameter": np.repeat(["mu", "alpha"], [nodes, len(target)]),
        "source": np.r_[blank, source],
        "target": np.r_[np.arange(nodes), target],
        "kernel": np.r_[blank, kernel if at.shares is None else kernel - 1],
        "estimate": estimate,
        "std_error": error,
        "lower": np.maximum(estimate - quantile * error, 0),
        "upper": estimate + quantile * error,
    }
    parts, first = [own], 0
    if model.power_law is not None:
        edges = {name: column[nodes:] for name, column in own.items()}
        parts.append(_productivity(edges, leverage[nodes:], covariance, groups, quantile))
    for group in groups:
        some = slice(first, first + group.size)
        first += group.size
        parts.append(_rows(group.estimates(), covariance[some, some], quantile))
    if totals:
        errors = PairErrors(pair.max(initial=-1) + 1, by_pair, covariance)
        parts += _totals(analysis.model, errors, level)
    return _table(parts, analysis.labels)


def _totals(model: Model, errors: PairErrors, level: float) -> list[dict[str, np.ndarray]]:
    pairs, quantile = model._counted().pairs(), NormalDist().inv_cdf((1 + level) / 2)
    error, none = _roots(errors.variances()), np.full(1, -1)
    each = {
        "parameter": np.full(len(error), "alpha_total"),
        "source": pairs.source,
        "target": pairs.target,
        "kernel": np.full(len(error), -1),
        "estimate": pairs.weight,
        "std_error": error,
        "lower": np.maximum(pairs.weight - quantile * error, 0),
        "upper": pairs.weight + quantile * error,
    }
    figures = np.array(radius_interval(pairs, errors, level))[:, None]
    columns = np.array(["spectral_radius"]), none, none, none, *figures
    return [each, dict(zip(each, columns, strict=True))]


def _productivity(
    edges: dict[str, np.ndarray],
    leverage: np.ndarray,
    covariance: np.ndarray,
    groups: list[Directions],
    quantile: float,
) -> dict[str, np.ndarray]:
    """Each edge's K, which is its α times a function of the shared parameters.

    When those move by d, the best α moves by -leverage·d. That is their covariance with it.
    """
    logs, slopes = zip(*(group.log_productivity() for group in groups), strict=True)
    alpha, slope = edges["estimate"], np.concatenate(slopes)
    variance = (edges["std_error"] / alpha) ** 2 + slope @ covariance @ slope
    error = _roots(variance - 2 * leverage @ covariance @ slope / alpha)
    with np.errstate(over="ignore"):
        value, ratio = alpha * np.exp(sum(logs)), np.exp(quantile * error)
    found = {
        "estimate": value,
        "std_error": value * error,
        "lower": value / ratio,
        "upper": value * ratio,
    }
    return edges | found | {"parameter": np.full(len(alpha), "K")}


def _directions(analysis: Analysis, learned_decays: bool | None) -> list[Directions]:
    """The decays come first."""
    model, at = analysis.model, analysis.aligned.folded
    if learned_decays is None:
        learned_decays = model._training is None or model._training.learned_decays
    used = (
        np.unique(at.edges.kernel) if at.shares is None else np.flatnonzero(at.shares > LEAST_SHARE)
    )
    groups: list[Directions] = [
        LogDecays(model, used if switch("learned_decays", learned_decays) else used[:0])
    ]
    if model._power_law is not None and at.shares is not None:
        scale = alignment.rate_scale(model, analysis.events._clock)
        groups = [PowerLawShape(model._power_law, scale, bool(learned_decays))]
    elif at.shares is not None:
        groups.append(LogShares(at.shares))
    if model._marks is not None and at.marks is not None:
        groups.append(MarkExponents(model._marks, at.marks.exponents))
    if model._covariates is not None:
        groups.append(Effects(analysis))
    return groups


def _covariance(information: np.ndarray, decays: int) -> np.ndarray:
    """Of the shared parameters. It is 0 for any that have to be held."""
    covariance = np.zeros(information.shape)
    for first in (0, decays):
        if (inverse := _inverse(information[first:, first:])) is not None:
            covariance[first:, first:] = inverse
            break
    if decays and not covariance[0, 0]:
        warn(
            "The model is not at a maximum in its decays, so these errors treat them as known. "
            "Refit it to these events."
        )
    return covariance


def _roots(variance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.where(variance > 0, variance, np.nan))


def _rows(found: Estimates, covariance: np.ndarray, quantile: float) -> dict[str, np.ndarray]:
    error = _roots(np.sum(found.jacobian @ covariance * found.jacobian, axis=1))
    reach, blank = quantile * error * np.array([[-1], [1]]), np.full(len(error), -1)
    with np.errstate(over="ignore"):
        lower, upper = (
            found.values * np.exp(reach / found.values) if found.in_logs else found.values + reach
        )
    return {
        "parameter": np.array(found.names),
        "source": blank,
        "target": blank,
        "kernel": found.kernels,
        "estimate": found.values,
        "std_error": error,
        "lower": lower,
        "upper": upper,
    }


def _table(parts: list[dict[str, np.ndarray]], labels: pa.Array) -> pa.Table:
    """-1 and NaN become null."""
    columns = {}
    for name in parts[0]:
        values = np.concatenate([part[name] for part in parts])
        column = pa.array(
            values, mask=values < 0 if values.dtype.kind == "i" else None, from_pandas=True
        )
        columns[name] = labels.take(column) if name in ("source", "target") else column
    return pa.table(columns)


def _on_edges(model: Model) -> Model:
    """A purely low-rank α is multiplied out, and its entries are taken to be free."""
    require_model(model)
    weights = model._weights()
    if not model._is_purely_low_rank():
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
    analysis: Analysis, groups: list[Directions]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Minus the Hessian of log L: the targets' blocks, each direction's row, and their corner.

    The rows are central differences of the exact gradient.
    """
    from scipy.linalg import block_diag

    aligned, at = analysis.aligned, analysis.aligned.folded
    offspring, columns = aligned.groups.offspring(at), aligned.groups.columns(at.edges)

    def gradient(point: Parameters) -> np.ndarray:
        sums, base = analysis.evaluate(GradientPass(point)), rates_of(point)
        shares = np.eye(at.slices) if point.shares is None else point.shares[None]
        found = LogLikelihood(sums, at.mu, base.exposure(aligned.observation), shares.T @ offspring)
        in_alpha = sums.grad_alpha - (shares @ sums.exposure).ravel()[columns]
        return np.concatenate(
            [found.grad_mu().ravel(), in_alpha, *(g.slopes(point, found) for g in groups)]
        )

    blocks = analysis.evaluate(CurvaturePass(at))
    rows = [
        (gradient(group.moved(at, -step)) - gradient(group.moved(at, step))) / (2 * _NUDGE)
        for group in groups
        for step in _NUDGE * np.eye(group.size)
    ]
    own = at.mu.size + len(at.alpha)
    cross, corner = np.split(np.reshape(rows, (len(rows), own + len(rows))), [own], axis=1)
    return (
        blocks,
        cross,
        (corner + corner.T) / 2 + block_diag(*(g.prior_curvature() for g in groups)),
    )


def _inverse(matrix: np.ndarray) -> np.ndarray | None:
    """None unless the matrix is soundly positive definite."""
    if not len(matrix) or not np.isfinite(matrix).all() or np.diagonal(matrix).min() <= 0:
        return None
    unit = np.diagonal(matrix) ** -0.5
    values, vectors = np.linalg.eigh(matrix * unit * unit[:, None])
    return None if values[0] < 1e-12 else (vectors / values) @ vectors.T * unit * unit[:, None]
