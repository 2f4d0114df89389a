"""Whether a fit's spectral radius depends on its number of kernels."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import recorded_warnings
from hawkes_dist.fitting.driver import Driver
from hawkes_dist.fitting.plan import trial_plan_on_same_edges
from hawkes_dist.fitting.results import Checkpoint
from hawkes_dist.fitting.setup.settings import settings_for
from hawkes_dist.fitting.setup.starting_options import MOST_KERNELS
from hawkes_dist.fitting.solution import fitted_model
from hawkes_dist.fitting.stages.methods import ROUGH_START
from hawkes_dist.model.model import Model
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.record.check import RecordCheck

_MOST_EVENTS, _MOST_EDGES = 1_000_000, 5000  # for which a rough refit takes seconds


def radius_with_one_more(
    session: Session, record: RecordCheck, options: FitOptions, model: Model, log_likelihood: float
) -> float | None:
    """From a rough refit of the same edges, if that is quick and fits better."""
    events, kernels = record.events, len(model.gamma) + 1
    is_quick = len(events) <= _MOST_EVENTS and len(model._weights()) <= _MOST_EDGES
    is_tied_to_kernels = options.mask is not None or np.size(options.mark_exponent) > 1
    is_chosen = options.needs_trials or model._power_law
    is_open = options.learn_decays and options.method != "adam" and kernels <= MOST_KERNELS
    if is_tied_to_kernels or is_chosen or not (is_quick and is_open):
        return None
    rough = max(options.tolerance, ROUGH_START)
    more = replace(options, kernels=kernels, decays=None, warm_start=model, tolerance=rough)
    with recorded_warnings():
        plan = trial_plan_on_same_edges(more, settings_for(events, more))
    session.hold(events)
    solution = Driver(session, record.stats, plan, Checkpoint(), math.inf, None).run(lambda _: None)
    price = math.log(len(events)) + solution.edges / solution.slices  # its decay, and its edges
    is_better = solution.log_likelihood > log_likelihood + price
    return fitted_model(solution, events).spectral_radius if is_better else None
