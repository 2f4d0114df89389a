"""The cycles and trend of each node's base rate, among the candidates that `auto` has."""

from __future__ import annotations

import math

import numpy as np

from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import recorded_warnings
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.auto.factor_candidates import candidate_factors
from hawkes_dist.fitting.driver import Driver
from hawkes_dist.fitting.plan import full_plan
from hawkes_dist.fitting.results import Checkpoint
from hawkes_dist.fitting.setup.masks import Mask
from hawkes_dist.fitting.setup.settings import settings_for
from hawkes_dist.fitting.setup.starting_options import with_start_checked
from hawkes_dist.fitting.solution import fitted_model
from hawkes_dist.model.baselines.rates import BaseRates
from hawkes_dist.options.fit_options import FitOptions

_OWN_CYCLES = 4  # the busiest nodes, whose own events are searched for a cycle
_ROUGH = 1e-3  # the tolerance per event. Each target's regression fits the level again.


def base_rates(
    session: Session, events: EventMetadata, stats: EventStats
) -> tuple[BaseRates, np.ndarray]:
    """With each node's integral. They are fitted beside self-excitation, or else its slow swings
    would pass for a trend. Smoothing flattens a factor that the events do not show."""
    nodes = len(events.nodes)
    names = candidate_factors(
        session, events, stats, np.argsort(-stats.totals)[:_OWN_CYCLES].tolist()
    )
    own = Mask.of(np.arange(nodes) * (nodes + 1), nodes, by_kernel=False)
    options = with_start_checked(FitOptions(baseline=names, mask=own, tolerance=_ROUGH))
    with recorded_warnings():  # they are about options that the user has not given
        plan = full_plan(options, settings_for(events, options))
        solution = Driver(session, stats, plan, Checkpoint(), math.inf, None).run(lambda _: None)
        aligned = AlignedModel(fitted_model(solution, events), events)
    return aligned.base, (aligned.at.mu * aligned.base_exposure()).sum(axis=1)
