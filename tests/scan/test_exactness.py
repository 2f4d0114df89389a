from itertools import product
from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import hawkes_dist as hd
from hawkes_dist.events.events import shard_of
from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.likelihood.operations import CurvaturePass, GradientPass
from hawkes_dist.likelihood.runner import PassRunner
from hawkes_dist.model import alignment
from hawkes_dist.options.cluster_options import ComputeOptions
from hawkes_dist.scan.carry import Summary
from hawkes_dist.scan.cpu.strategy import Sweep, SweepChooser
from hawkes_dist.scan.dispatch import make_backend
from tests.support.definition import (
    assert_same,
    awkward,
    by_definition,
    evaluated,
    leaves,
    log_likelihood,
)
from tests.support.shards import (
    BACKENDS,
    device_for,
    for_examples,
    interpreted_quickly,
    routed,
    summed,
)

SEEDS, BATCHES = st.integers(0, 2**32), st.sampled_from([None, 1, 3, 17, 64])


def forced(sweep):
    return mock.patch.object(SweepChooser, "choose", return_value=sweep)


def check(events, model, **options):
    expected = by_definition(events, model)
    assert_same(evaluated(events, model, **options), expected, model)
    with hd.Likelihood(events, **options) as likelihood:
        assert likelihood.value(model) == pytest.approx(expected[0], rel=1e-9)


@pytest.mark.parametrize("sweep", [Sweep.DENSE, Sweep.BY_TARGET])
@settings(max_examples=150)
@given(SEEDS, BATCHES, st.integers(1, 5))
def test_cpu_matches_the_definition(sweep, seed, batch_size, threads):
    with forced(sweep):
        check(*awkward(seed), backend="cpu", batch_size=batch_size, threads=threads)


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([None, 500]))
def test_snapshots_of_many_nodes_match_the_definition(seed, batch_size):
    with forced(Sweep.BY_TARGET):
        check(*awkward(seed, most=1200, nodes=131), backend="cpu", batch_size=batch_size, threads=2)


@settings(max_examples=60)
@given(SEEDS, st.sampled_from([None, 9, 64]))
def test_torch_matches_the_definition(seed, batch_size):
    with routed(seed):
        check(*awkward(seed, most=300), backend="torch", batch_size=batch_size)


@pytest.mark.parametrize("route", range(3))
@settings(max_examples=4)
@given(SEEDS, st.sampled_from([None, 50]))
def test_triton_matches_the_definition(route, seed, batch_size):
    with routed(route), interpreted_quickly():
        check(*awkward(seed, most=90), backend="triton", batch_size=batch_size)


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


@pytest.mark.parametrize(
    ("backend", "sweep"), [*(("cpu", sweep) for sweep in Sweep), ("torch", None), ("triton", None)]
)
def test_edges_alone_give_their_gradient_and_curvature(backend, sweep):
    @for_examples(backend, 25, SEEDS, BATCHES if backend == "cpu" else st.sampled_from([None, 20]))
    def check(seed, batch_size):
        check_curvature(backend, sweep, seed, batch_size)


def check_curvature(backend, sweep, seed, batch_size):
    events, model = awkward(seed, most=60)
    at = alignment.on_nonzero_edges(alignment.parameters_on(model, events._clock, (0, 0)))
    nodes = len(model.mu)
    compute = ComputeOptions(backend=backend, batch_size=batch_size, threads=2)
    runner = PassRunner(
        make_backend(shard_of(events), nodes, compute, device_for(backend)), Communicator()
    )
    with forced(sweep), routed(seed):
        sums, squares = (runner.run(operation(at)) for operation in (GradientPass, CurvaturePass))
    mu, alpha, gamma = leaves(model)

    def value(theta):
        dense = torch.zeros(alpha.numel(), dtype=torch.float64).index_put(
            (torch.tensor(at.edges),), theta[nodes:]
        )
        return log_likelihood(events, theta[:nodes], dense.view_as(alpha), gamma)

    theta = torch.cat([mu, torch.tensor(at.alpha)]).detach()
    exposure = np.broadcast_to(np.asarray(sums.exposure)[:, None], alpha.shape).ravel()[at.edges]
    pull = torch.func.grad(value)(theta)[nodes:].detach().numpy() + exposure
    np.testing.assert_allclose(np.asarray(sums.grad_alpha), pull, rtol=1e-9, atol=1e-12)
    hessian = -torch.func.hessian(value)(theta).detach().numpy()
    owner = np.r_[range(nodes), at.edges // nodes % nodes]
    expected = np.concatenate([hessian[owner == p][:, owner == p].ravel() for p in range(nodes)])
    np.testing.assert_allclose(np.asarray(squares), expected, rtol=1e-9, atol=1e-250)


@pytest.mark.parametrize("backend", BACKENDS)
def test_shards_joined_by_their_carries_add_up_to_the_whole(backend):
    @for_examples(backend, 40, SEEDS, st.integers(2, 9 if backend != "triton" else 3))
    def check(seed, parts):
        events, model = awkward(seed)
        at = alignment.parameters_on(model, events._clock, (0, 0))
        with routed(seed):
            split, whole = summed(events, at, parts, backend), summed(events, at, 1)
        for name in ("log_sum", "grad_mu", "grad_alpha", "exposure"):
            np.testing.assert_allclose(getattr(split, name), getattr(whole, name), 1e-11, 1e-13)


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
