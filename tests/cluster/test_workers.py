"""Real actors on a private Ray."""

import numpy as np
import pytest

import hawkes_dist as hd
from hawkes_dist.analysis.evaluation import evaluate_on
from hawkes_dist.cluster.ray.runtime import Runtime
from hawkes_dist.cluster.session import Session
from hawkes_dist.experiments import workloads
from hawkes_dist.options.cluster_options import ClusterOptions, ComputeOptions
from tests.support.definition import assert_same, awkward, by_definition, evaluated, small_model
from tests.support.marked import catalogue
from tests.support.wider import seasonal

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", autouse=True)
def ray_stays_up():
    runtime = Runtime(None, in_job=False)
    yield
    runtime.release()


def hard_cuts():
    time = np.r_[np.arange(5), np.full(40, 7), 8, 9]  # one tie group covers most would-be cuts
    yield hd.Events.from_arrays(time, np.arange(47) % 3), small_model()
    yield hd.Events.from_arrays([1.0], [2], nodes=range(3), end=2), small_model()
    yield from map(awkward, range(8))


@pytest.mark.parametrize(
    ("workers", "backend"), [(2, "cpu"), (3, "cpu"), (5, "cpu"), (2, "triton")]
)
def test_any_number_of_workers_gives_one_answer(workers, backend, gpus):
    workers = min(workers, gpus) if gpus and backend == "triton" else workers
    with Session(
        ClusterOptions(workers=workers, compute=ComputeOptions(backend=backend))
    ) as session:
        for events, model in hard_cuts():
            session.hold(events)
            value, gradient = evaluate_on(session, events, model, True)
            found = value, gradient.mu, gradient.alpha, gradient.gamma
            assert_same(found, evaluated(events, model, backend="cpu"), model, 1e-11)
            assert_same(found, by_definition(events, model), model)


@pytest.mark.parametrize(
    "options",
    [
        {"kernels": 3},
        {
            "backend": "torch",
            "penalty": "auto",
            "baseline": hd.Baseline("periodic", period=24, bins=3),
        },
    ],
)
def test_a_fit_on_two_workers_is_the_fit_on_one(options, gpus):
    events, workers = workloads.make("districts", 8000)[0], min(2, gpus or 2)
    alone, together = hd.fit(events, **options), hd.fit(events, workers=workers, **options)
    assert together.workers == workers
    assert together.log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-6 * len(events))
    np.testing.assert_allclose(together.model.gamma, alone.model.gamma, rtol=1e-3)


def test_auto_on_two_workers_is_auto_on_one():
    events = seasonal()
    covariates = {"time": [0, 900, 1500], "node": [None, 0, 1], "on": [0, 1, 1]}
    alone, together = (hd.fit(events, auto=True, covariates=covariates, workers=n) for n in (1, 2))
    assert [t["tried"] for t in together.trials] == [t["tried"] for t in alone.trials]
    assert together.log_likelihood == pytest.approx(alone.log_likelihood, abs=0.01)
    for column in ("events", "worth"):
        found, expected = (hd.evidence(fit.model)[column] for fit in (together, alone))
        np.testing.assert_allclose(found, expected, rtol=0.01)


def test_etas_on_two_workers_is_etas_on_one():
    whole = catalogue()
    window = {"start": whole.time[12_000], "condition_on": "earlier"}  # past the first shard
    events = hd.Events.from_arrays(whole.time, mark=whole.mark, **window)
    alone, together = (hd.fit(events, kernel_shape="power_law", workers=n) for n in (1, 2))
    assert together.log_likelihood == pytest.approx(alone.log_likelihood, abs=0.01)
    assert together.model.power_law == pytest.approx(alone.model.power_law, rel=1e-3)


def test_the_private_ray_is_on_loopback():
    import ray

    assert [node["NodeManagerAddress"] for node in ray.nodes()] == ["127.0.0.1"]


def test_doctor(cli):
    printed = cli("doctor")
    assert "All checks passed" in printed and printed.count(" ok") >= 3 and "triton" in printed
