from itertools import product
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hawkes_dist as hd
from hawkes_dist.scan.carry import Summary
from hawkes_dist.scan.cpu.strategy import Sweep, SweepChooser
from tests.support.definition import (
    assert_same,
    awkward,
    by_definition,
    evaluated,
)
from tests.support.shards import (
    BACKENDS,
    for_examples,
    routed,
)

SEEDS, BATCHES = st.integers(0, 2**32), st.sampled_from([None, 1, 3, 17, 64])


def forced(sweep):
    return mock.patch.object(SweepChooser, "choose", return_value=sweep)


def check(events, model, **options):
    expected = by_definition(events, model)
    assert_same(evaluated(events, model, **options), expected, model)
    with hd.Likelihood(events, **options) as likelihood:
        assert likelihood.value(model) == pytest.approx(expected[0], rel=1e-9)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_likelihood_matches_the_definition(backend):
    @for_examples(backend, 60, SEEDS, BATCHES if backend == "cpu" else st.none(), st.integers(1, 5))
    def check_one(seed, batch_size, threads):
        check(*awkward(seed, most=90), backend=backend, batch_size=batch_size, threads=threads)


@pytest.mark.parametrize("backend", ["torch", "triton"])
def test_wide_chunks_and_a_scan_of_several_levels(backend, monkeypatch):
    monkeypatch.setattr("hawkes_dist.scan.gpu.dense.chunks_triton.GROUP", 2)
    random = np.random.default_rng(0)
    events = hd.Events.from_arrays(
        random.integers(200, size=400), random.integers(300, size=400), nodes=range(300)
    )
    model = hd.Model(np.full(300, 0.01), random.random((1, 300, 300)) / 300, [0.05])
    with routed(0):
        check(events, model, backend=backend)


@pytest.mark.parametrize("backend", ["torch", "triton"])
@pytest.mark.parametrize("route", [0, 1])
def test_float32_keeps_unix_times(backend, route):
    random = np.random.default_rng(1)
    events = hd.Events.from_arrays(1.7e9 + random.random(120), random.integers(3, size=120))
    model = hd.Model([20, 20, 20], random.random((2, 3, 3)) / 6, [200, 3])
    with routed(route):
        found = evaluated(events, model, backend=backend, precision="float32")
    expected = by_definition(events, model)
    assert_same(found, expected, model, 1e-5)
    assert found[0] != expected[0]


@pytest.mark.parametrize(
    ("backend", "sweep"),
    [("cpu", Sweep.DENSE), ("cpu", Sweep.BY_TARGET), *product(["torch", "triton"], [0, 1])],
)
def test_an_ancient_parent_counts_when_there_is_no_base_rate(backend, sweep):
    time = np.r_[0, np.linspace(1, 590, 200), 600]
    events = hd.Events.from_arrays(time, np.r_[0, np.full(200, 2), 1])
    alpha = np.zeros((1, 3, 3))
    alpha[0, 1, 0] = 0.5
    choice = forced(sweep) if backend == "cpu" else routed(sweep)
    with choice, hd.Likelihood(events, backend=backend) as likelihood:
        value = likelihood.value(hd.Model([1, 0, 1], alpha, [1]))
    assert value == pytest.approx(np.log(0.5) - 600 - 2 * 600 - 0.5, rel=1e-13)


@given(SEEDS)
def test_the_operator_is_associative(seed):
    random = np.random.default_rng(seed)
    a, b, c = (
        Summary(
            random.random((2, 1)) * random.integers(2), random.random(), *random.random((2, 2, 3))
        )
        for _ in range(3)
    )
    for left, right in zip(a.then(b).then(c), a.then(b.then(c)), strict=True):
        np.testing.assert_allclose(left, right, rtol=1e-14)


def test_the_value_and_gradient_agree_with_tick():
    pytest.importorskip("tick.hawkes")
    from hawkes_dist.experiments import workloads
    from scripts.benchmarks import peers

    drawn, truth = workloads.make("districts", 5000)
    events = hd.Events.from_arrays(np.ceil(drawn.time * 20) / 20, drawn.node, start=0)
    model = workloads.dense(truth)
    for theirs, ours in zip(
        peers.tick_pass(events, model, 1)(), evaluated(events, model), strict=False
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
