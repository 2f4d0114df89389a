"""Networks too wide for anything of size M²."""

import tracemalloc

import numpy as np
import pyarrow.parquet as pq
import pytest

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.recovery import errors
from hawkes_dist.fitting.setup.memory import memory_needed
from hawkes_dist.options.fit_options import FitOptions
from tests.support.objectives import search_for_edges
from tests.support.processes import summary

pytestmark = pytest.mark.filterwarnings("ignore::hawkes_dist.FitWarning")


@pytest.fixture
def searching(monkeypatch):
    return lambda: search_for_edges(monkeypatch)


@pytest.mark.parametrize("options", [{}, {"penalty": hd.Penalty(l1=1e-3)}], ids=["plain", "l1"])
def test_an_exact_search_reaches_the_dense_optimum(searching, options):
    truth = workloads.wide(140, np.random.default_rng(0))
    events = workloads.in_sequences(truth, 400, 20.0)
    options = {"decays": [1.0], "learn_decays": False, "tolerance": 1e-10, **options}
    dense = hd.fit(events, **options)
    searching()
    searched = hd.fit(events, **options)
    assert searched.log_likelihood == pytest.approx(dense.log_likelihood, abs=0.02)
    assert searched.converged and searched.optimality_bound is None


@pytest.fixture(scope="module")
def network():
    return workloads.wide_sequences(400)


def test_selection_by_search_finds_the_graph_and_says_that_it_searched(searching, network):
    events, truth = network
    dense = hd.fit(events, penalty="auto")
    searching()
    searched = hd.fit(events, penalty="auto")
    assert errors(searched.model, truth)["F1"] > 0.97
    assert errors(searched.model, dense.model)["F1"] > 0.995
    assert searched.converged and "approximate" in searched.message
    assert "approximate" not in dense.message


@pytest.mark.parametrize("kind", ["periodic", "fourier"])
def test_selection_by_search_with_a_shared_baseline(searching, kind):
    truth = workloads.wide(60, np.random.default_rng(0))
    cycle = hd.Baseline("fourier", period=500, harmonics=1)
    events = hd.simulate(
        hd.Model(truth.mu, truth.alpha, [1], baseline=cycle, shape=[1, 0.8, 0]), events=15_000
    )
    searching()
    fit = hd.fit(
        events, penalty="auto", baseline=hd.Baseline(kind, period=500, shared=True, bins=8)
    )
    assert errors(fit.model, truth)["F1"] > 0.97


@pytest.mark.slow
def test_a_search_that_was_cut_off_resumes_to_the_same_graph(searching, network, cli):
    searching()
    pq.write_table(network[0].to_table(), "e.parquet")
    words = (
        "fit",
        "e.parquet",
        "data.sequence=sequence",
        "data.start=0",
        "data.end=50",
        "penalty=auto",
        "report=false",
    )
    cli(*words, "out=whole")
    cli(*words, "out=cut", "solver.max_passes=14")
    assert "Resuming from pass" in cli(*words, "out=cut", "resume=true")
    assert summary("cut")["log_likelihood"] == pytest.approx(summary("whole")["log_likelihood"])
    resumed, whole = (hd.Model.load(run).alpha for run in ("cut", "whole"))
    np.testing.assert_array_equal(resumed > 0, whole > 0)
    np.testing.assert_allclose(resumed, whole, atol=1e-3)


@pytest.mark.slow
def test_nothing_of_size_m_squared_is_made_from_fit_to_report(tmp_path):
    """One byte for each pair of these nodes would be 900 MB."""
    truth = workloads.wide(30_000, np.random.default_rng(0))
    events = hd.simulate(truth, events=60_000)
    tracemalloc.start()
    try:
        chosen = hd.fit(events, penalty="auto", max_passes=12)
        fit = hd.fit(events, mask=truth.edges(), warm_start=chosen.model, max_passes=12)
        fit.model.save(tmp_path / "model")
        model = hd.Model.load(tmp_path / "model")
        with hd.Likelihood(events) as likelihood:
            assert likelihood.value(model) == pytest.approx(fit.log_likelihood)
        assert hd.score(model, events).log_likelihood == pytest.approx(fit.log_likelihood)
        assert len(hd.attribute(model, events)) == len(hd.residuals(model, events)) == len(events)
        assert len(hd.forecast(model, events, 1)) == len(model.influence()) == 30_000
        assert len(hd.figures(fit, events)) == 10
        low = hd.fit(events, rank=2, max_passes=12)
        assert len(hd.figures(low, events)) == 10 and len(hd.simulate(low.model, events=99)) == 99
        assert tracemalloc.get_traced_memory()[1] < 400e6
    finally:
        tracemalloc.stop()


def test_a_dense_answer_is_in_the_estimate_of_memory_but_never_refuses_a_fit(monkeypatch):
    events = hd.Events.from_arrays([1, 2, 3], [0, 1, 0], nodes=range(300))
    options = {"solver": "adam", "epochs": 1}
    with_report = memory_needed(events, FitOptions(**options))
    monkeypatch.setattr("hawkes_dist.machine.memory", lambda: with_report - 50 * 300**2)
    assert len(hd.fit(events, **options).model.mu) == 300
    monkeypatch.setattr("hawkes_dist.machine.memory", lambda: with_report - 150 * 300**2)
    with pytest.raises(hd.InputError, match="300 nodes need about"):
        hd.fit(events, **options)


def test_the_model_is_saved_before_anything_that_could_fail(cli, tmp_path, monkeypatch):
    def exhausted(*_):
        raise hd.InputError("out of memory")

    monkeypatch.setattr("hawkes_dist.fitting.api.warnings_for", exhausted)
    (tmp_path / "e.csv").write_text("time\n1\n2\n2.1\n7\n")
    cli("fit", "e.csv", "out=run", code=2)
    assert hd.Model.load("run").mu[0] > 0
