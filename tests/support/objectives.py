"""A fit's objective in this process, for tests of the seams between components and solvers."""

import math

import hawkes_dist as hd
from hawkes_dist.events.events import shard_of
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.passes import Passes
from hawkes_dist.fitting.setup.settings import settings_for
from hawkes_dist.fitting.setup.starting_options import with_start_checked
from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.likelihood.runner import PassRunner
from hawkes_dist.options.cluster_options import ComputeOptions
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.dispatch import make_backend

NEVER = staticmethod(lambda *_: math.inf)  # as a solver's cost


def objective_of(events: hd.Events, **options) -> Objective:
    shard, nodes = shard_of(events), len(events.nodes)
    backend = make_backend(shard, nodes, ComputeOptions(backend="cpu"), "cpu")
    settings = settings_for(events, with_start_checked(FitOptions(**options)))
    passes = Passes(PassRunner(backend, Communicator()), HOST, settings.max_passes)
    return Objective.of(settings, EventStats.of(shard, events._observation), passes)


def search_for_edges(monkeypatch):
    """Later fits take any network to be wide."""
    monkeypatch.setattr("hawkes_dist.fitting.setup.settings.searches_for_edges", lambda *_: True)
