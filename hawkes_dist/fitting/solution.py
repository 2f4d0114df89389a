"""From the last iterate to a fit's answer."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace

import numpy as np

from hawkes_dist.components.component import Point, Shrunk
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.fitting.checkpoints import stored_names
from hawkes_dist.fitting.checkpoints.records import finished_record
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import Optimum, Solution, Stop
from hawkes_dist.fitting.setup.settings import Settings
from hawkes_dist.likelihood.log_likelihood import compensator
from hawkes_dist.model.fields import ModelFields, Training
from hawkes_dist.model.model import Model
from hawkes_dist.model.weights import Weights
from hawkes_dist.scan import shared_delays
from hawkes_dist.scan.backend import Parameters


def solution_at(objective: Objective, settings: Settings, best: Optimum) -> Solution:
    """On the leader, in one pass."""
    x, components = best.x, objective.components_of(best.x)[::-1]
    at = objective.parameters(x)
    for component in components:
        at = component.floored(x, at)
    if settings.is_unpenalised_mle and objective.splits_by_target(x) and not settings.wide:
        point = objective.evaluate_fully(x, at)
        bound = _optimality_bound(objective, point)
    else:
        point, bound = objective.evaluate(x, at), None
    shrunk = [each for each in point.components if isinstance(each, Shrunk)]
    smoothings = [smoothing for each in shrunk for smoothing in each.smoothings(point)]
    at = at.transferred(objective.scales.device.fetch)
    for component in components:
        at = component.normalised(x, at)
    parameters = sum(each.count_parameters(x, at) for each in components)
    parameters += sum(each.parameters for each in smoothings)
    fields = _plain_fields(objective, x, at, round(parameters))
    for component in components:
        fields = component.export(point, at, fields)
    return Solution(
        fields=fields,
        slices=at.slices,
        edges=int(np.count_nonzero(at.alpha)),
        loss=best.loss,
        log_likelihood=point.log_likelihood,
        gain_of_excitation=_gain_of_excitation(objective, point),
        stop=_stop(objective, settings, best.stop),
        passes=objective.passes.count,
        bound=bound,
        smoothings=smoothings,
        checkpoint_record=finished_record(stored_names.ANSWER_STAGE, best),
    )


def fitted_model(solution: Solution, events: EventMetadata) -> Model:
    """On the driver, which alone has the labels. Arrays that came through Ray are read-only."""
    own = deepcopy(solution.fields)
    return Model._of(replace(own, nodes=list(events.nodes), _clock=events._clock))


def _plain_fields(objective: Objective, x: Iterate, at: Parameters, parameters: int) -> ModelFields:
    """α and γ, before the components add the rest."""
    stats, at = x.scales.stats, shared_delays.expanded(at)
    unobserved = np.flatnonzero(~objective.background.observed).tolist()
    return ModelFields(
        mu=at.mu[:, 0],
        _alpha=Weights.of(at.edges.flat, at.alpha, len(at.gamma), stats.nodes, at.factors),
        gamma=at.gamma,
        nodes=[],
        baseline=None,
        shape=None,
        _labelled=True,
        _clock=Clock(None),
        _training=Training(
            stats.totals, stats.duration, objective.kernels.learned, parameters, unobserved, []
        ),
    )


def _gain_of_excitation(objective: Objective, point: Point) -> float:
    """Exact over constant rates, and otherwise an estimate."""
    stats = objective.scales.stats
    if point.at.basis is not None or point.at.shapes is not None:
        return float(
            sum(each.estimated_gain(point.x, point.at).sum() for each in point.excitations)
        )
    totals, durations = (
        stats.totals[stats.totals > 0],
        stats.observation.durations[stats.totals > 0],
    )
    return point.log_likelihood - float(
        totals @ np.log(totals / (durations + 1e-300)) - totals.sum()
    )


def _stop(objective: Objective, settings: Settings, stop: Stop) -> Stop:
    """The whole fit's, from that of its best stage."""
    if objective.passes.are_used_up and stop is not Stop.NOT_FINITE:
        return Stop.OUT_OF_PASSES
    searched = objective.passes.may_have_missed_edges or (settings.wide and settings.selects_edges)
    return Stop.SHORTLISTED if stop is Stop.CONVERGED and searched else stop


def _optimality_bound(objective: Objective, point: Point) -> float:
    """No μ and α ≥ 0 have a log L higher by more than this, with these decays.

    For one target with n events, let θ hold its rates and edges, g be the gradient of Σ log λ, and
    b that of the compensator. For any other θ', Jensen's inequality gives
    Σ log(λ'/λ) ≤ n·log(g·θ' / n), and g·θ' ≤ r·b·θ' with r = max_j g_j / b_j. So the gain is at
    most n·log(r·b·θ' / n) - b·θ' + b·θ. That is largest at b·θ' = n, where it is n·log r + ∫λ - n.
    """
    full, at, scales = point.full_gradient, point.at, objective.scales
    assert full is not None
    fetch, nodes, totals = scales.device.fetch, scales.nodes, scales.stats.totals
    exposure = point.exposure + 1e-300
    steepest = fetch(point.sums.grad_mu / scales.base_exposure).max(axis=1)
    if full.allowed is None:
        ratios = full.gain.reshape(-1, nodes, nodes) / scales.groups.dense(exposure)
        steepest = np.maximum(steepest, fetch(scales.xp.amax(ratios, (0, 2))))
    else:
        every = objective.allowed.every(len(at.gamma))
        np.maximum.at(
            steepest, fetch(every.target), fetch(full.gain / exposure[scales.groups.columns(every)])
        )
    offspring = point.likelihood.offspring
    integral = float(compensator(at.mu, scales.base_exposure, offspring, point.exposure))
    busy = totals > 0
    return max(0.0, float(totals[busy] @ np.log(steepest[busy]) + integral - scales.events))
