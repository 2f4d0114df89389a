import numpy as np
import pytest
import torch
from scipy import stats
from scipy.integrate import quad
from scipy.stats import kstwo

import hawkes_dist as hd
from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.fitted_counts import counts_between
from hawkes_dist.analysis.rescaling import rough_p_values
from tests.support.definition import (
    awkward,
    by_definition,
    leaves,
    log_likelihood,
    pair_rates,
    small_model,
)

CYCLIC = {
    "constant": {},
    "periodic": {"baseline": hd.Baseline("periodic", period=6, bins=3), "shape": [0.1, 1, 2]},
    "fourier": {"baseline": hd.Baseline("fourier", period=6, harmonics=1), "shape": [1, 0.6, -0.7]},
    "piecewise": {"baseline": hd.Baseline("piecewise", cuts=[8, 22]), "shape": [0.4, 1, 2]},
}


def sequences(model, count, end, seed=0):
    drawn = [hd.simulate(model, end, seed=1000 * seed + number) for number in range(count)]
    return hd.Events.from_tick(
        [[each.time[each.node == p] for p in range(3)] for each in drawn], start=0, end=end
    )


@pytest.mark.parametrize("seed", range(30))
def test_score_attribution_and_residuals_match_the_definition(seed):
    events, model = awkward(seed)
    assert hd.score(model, events).log_likelihood == pytest.approx(
        by_definition(events, model)[0], rel=1e-9
    )
    pairs = pair_rates(events, torch.tensor(model.alpha), torch.tensor(model.gamma)).numpy()
    base = model.mu[events.node]
    causes, total = hd.attribute(model, events), base + pairs.sum(1)
    np.testing.assert_allclose(causes["background"], base / total, rtol=1e-9)
    np.testing.assert_allclose(
        causes["parent_probability"], pairs.max(1) / total, rtol=1e-9, atol=1e-250
    )
    for row, parent in zip(pairs, causes["parent"].to_pylist(), strict=True):
        assert (
            row.max() < 1e-290
            if parent is None
            else row[parent] == pytest.approx(row.max(), rel=1e-9)
        )
    expected, reached = [], np.zeros(len(model.mu))
    for time, node, own in zip(events.time, events.node, events.sequence, strict=True):
        until = np.where(np.arange(len(events.ends)) < own, events.ends, events.starts)
        until[own] = time
        born = -np.expm1(
            -model.gamma[:, None] * np.maximum(until[events.sequence] - events.time, 0)
        )
        integral = model.mu[node] * np.sum(until - events.starts) + np.sum(
            model.alpha[:, node, events.node] * born
        )
        expected.append(integral - reached[node])
        reached[node] = integral
    np.testing.assert_allclose(
        hd.residuals(model, events)["residual"], expected, atol=1e-11 * (1 + reached.max())
    )


@pytest.mark.parametrize("kind", CYCLIC)
def test_a_history_makes_the_parts_add_up(kind):
    model = small_model(**CYCLIC[kind])
    events = sequences(model, 3, 30.0)
    first, rest = events.split(0.6)
    parts = (
        hd.score(model, first).log_likelihood + hd.score(model, rest, history=first).log_likelihood
    )
    assert parts == pytest.approx(hd.score(model, events).log_likelihood, rel=1e-12)
    halves = sum(hd.score(model, part).log_likelihood for part in events.split(0.6, by="sequence"))
    assert halves == pytest.approx(parts, rel=1e-12)
    with pytest.raises(hd.InputError, match="after the start"):
        hd.score(model, first, history=rest)


def test_information_criteria_and_constant_rates():
    events = hd.simulate(small_model(), events=3000)
    fit = hd.fit(events, mask=small_model().edges())
    found, counts = hd.score(fit.model, events), np.bincount(events.node)
    assert (found.aic, found.bic) == pytest.approx(
        (18 - 2 * fit.log_likelihood, 9 * np.log(3000) - 2 * fit.log_likelihood)
    )
    assert found.constant_per_event == pytest.approx(
        counts @ np.log(counts / events.ends[0]) / 3000 - 1
    )


@pytest.mark.parametrize("kind", CYCLIC)
def test_intensity_integrates_to_the_fitted_counts(kind):
    model = small_model(**CYCLIC[kind])
    events = sequences(model, 2, 9.0)
    causes, own = hd.attribute(model, events), events.sequence == 1
    rates = (
        hd.intensity(model, events, events.time[own], sequence=1)["intensity"]
        .to_numpy()
        .reshape(-1, 3)
    )
    base = AlignedModel(model, events).base.at(events.time, events.node, events.sequence)
    np.testing.assert_allclose(
        rates[range(own.sum()), events.node[own]], (base / causes["background"].to_numpy())[own]
    )
    nodes, weights = np.polynomial.legendre.leggauss(12)
    cuts = np.unique(np.r_[range(10), events.time])
    times = (cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2).ravel()
    weights = np.outer(np.diff(cuts) / 2, weights).ravel()
    area = weights[:, None] * sum(
        hd.intensity(model, events, times, sequence=s)["intensity"].to_numpy().reshape(-1, 3)
        for s in (0, 1)
    )
    _, by_bin, by_node = counts_between(Analysis(model, events), np.array([0.0, 4.0, 9.0]))
    np.testing.assert_allclose(
        np.r_[by_bin, by_node],
        [area[times < 4].sum(), area[times > 4].sum(), *area.sum(0)],
        rtol=1e-9,
    )


@pytest.mark.parametrize("kind", CYCLIC)
def test_the_true_model_passes_ks_at_the_nominal_rate(kind):
    model = small_model(**CYCLIC[kind])
    p_values = np.concatenate(
        [
            hd.goodness_of_fit(model, hd.simulate(model, 300.0, seed))["p_value"]
            for seed in range(150)
        ]
    )
    assert 0.025 < np.mean(p_values < 0.05) < 0.08
    assert stats.kstest(p_values, "uniform").pvalue > 0.001


def test_short_sequences_pass_and_a_wrong_model_fails():
    events = sequences(small_model(), 400, 3.0)
    tests = hd.goodness_of_fit(small_model(), events)
    residuals = hd.residuals(small_model(), events)["residual"].to_numpy()
    assert min(tests["p_value"].to_pylist()) > 0.01
    assert tests["p_value"][1].as_py() == pytest.approx(
        stats.kstest(residuals[events.node == 1], "expon").pvalue
    )
    backwards = hd.Model(small_model().mu, small_model().alpha.transpose(0, 2, 1), [2.0])
    assert (
        max(
            hd.goodness_of_fit(backwards, hd.simulate(small_model(), events=300_000))[
                "p_value"
            ].to_pylist()
        )
        < 1e-3
    )
    with pytest.warns(hd.FitWarning, match="Tied times"):
        assert not any(
            hd.goodness_of_fit(
                small_model(), hd.Events.from_arrays(np.round(events.time), events.node)
            )["reliable"].to_pylist()
        )


@pytest.mark.slow
def test_intervals_cover_the_truth():
    truth = small_model()
    values, covered = np.r_[truth.mu, truth.alpha[truth.alpha > 0], truth.gamma], []
    for seed in range(200):
        events = hd.simulate(truth, 2000.0, seed)
        table = hd.standard_errors(hd.fit(events, mask=truth.edges()).model, events)
        covered.append(
            (table["lower"].to_numpy() <= values) & (values <= table["upper"].to_numpy())
        )
    by_parameter = np.mean(covered, axis=0)
    assert all(0.92 <= part.mean() <= 0.98 for part in np.split(by_parameter, [3, 8])), by_parameter


def test_standard_errors_invert_autograds_hessian():
    events = hd.simulate(small_model(), events=400)
    model = hd.fit(events, mask=small_model().edges(), tolerance=1e-12).model
    (mu, alpha, gamma), edges = leaves(model), torch.tensor(model.alpha > 0)

    def value(theta):
        return log_likelihood(
            events,
            theta[:3],
            torch.zeros_like(alpha).masked_scatter(edges, theta[3:-1]),
            theta[-1:],
        )

    information = -torch.autograd.functional.hessian(
        value, torch.cat([mu, alpha[edges], gamma])
    ).numpy()
    np.testing.assert_allclose(
        hd.standard_errors(model, events)["std_error"],
        np.diag(np.linalg.inv(information)) ** 0.5,
        rtol=1e-4,
    )
    known = hd.standard_errors(model, events, learned_decays=False)["std_error"].to_pylist()
    np.testing.assert_allclose(
        known[:-1], np.diag(np.linalg.inv(information[:-1, :-1])) ** 0.5, rtol=1e-8
    )
    with pytest.raises(hd.InputError, match="too many edges"):
        hd.standard_errors(hd.Model(np.ones(400), np.ones((1, 400, 400)), [1]), events)


@pytest.mark.parametrize("kind", CYCLIC)
@pytest.mark.slow
def test_forecasts_are_the_mean_of_simulated_continuations(kind):
    model = small_model(**CYCLIC[kind])
    events = sequences(model, 1500, 25.0)
    past, future = events.split(0.8)
    expected = hd.forecast(model, past, 5.0)["expected"].to_numpy()
    counts = np.bincount(future.sequence * 3 + future.node, minlength=4500).reshape(-1, 3)
    assert (np.abs(counts.sum(0) - expected) < 3.5 * counts.std(0) * 1500**0.5).all()
    table = hd.forecast(model, past, 5.0, sequence=4, simulations=20_000, level=1e-4)
    assert (np.abs(table["lower"].to_numpy() - table["expected"].to_numpy()) < 2).all()


def test_a_forecast_has_its_closed_form_and_the_next_event_its_law():
    model, events = hd.Model([0.5], [[[0.6]]], [2.0]), hd.Events.from_arrays([0, 2.5, 3, 3])
    excess, settled = 0.5 + 1.2 * np.exp(-2 * (3 - events.time)).sum() - 1.25, 1.25
    table = hd.forecast(model, events, 4.0, simulations=2000)
    assert table["expected"][0].as_py() == pytest.approx(
        4 * settled + excess * -np.expm1(-0.8 * 4) / 0.8, rel=1e-10
    )
    assert table["lower"][0].as_py() < 3 and table["upper"][0].as_py() > 15
    waits = hd.next_event(model, events)["wait"].to_numpy()
    left = 0.6 * np.exp(-2 * (3 - events.time)).sum()
    assert stats.kstest(0.5 * waits - left * np.expm1(-2 * waits), "expon").pvalue > 0.01
    pair = hd.Model([0, 1], [[[0, 2], [0, 0]]], [3.0], nodes=["child", "parent"])
    chance = quad(lambda t: 6 * np.exp(-3 * t) * np.exp(-t + 2 * np.expm1(-3 * t)), 0, 50)[0]
    draws = hd.next_event(pair, hd.Events.from_arrays([1.0], ["parent"]))["node"].to_pylist()
    assert draws.count("child") / len(draws) == pytest.approx(chance, abs=0.015)


def test_simulation_is_seeded_and_has_the_stationary_rates():
    events = hd.simulate(small_model(), end=2e5, seed=3)
    rates = np.linalg.solve(np.eye(3) - small_model().alpha[0], small_model().mu)
    np.testing.assert_allclose(np.bincount(events.node) / 2e5, rates, rtol=0.015)
    assert (events.starts[0], events.ends[0]) == (0, 2e5) and (np.diff(events.time) > 0).all()
    assert events.to_table() == hd.simulate(small_model(), end=2e5, seed=3).to_table()
    assert len(hd.simulate(small_model(), events=12_345)) == 12_345


def test_an_explosive_model_stops_at_the_cap():
    explosive = hd.Model([1], [[[1.5]]], [1])
    with pytest.raises(hd.InputError, match=r"explosive .* cap of 100,000 events"):
        hd.simulate(explosive, end=1000.0, max_events=100_000)
    assert len(hd.simulate(explosive, events=5000)) == 5000


@pytest.mark.parametrize("size", [5, 20, 300])
def test_the_reports_p_values_are_near_the_exact_ones(size):
    exact = np.array([0.5, 0.1, 0.01])
    found = rough_p_values(kstwo.isf(exact, size), np.full(3, size))
    np.testing.assert_allclose(found, exact, atol=0.015 / size**0.5)
