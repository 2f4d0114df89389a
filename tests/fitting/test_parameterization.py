from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import hawkes_dist as hd
from hawkes_dist.events.events import shard_of
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.objective import Problem
from hawkes_dist.fitting.parameterization import Parameterization
from hawkes_dist.fitting.setup.settings import settings_for
from hawkes_dist.fitting.stages import starts as start
from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.likelihood.runner import PassRunner
from hawkes_dist.options.cluster_options import ComputeOptions
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.scan.dispatch import make_backend
from tests.support.definition import small_model

BASELINES = [
    hd.Baseline(kind, period=7, bins=3, shared=shared)
    for kind in ("periodic", "fourier")
    for shared in (False, True)
]
COVARIATES = {"time": [0, 30, 60], "node": [None, 1, 2], "heat": [1, 3, -2]}


@cache
def simulated():
    return hd.simulate(small_model(), events=200)


@pytest.mark.parametrize(
    "options",
    [
        *({"baseline": baseline} for baseline in BASELINES),
        {"rank": 2},
        {"rank": 2, "penalty": hd.Penalty(l1=0.1, l2=0.2)},
        {"rank": 2, "penalty": hd.Penalty(l1=0.1, l2=0.2, diagonal=True)},
        {"rank": 1, "mask": [(0, 1), (1, 1), (2, 0)]},
        {"penalty": hd.Penalty(l1=0.1, l2=0.2, nuclear=0.3)},
        {"baseline": ["periodic:7:3", "fourier:20:1", "trend:3"], "covariates": COVARIATES},
        {"kernel_shape": "shared", "penalty": hd.Penalty(l1=0.1, l2=0.2)},
        {"kernel_shape": "shared", "rank": 2, "penalty": "auto", "shrinkage": 2},
        {"rank": 2, "penalty": "auto", "baseline": ["age:3"]},
    ],
)
def test_the_solvers_gradient_is_that_of_its_loss(options):
    shard, random = shard_of(simulated()), np.random.default_rng(0)
    runner = PassRunner(
        make_backend(shard, 3, ComputeOptions(backend="cpu"), "cpu"), Communicator()
    )
    problem = Problem(
        runner,
        EventStats.of(shard, 3, simulated().starts, simulated().ends),
        settings_for(simulated(), FitOptions(**options)),
    )
    parameterization = Parameterization.of(problem)
    edges = problem.every_edge(1 if problem.settings.shared else 2)
    iterate = start.cold(problem, np.array([2.0, 0.1]), edges)
    if problem.settings.select_edges:
        iterate = start.with_factors(problem, iterate, problem.totals)
    else:
        iterate = start.in_structure(problem, iterate)
    if iterate.spreads is not None:
        iterate = replace(iterate, spreads=iterate.spreads + 0.5)
    size = len(parameterization.vector(iterate))
    iterate = parameterization.moved(iterate, random.random(size))

    def loss(step):
        return parameterization.evaluate(parameterization.moved(iterate, step)).loss

    slopes = [(loss(h) - loss(-h)) / 2e-5 for h in 1e-5 * np.eye(size)]
    np.testing.assert_allclose(
        parameterization.gradient(parameterization.evaluate(iterate)), slopes, atol=1e-6
    )
