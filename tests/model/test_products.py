"""Baselines that multiply, and covariates, against their definition."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import hawkes_dist as hd
from hawkes_dist.scan.cpu.strategy import Sweep, SweepChooser
from tests.support.definition import log_likelihood, pair_rates
from tests.support.products import Definition, ordinary, with_product
from tests.support.shards import BACKENDS, BATCH, for_examples, routed

SEEDS = st.integers(0, 2**32)


def drawn(seed):
    events, plain = ordinary(seed)
    model, table = with_product(events, plain, seed)
    return events, model, Definition(events, model, table)


@pytest.mark.parametrize("backend", BACKENDS)
def test_value_and_gradient_match_autograd(backend):
    @for_examples(backend, 50, SEEDS, st.sampled_from([Sweep.DENSE, Sweep.BY_TARGET]))
    def check(seed, sweep):
        events, model, exact = drawn(seed)
        alpha, gamma = (torch.tensor(a, requires_grad=True) for a in (model.alpha, model.gamma))
        value = log_likelihood(events, exact.mu, alpha, gamma, exact.base())
        expected = torch.autograd.grad(value, [exact.mu, alpha, gamma, exact.effects, *exact.shape])
        with (
            mock.patch.object(SweepChooser, "choose", return_value=sweep),
            routed(seed),
            hd.Likelihood(
                events, backend=backend, threads=2, batch_size=BATCH[backend]
            ) as likelihood,
        ):
            found, slope = likelihood.value_and_gradient(model)
        assert found == pytest.approx(value.item(), rel=1e-10)
        assert hd.score(model, events).log_likelihood == pytest.approx(found, rel=1e-10)
        ours = [slope.mu, slope.alpha, slope.gamma, list(slope.effects.values()), *slope.shape]
        for own, right in zip(ours, expected, strict=True):
            np.testing.assert_allclose(own, right, rtol=1e-8, atol=1e-9)


@settings(max_examples=15)
@given(SEEDS)
def test_residuals_attribution_and_intensity_match_the_definition(seed):
    events, model, exact = drawn(seed)
    model.alpha[:] = 0
    windows, reached, expected = list(zip(events.starts, events.ends, strict=True)), {}, []
    for time, node, sequence in zip(events.time, events.node, events.sequence, strict=True):
        so_far = [(a, b, a) for a, b in windows[:sequence]] + [
            (windows[sequence][0], time, windows[sequence][0])
        ]
        total = sum(exact.integral(node, *window).item() for window in so_far)
        expected.append(total - reached.get(node, 0))
        reached[node] = total
    np.testing.assert_allclose(hd.residuals(model, events)["residual"], expected, atol=1e-9)
    events, model, exact = drawn(seed)
    base = exact.base()[0].detach().numpy()
    whole = base + pair_rates(events, *map(torch.tensor, (model.alpha, model.gamma))).sum(1).numpy()
    np.testing.assert_allclose(hd.attribute(model, events)["background"], base / whole)
    label = events.sequences[events.sequence[-1]]
    at_last = hd.intensity(model, events, events.time[-1], sequence=label)["intensity"]
    assert at_last[events.node[-1]].as_py() == pytest.approx(whole[-1])


@settings(max_examples=15)
@given(SEEDS)
def test_the_parts_of_a_split_add_up_since_ages_count_from_the_beginning(seed):
    events, model, _ = drawn(seed)
    if len(events) > 3:
        first, rest = events.split(0.6)
        parts = (
            hd.score(model, first).log_likelihood
            + hd.score(model, rest, history=first).log_likelihood
        )
        assert parts == pytest.approx(hd.score(model, events).log_likelihood)


@pytest.mark.parametrize("seed", range(4))
def test_forecasts_solve_the_mean_equation_and_agree_with_simulations(seed):
    events, model, exact = drawn(seed)
    events, nodes, gamma = events.split(0.5)[0], np.arange(len(model.mu)), model.gamma[:, None]
    expected = 0
    for number, (began, end) in enumerate(zip(events.starts, events.ends, strict=True)):
        own = events.sequence == number
        left = np.exp(-gamma * (end - events.time[own])) @ (events.node[own, None] == nodes)

        def slopes(time, state, began=began):
            decayed = state[len(nodes) :].reshape(-1, len(nodes))
            with torch.no_grad():
                mean = exact.rates(np.full(len(nodes), time), nodes, began).numpy()
            mean = mean + np.einsum("kpq,kq->p", model.alpha, gamma * decayed)
            return np.r_[mean, (mean - gamma * decayed).ravel()]

        start = np.r_[0 * nodes, left.ravel()]
        solved = solve_ivp(slopes, (end, end + 4), start, max_step=0.1, rtol=1e-6, atol=1e-7)
        expected += solved.y[: len(nodes), -1]
    found = hd.forecast(model, events, 4.0, simulations=4000, level=0.2)
    np.testing.assert_allclose(found["expected"], expected, rtol=2e-4)
    middle = (np.array(found["lower"]) + np.array(found["upper"])) / 2
    np.testing.assert_allclose(middle, expected, rtol=0.15, atol=1.5)


def test_simulated_events_have_exponential_residuals():
    table = {"time": [0, 300, 700], "on": [0, 1, 0]}
    baseline = ["periodic:10:2", hd.Baseline("trend", cuts=[500]), hd.Baseline("age", cuts=[50])]
    shape = [[[0.2, 1.8], [1, 0.1]], [1, 3], [4, 1]]
    options = {"baseline": baseline, "shape": shape, "covariates": table, "effects": {"on": 1}}
    model = hd.Model([2, 1], [[[0.2, 0.1], [0.3, 0]]], [2], **options)
    tests = hd.goodness_of_fit(model, hd.simulate(model, 1000.0))
    assert min(tests["p_value"].to_pylist()) > 0.01 and min(tests["events"].to_pylist()) > 3000


@pytest.mark.parametrize("seed", range(4))
def test_it_is_saved_whole(seed, tmp_path):
    events, model, _ = drawn(seed)
    model.save(tmp_path)
    loaded = hd.Model.load(tmp_path)
    assert (loaded.baseline, loaded.effects) == (model.baseline, model.effects)
    assert hd.score(loaded, events) == hd.score(model, events)


def rates_with(table, times, nodes=("a", "b")):
    events = hd.Events.from_arrays(np.zeros(len(nodes)), list(nodes), start=0, end=10)
    model = hd.Model(
        [1] * len(nodes),
        np.zeros((1, len(nodes), len(nodes))),
        [1],
        nodes,
        covariates=table,
        effects={"x": 1},
    )
    return np.log(hd.intensity(model, events, times)["intensity"]).reshape(len(times), -1)


def test_values_hold_until_the_next_row_and_an_empty_node_is_every_node(tmp_path):
    (tmp_path / "c.csv").write_text("Time;Node;x\n5;b;2,5\n1;;1\n7;a;\n8;a;true\n6;a;-3\n")
    found = rates_with(tmp_path / "c.csv", [0, 1, 5, 6, 7.5, 100])
    np.testing.assert_allclose(found, [[1, 1], [1, 1], [1, 2.5], [-3, 2.5], [-3, 2.5], [1, 2.5]])


def test_nodes_that_the_table_lacks_or_adds_are_named():
    with pytest.warns(hd.FitWarning) as said:
        found = rates_with({"time": [0, 0], "node": ["a", "z"], "x": [2, 5]}, [1])
    np.testing.assert_allclose(found, [[2, 0]])
    assert ["'z'" in str(said[0].message), "no row for 1 node" in str(said[1].message)] == [
        True
    ] * 2


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"time": [0, 0], "x": [1, 2]}, "two values at 0"),
        ({"time": [0, 1], "x": ["1", "Easter"]}, "'Easter', which is not a finite number"),
        ({"time": [0, 1], "x": [1, np.inf]}, "not a finite number"),
        ({"time": [0, 1], "x": ["1,000", "2,000"]}, "decimal point or a decimal comma"),
        ({"time": ["2020-01-01"], "x": [1]}, "times must be numbers"),
        ({"time": [0, None], "x": [1, 2]}, "row 2"),
        ({"time": [0]}, "columns besides time"),
        ({"time": [0], "node": ["z"], "x": [1]}, "Use the same labels"),
        ({"time": [0], "y": [1]}, "effects must be a dict"),
        ({"time": [0], "x": [1e4]}, "overflows"),
    ],
)
def test_a_bad_table_is_refused(table, words):
    with pytest.raises(hd.InputError, match=words):
        rates_with(table, [1])


def test_dates_without_a_zone_follow_the_events_wall_clock():
    days = pd.date_range("2024-03-20", "2024-04-20", freq="17min", tz="Europe/Paris")
    events = hd.Events.from_arrays(days[(days.day % 2 == 0) | (np.arange(len(days)) % 3 == 0)])
    dates = pd.date_range("2024-03-20", "2024-04-21")
    table = pd.DataFrame({"date": dates.strftime("%Y-%m-%d"), "even": dates.day % 2 == 0})
    model = hd.fit(events, covariates=table, mask=np.zeros((1, 1), bool)).model
    assert model.effects["even"] == pytest.approx(np.log(3), abs=0.02)
    edge = ["2024-04-09T23:59", "2024-04-10T00:01"]
    before, after = hd.intensity(model, events, edge)["intensity"].to_pylist()
    assert after / before == pytest.approx(3, abs=0.1)
    later = model.with_covariates({"date": ["2024-01-01"], "even": [0]})
    assert hd.intensity(later, events, edge)["intensity"].to_pylist() == pytest.approx([before] * 2)


@pytest.mark.parametrize(
    ("baseline", "words"),
    [
        (["trend", "trend"], "same factor twice"),
        (["trend:4:4"], "too many parts"),
        (["periodic:7:3000"], "2,016 bins at most"),
        (["periodic:1e-9:24"], "a longer period"),
        (["trend", "auto"], "baseline must be one of"),
        ([hd.Baseline("age", cuts=[2, 1])], "rising numbers"),
    ],
)
def test_a_bad_product_is_refused(baseline, words):
    with pytest.raises(hd.InputError, match=words):
        hd.fit(hd.Events.from_arrays([0, 1, 5]), baseline=baseline)


def test_covariates_may_have_blank_rows_and_a_typeset_minus(tmp_path):
    (tmp_path / "c.csv").write_text("time,heat\n0,\N{MINUS SIGN}1\n,\n5,1\n", "utf-8")
    model = hd.Model([1], [[[0]]], [1], covariates=tmp_path / "c.csv", effects={"heat": 0.5})
    early, late = hd.intensity(model, hd.Events.from_arrays([0, 9]), [1, 6])["intensity"].to_numpy()
    assert late / early == pytest.approx(np.e)
