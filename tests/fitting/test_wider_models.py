"""Fits of products, covariates, shared shapes, and edges beside a low rank, on simulated truth."""

from functools import cache

import numpy as np
import pytest
import torch

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from tests.support.definition import log_likelihood, small_model
from tests.support.wider import shared_events, sparse_plus_low_rank

HOURS = (np.arange(24) + 0.5) * 2 * np.pi / 24
DAY = 1 + 0.6 * np.sin(HOURS + np.array([[0], [0], [1.5]]))
TREND = np.linspace(0.5, 1.5, 8)


def with_covariates(seed, days=200):
    random = np.random.default_rng(seed)
    table = {
        "time": 24 * np.arange(days),
        "holiday": random.random(days) < 0.15,
        "heat": 15 + np.linspace(0, 8, days) + random.normal(0, 2, days),
    }
    truth = small_model(
        unit="hour",
        baseline=["hour_of_day", hd.Baseline("trend", cuts=24 * days / 8 * np.arange(1, 8))],
        shape=[DAY, TREND],
        covariates=table,
        effects={"holiday": -0.5, "heat": 0.03},
    )
    return hd.simulate(truth, 24.0 * days, seed), truth, table


@cache
def product_fit():
    events, truth, table = with_covariates(0, 600)
    return events, truth, hd.fit(events, baseline=["hour_of_day", "trend:8"], covariates=table)


def test_a_product_with_covariates_is_recovered():
    events, truth, fit = product_fit()
    model = fit.model
    assert fit.converged and fit.log_likelihood > hd.score(truth, events).log_likelihood
    assert hd.score(model, events).log_likelihood == pytest.approx(fit.log_likelihood, rel=1e-11)
    np.testing.assert_allclose(model.alpha, truth.alpha, atol=0.025)
    assert np.abs(model.shape[0] - DAY).mean() < 0.06 and len(model.shape[1]) == 1
    np.testing.assert_allclose(model.shape[1][0], TREND, atol=0.08)
    assert model.effects == pytest.approx(truth.effects, rel=0.2)


def test_a_trend_goes_on_at_its_last_level():
    events, _, fit = product_fit()
    later = events.ends[0] + 24 * np.array([10, 10_000]) + 0.5
    first, second = np.reshape(hd.intensity(fit.model, events, later)["intensity"], (2, -1))
    np.testing.assert_allclose(first, second, rtol=1e-9)


def test_a_warm_start_from_a_saved_product_is_at_its_optimum(tmp_path):
    events, _, fit = product_fit()
    fit.model.save(tmp_path)
    options = {"baseline": ["hour_of_day", "trend:8"], "covariates": with_covariates(0, 600)[2]}
    again = hd.fit(events, **options, warm_start=tmp_path)
    assert (
        again.log_likelihood == pytest.approx(fit.log_likelihood, abs=1)
        and again.passes < fit.passes
    )


@pytest.mark.slow
def test_the_errors_of_effects_are_their_scatter_though_heat_follows_the_trend():
    scores = []
    for seed in range(30):
        events, truth, table = with_covariates(seed, 80)
        options = {"decays": [2.0], "learn_decays": False, "tolerance": 1e-6}
        model = hd.fit(
            events, baseline=["hour_of_day:8", "trend:8"], covariates=table, **options
        ).model
        rows = hd.standard_errors(model, events).to_pylist()[-2:]
        assert [row["parameter"] for row in rows] == ["effect of holiday", "effect of heat"]
        scores.append(
            [
                (r["estimate"] - t) / r["std_error"]
                for r, t in zip(rows, truth.effects.values(), strict=True)
            ]
        )
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.35)


def test_an_intervention_on_some_nodes_is_recovered():
    table = {"time": [0, 2000, 3000], "node": [None, 0, 2], "closed": [0, 1, 1]}
    events = hd.simulate(small_model(covariates=table, effects={"closed": -0.7}), 8000.0)
    model = hd.fit(events, covariates=table, baseline="trend:4:shared").model
    row = hd.standard_errors(model, events).to_pylist()[-1]
    assert row["lower"] < -0.7 < row["upper"] < row["lower"] + 0.25
    with pytest.raises(hd.InputError, match="never change inside"):
        hd.fit(events, covariates={"time": [0, 1e6], "closed": [0, 1]})


def test_a_shape_follows_the_time_since_each_sequence_began():
    age = hd.Baseline("age", cuts=[1, 4])
    table = workloads.in_sequences(
        small_model(baseline=age, shape=[6, 2, 0.5]), 3000, 12.0
    ).to_table()
    began = np.random.default_rng(0).uniform(0, 500, 3000)
    sequence = np.array(table["sequence"])
    events = hd.Events.from_arrays(
        table["time"] + began[sequence], table["node"], sequence, began, began + 12
    )
    model = hd.fit(events, baseline=age).model
    np.testing.assert_allclose(
        model.shape[0][0] / model.shape[0][0, 0], [1, 1 / 3, 1 / 12], rtol=0.1
    )
    np.testing.assert_allclose(model.alpha, small_model().alpha, atol=0.03)


def test_a_fourier_cycle_multiplies_too():
    events, _, table = with_covariates(1)
    fit = hd.fit(events, baseline=["fourier:day:3", "trend:8"], covariates=table)
    assert np.abs(fit.model.shape[0][:, 6::12] - DAY).mean() < 0.08


@pytest.mark.parametrize(
    "options",
    [
        {"kernels": 2},
        {"rank": 1},
        {"rank": 2, "mask": [(0, 0), (0, 1), (1, 2)]},
        {"penalty": hd.Penalty(l1=0.01, nuclear=0.001)},
        {"solver": "adam", "epochs": 30},
        {"penalty": "auto", "rank": 1, "shrinkage": 2},
    ],
)
@pytest.mark.parametrize("shape", ["free", "shared"])
def test_products_and_shared_shapes_go_with_every_other_option(options, shape):
    events = with_covariates(2, 20)[0]
    options = {"kernels": 2, "tolerance": 1e-5} | options
    fit = hd.fit(events, baseline=["hour_of_day:6", "trend:3"], kernel_shape=shape, **options)
    score = hd.score(fit.model, events)
    assert score.log_likelihood == pytest.approx(fit.log_likelihood, rel=1e-10)
    assert score.per_event > score.constant_per_event + 0.03
    assert (fit.model.shares is None) == (shape == "free")


@pytest.mark.parametrize("options", [{"kernels": 3}, {}, {"penalty": "auto"}])
@pytest.mark.slow
def test_a_shared_shape_is_recovered(options, tmp_path):
    events, truth = shared_events()
    fit = hd.fit(events, kernel_shape="shared", **options)
    fit.model.save(tmp_path)
    model = hd.Model.load(tmp_path)
    assert fit.converged and fit.log_likelihood > hd.score(truth, events).log_likelihood
    np.testing.assert_allclose(model.gamma, truth.gamma, rtol=0.15)
    np.testing.assert_allclose(model.shares, [0.5, 0.3, 0.2], atol=0.02)
    np.testing.assert_allclose(model.alpha, truth.alpha, atol=0.012)
    assert model.shares is not None
    model.alpha[0, 0, 0] *= 2
    assert model.shares is None


def test_the_errors_of_a_shared_shape_match_the_hessian_of_the_definition():
    events = hd.simulate(hd.Model([0.3], [[[0.4]], [[0.3]]], [30, 1]), events=500)
    model = hd.fit(events, 2, kernel_shape="shared", tolerance=1e-12).model

    def value(x):
        mu, weight, share, *_ = x
        return log_likelihood(
            events, mu[None], weight * torch.stack([share, 1 - share])[:, None, None], x[3:]
        )

    point = torch.tensor([model.mu[0], model.alpha.sum(), model.shares[0], *model.gamma])
    mu, weight, share, *gamma = (
        np.diagonal(np.linalg.inv(-torch.autograd.functional.hessian(value, point))) ** 0.5
    )
    table = hd.standard_errors(model, events)
    assert table["parameter"].to_pylist() == ["mu", "alpha", "gamma", "gamma", "share", "share"]
    np.testing.assert_allclose(table["std_error"], [mu, weight, *gamma, share, share], rtol=1e-3)


@pytest.mark.parametrize("shape", ["free", "shared"])
def test_a_warm_start_grows_to_more_kernels(shape):
    events, truth = shared_events()
    two = hd.fit(events, 2, kernel_shape=shape).model
    grown = hd.fit(events, 3, kernel_shape=shape, warm_start=two)
    assert grown.log_likelihood > hd.score(truth, events).log_likelihood


def test_chosen_edges_beside_a_low_rank_part_are_recovered(tmp_path):
    events, sparse, diffuse = sparse_plus_low_rank()
    fit = hd.fit(events, rank=1, penalty="auto")
    fit.model.save(tmp_path)
    model = hd.Model.load(tmp_path)
    pairs = {(row["target"], row["source"]) for row in model.edges().to_pylist()}
    assert fit.converged and pairs >= set(zip(*np.nonzero(sparse), strict=True))
    assert hd.evidence(model) == hd.evidence(fit.model) and len(hd.evidence(model)) <= 43
    factors = model.factors()
    product = np.outer(factors["as_target"], factors["as_source"])
    assert np.linalg.norm(product - diffuse) < 0.15 * np.linalg.norm(diffuse)


def test_shrinkage_takes_its_events_off_each_edge():
    events = workloads.make("recovery-10", 3000)[0]
    fit = hd.fit(events, penalty="auto", shrinkage=2, tolerance=1e-11)
    model, rows = fit.model, hd.evidence(fit.model).to_pylist()
    born = -np.expm1(-model.gamma[0] * (events.ends[0] - events.time))
    exposure = np.bincount(events.node, born)
    taken = [
        r["events"] - r["alpha"] * exposure[r["source"]] for r in rows if r["source"] != r["target"]
    ]
    assert len(taken) > 8
    np.testing.assert_allclose(taken, 2, atol=0.06)
