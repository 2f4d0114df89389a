"""From a solver's answer to the user's `Model`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkes_dist.components.background import count_free_rates
from hawkes_dist.components.power_law import law_at
from hawkes_dist.components.product_design import ProductDesign
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting import mark_scales
from hawkes_dist.fitting.results import Solution
from hawkes_dist.fitting.setup.settings import Settings
from hawkes_dist.model.baselines.watched import with_unwatched
from hawkes_dist.model.fields import ModelFields, Training, checked_fields
from hawkes_dist.model.model import Model
from hawkes_dist.model.weights import Weights
from hawkes_dist.scan import shared_delays


def fitted_model(
    solution: Solution, events: EventMetadata, stats: EventStats, settings: Settings
) -> Model:
    found, law = solution.at, settings.mark_law(stats)
    if law and found.marks and stats.scored_marks:
        law = mark_scales.law_of_scored(law, stats.scored_marks, found.marks.exponents)
        found = mark_scales.under(law, found)
    at = shared_delays.expanded(found)
    background = at.mu @ settings.basis.integrals(events.starts, events.ends)
    mu = np.maximum(background, 0) / stats.duration
    shape = None
    if settings.baseline is not None:
        shape = np.divide(at.mu, mu[:, None], out=np.zeros(at.mu.shape), where=mu[:, None] > 0)
        shape = with_unwatched(shape, settings.watched)
    training = Training(
        stats.totals,
        stats.duration,
        settings.learn_decays,
        _count_parameters(solution, settings),
        np.flatnonzero(~settings.watched).tolist(),
        solution.record.get("iterate.spreads", np.zeros(0)).tolist(),
    )
    fields = checked_fields(
        mu,
        Weights.of(at.edges.flat, at.alpha, len(at.gamma), stats.nodes, at.factors),
        at.gamma,
        events.nodes,
        clock=events._clock,
        baseline=settings.baseline,
        shape=shape,
        labelled=True,
        training=training,
    )
    if settings.product is not None:
        fields = _with_product(fields, settings.product, solution)
    if settings.power_law:
        gamma, x = solution.record["iterate.gamma"], solution.record["iterate.shares"]
        fields = replace(fields, _power_law=law_at(gamma, x, stats.horizon))
    if at.marks is not None:
        fields = replace(fields, mark_exponents=at.marks.exponents, _marks=law)
    return Model._of(replace(fields, _shares=found.shares, _beside_edges=settings.select_edges))


def _with_product(fields: ModelFields, design: ProductDesign, solution: Solution) -> ModelFields:
    """`fields.mu` has the mean rates. The model's is what its tables multiply."""
    shapes, covariates = solution.at.shapes, design.covariates
    assert shapes is not None
    tables, effects = design.exported(solution.record["iterate.shapes"], shapes.tables)
    whole = [*tables, covariates.table(effects)] if covariates else tables
    return replace(
        fields,
        mu=fields.mu * design.cells.durations.sum() / design.cells.integrals(whole),
        baseline=design.baseline,
        shape=tables,
        effects=dict(zip(covariates.names, effects.tolist(), strict=True)) if covariates else {},
        _covariates=covariates,
    )


def _count_parameters(solution: Solution, settings: Settings) -> int:
    """Those that were free and are off their bounds; of a smoothed shape, the effective number."""
    at = solution.at
    nodes, edges = len(at.mu), int(np.count_nonzero(at.alpha))
    return (
        count_free_rates(at.mu, settings.shared_shape)
        + settings.structure.count_parameters(edges, at.kernels, nodes)
        + (settings.low_rank.count_parameters(at.kernels, nodes) if settings.low_rank else 0)
        + len(solution.record["iterate.gamma"]) * settings.learn_decays
        + (1 if settings.power_law else len(at.gamma) - at.kernels)
        + (
            len(solution.record["iterate.marks"])
            if settings.marks and settings.marks.learned
            else 0
        )
        + round(sum(each.parameters for pair in solution.smoothings for each in pair))
        + (len(settings.product.units) if settings.product else 0)
    )
