"""The limits on a search for edges."""

import numpy as np
import pytest

import hawkes_dist as hd
from hawkes_dist.events.events import shard_of
from hawkes_dist.options.cluster_options import ComputeOptions
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.dispatch import make_backend
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.search import Query
from tests.support.shards import (
    BACKENDS,
    device_for,
    interpreted_quickly,
)


@pytest.mark.parametrize("name", [*BACKENDS, "triton"])
@pytest.mark.slow
def test_a_limit_keeps_each_targets_best_and_says_so(name):
    alpha = np.zeros((1, 12, 12))
    alpha[0, 5, [2, 7]] = 0.6, 0.3
    model = hd.Model(np.full(12, 0.01), alpha, [1])
    events = hd.simulate(model, 20_000)
    at = Parameters(model.mu[:, None], np.zeros(0), model.gamma, Edges.none(12))
    backend = make_backend(shard_of(events), 12, ComputeOptions(backend=name), device_for(name))
    carry = State(*np.zeros((2, 1, 12)))
    backend.summarise(at.gamma)
    query = Query(20_000 / len(events), 20_000, least_gain=20 / len(events), max_lag=3)
    with interpreted_quickly():
        every, best = (backend.search(at, carry, query._replace(most_edges=n)) for n in (12, 2))
    assert (every.edges.tolist(), every.cut_off) == ([62, 65, 67], False)  # siblings make 5 to 5
    assert (best.edges.tolist(), best.cut_off) == ([62, 67], True)
