"""What is not excitation is not reported as such, and what is, is."""

import numpy as np
import pytest

import hawkes_dist as hd
from hawkes_dist.components.baseline.chains import Chain
from hawkes_dist.components.baseline.product_design import Factor
from hawkes_dist.components.baseline.smoothing import Modes
from hawkes_dist.fitting.auto.outlook import with_outlook
from hawkes_dist.model.baselines import steps
from hawkes_dist.model.fields import ModelFields
from hawkes_dist.optimize import partition
from scripts.benchmarks.answers import with_nuisance
from scripts.benchmarks.drawing import with_descendants
from tests.support.processes import summary

PAIR = np.array([[0.3, 0], [0.3, 0.3]])


def stepped(levels, cuts, alpha=PAIR, seed=0):
    """On [0, 1000]. `levels` has a row for each node, or one for them all."""
    random, edges = np.random.default_rng(seed), np.r_[0, cuts, 1000]
    counts = random.poisson(np.broadcast_to(levels, (len(alpha), len(edges) - 1)) * np.diff(edges))
    node, step = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(edges) - 1)
    first = random.uniform(edges[step], edges[step + 1])
    time, node, _ = with_descendants(random, first, node, alpha, 0.5, 1000)
    return hd.Events.from_arrays(time, node, None, 0, 1000)


def cuts_of(fit):
    (name,) = (name for name in fit.chosen["baseline"] if name.startswith("steps"))
    return [float(cut) for cut in name.split(":")[1:]]


@pytest.mark.parametrize("alpha", [0 * PAIR, PAIR], ids=["Poisson", "Hawkes"])
@pytest.mark.parametrize(
    ("levels", "cuts"),
    [([0.7, 3], [960]), ([1, 10, 1], [411, 423]), ([[1, 1], [0.4, 2]], [300])],
    ids=["a late step", "a burst", "a step on one node"],
)
@pytest.mark.slow
def test_steps_are_found_where_they_are(levels, cuts, alpha):
    fit = hd.fit(stepped(levels, cuts, alpha), auto=True)
    assert cuts_of(fit) == pytest.approx(cuts, abs=12)
    assert fit.model.spectral_radius == pytest.approx(alpha[0, 0], abs=0.1)


@pytest.mark.parametrize(
    ("levels", "cut", "alpha", "seed"),
    [
        ([[1, 1], [0.4, 2]], 500, 0 * PAIR, 4),
        ([[1, 1], [0.4, 2]], 300, 0 * PAIR, 0),
        ([[0.4, 2], [2, 0.4]], 450, PAIR, 3),
    ],
)
@pytest.mark.slow
def test_a_slow_kernel_lets_go_of_a_step_that_differs_by_node(levels, cut, alpha, seed):
    fit = hd.fit(stepped(levels, [cut], alpha, seed), auto=True)
    assert fit.model.spectral_radius == pytest.approx(alpha[0, 0], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("is_excited", [False, True])
@pytest.mark.parametrize("seed", [1, 2, 3, 26, 44])
def test_the_radius_survives_a_nuisance(seed, is_excited):
    events, _, radius = with_nuisance(seed, is_excited)
    assert hd.fit(events, auto=True).model.spectral_radius == pytest.approx(radius, abs=0.15)


@pytest.mark.parametrize("seed", [1, 2])
def test_slow_excitation_survives(seed):
    events = hd.simulate(hd.Model([0.2], [[[0.8]]], [0.02]), 10_000, seed)
    assert hd.fit(events, auto=True).model.spectral_radius == pytest.approx(0.8, abs=0.1)


def test_a_kernel_on_poisson_events_is_called_noise():
    fits = [hd.fit(stepped([1], [], 0 * PAIR, seed)) for seed in range(10)]
    assert all("chance would give" in str(f.warnings) for f in fits if f.model.spectral_radius)


@pytest.mark.parametrize("start", [850, 998])
def test_auto_sees_a_late_covariate_and_a_late_cut(start):
    events = stepped([0.5, 1.5], [start])
    fit = hd.fit(events, auto=True, covariates={"time": [0, start], "law": [0, 1]})
    assert fit.model.effects["law"] == pytest.approx(np.log(3), abs=0.3 if start < 900 else 2)
    assert hd.fit(events, auto=True, baseline=hd.Baseline("piecewise", cuts=[start])).converged


@pytest.mark.slow
def test_one_large_mark_misleads_neither_auto_nor_a_warm_start():
    marks = 1 + np.random.default_rng(0).exponential(0.4, 1000)
    drawn = hd.simulate(hd.Model([0.5, 0.5], [PAIR], [2], marks=marks, mark_exponent=1), 1000)
    for row in (-100, -110, -120):
        mark = np.where(np.arange(len(drawn)) == len(drawn) + row, 20, drawn.mark)
        events = hd.Events.from_arrays(drawn.time, drawn.node, None, 0, 1000, mark=mark)
        cold, earlier = hd.fit(events).log_likelihood, hd.fit(events.split(0.8)[0]).model
        assert hd.fit(events, warm_start=earlier).log_likelihood > cold - 0.1
        assert hd.fit(events, auto=True).log_likelihood > cold - 10


def test_a_warm_start_gives_only_first_values():
    events = stepped([1], [])
    cycle, two = hd.fit(events, baseline="periodic:50:2").model, hd.fit(events, 2).model
    assert "fitted with baseline=" in hd.fit(events, warm_start=cycle).warnings[0]
    assert not hd.fit(events, warm_start=cycle, baseline="constant").warnings
    one = hd.fit(events, kernels=1, warm_start=two)
    assert one.log_likelihood == pytest.approx(hd.fit(events).log_likelihood, abs=1e-3)
    assert len(hd.fit(events, kernels="auto", decays=two.gamma).model.gamma) == 2


def test_a_cascades_warm_start_may_lack_an_edge():
    events = hd.Events.from_arrays(
        [0, 1, 2, 0, 2], [0, 0, 1, 1, 1], [0, 0, 0, 1, 1], None, 5, condition_on="first"
    )
    start = hd.Model([0, 0], [np.eye(2) / 2], [1])
    warm, cold = (hd.fit(events, baseline="zero", warm_start=each) for each in (start, None))
    assert warm.log_likelihood == pytest.approx(cold.log_likelihood, abs=1e-3)


@pytest.mark.slow
def test_four_kernels_reach_the_order_books_best_maximum(public_data):
    events = hd.read_events(public_data / "order_book.parquet", time="time", node="kind")
    best = hd.fit(events, decays=[2e5, 11000, 760, 30]).log_likelihood
    assert hd.fit(events, kernels=4).log_likelihood > best - 0.1


def test_a_missing_time_scale_fails_the_test_and_the_summary_says_what_it_costs(cli):
    events = hd.simulate(hd.Model([0.2], [[[0.3]], [[0.5]]], [100, 0.5]), events=4000)
    assert "fail a KS test" in hd.fit(events).warnings[-1] and not hd.fit(events, 2).warnings
    np.savetxt("e.csv", events.time, header="time", comments="")
    assert "depends on the number of kernels" in cli("fit", "e.csv", "out=one", "report=false")
    assert summary("one")["radius_with_more_kernels"] == pytest.approx(0.8, abs=0.07)
    assert "depends on" not in cli("fit", "e.csv", "model.kernels=2", "out=two", "report=false")
    assert summary("two")["radius_interval"][0] < 0.8 < summary("two")["radius_interval"][1]


def test_the_errors_of_totals_are_their_scatter():
    truth = hd.Model([0.3, 0.3], [[[0.2, 0.1], [0.1, 0.2]], [[0.2, 0.1], [0.1, 0.1]]], [3, 0.5])
    fits = [
        (hd.fit(e := hd.simulate(truth, 8000, seed), 2, truth.gamma, False).model, e)
        for seed in range(80)
    ]
    rows = hd.standard_errors(*fits[0], totals=True).to_pylist()[-5:]
    found = [[*model.alpha.sum(0).ravel(), model.spectral_radius] for model, _ in fits]
    assert [row["estimate"] for row in rows] == pytest.approx(found[0])
    assert [row["std_error"] for row in rows] == pytest.approx(np.std(found, axis=0), rel=0.25)


@pytest.mark.slow
def test_the_radius_interval_allows_for_absent_edges():
    truth, held = hd.Model([0.3] * 6, [0.3 * np.eye(6) + 0.25 * np.roll(np.eye(6), 1, 0)], [2]), 0
    for seed in range(100):
        events = hd.simulate(truth, 1000, seed)
        row = hd.standard_errors(hd.fit(events).model, events, totals=True).to_pylist()[-1]
        held += row["lower"] < 0.55 < row["upper"]
    assert 88 <= held < 100


@pytest.mark.parametrize("seed", range(4))
def test_a_long_trends_filter_is_the_dense_algebra(seed):
    random, trend = np.random.default_rng(seed), hd.Baseline("trend", bins=30)
    shares, information = random.dirichlet(np.ones(30)), random.uniform(50, 5000, 3)
    dense = Modes(Factor(trend, steps.design_of(trend), steps.roughness_of(trend), True), shares)
    theta, slopes = random.normal(size=(2, 3, 30)).cumsum(axis=2) / 5
    slopes -= slopes.mean(axis=1, keepdims=True)
    assert Chain(shares).best(theta, slopes, information) == pytest.approx(
        dense.best(theta, slopes, information)
    )
    np.testing.assert_allclose(
        *(each.solved(slopes, information, 0.3) for each in (Chain(shares), dense)), atol=1e-7
    )


def test_a_trend_may_have_thousands_of_steps():
    fit = hd.fit(stepped([0.7, 2], [500]), baseline=["periodic:10:3", "trend:3000"])
    level = fit.model.shape[1].mean(axis=0)
    assert fit.converged and level[1800:].mean() / level[:1200].mean() == pytest.approx(
        2.86, rel=0.25
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_cuts_are_the_best_of_all(seed):
    curves = np.random.default_rng(seed).normal(size=(9, 1, 4))

    def total(cuts):
        return sum(part.sum(0).max() for part in np.split(curves[:, 0], cuts)) - 0.8 * len(cuts)

    best = max(total([n + 1 for n in range(8) if chosen >> n & 1]) for chosen in range(256))
    found, began = partition.best_cuts(curves, np.array([0.8]))
    assert found[0] == pytest.approx(best) == total(partition.cuts_of(began[:, 0]))


@pytest.mark.parametrize("is_passing", [True, False])
def test_a_trend_returns_from_a_lull_only_if_earlier_ones_passed(is_passing):
    lulls = np.where(np.arange(24) % 6 == 5, 0.2, 1.0)
    levels = lulls if is_passing else np.geomspace(5, 0.2, 24)
    trend = hd.Baseline("trend", cuts=list(range(1, 24)))
    model = hd.Model([1.0], [[[0.0]]], [1.0], baseline=[trend], shape=[levels[None]])
    model = hd.Model._of(with_outlook(ModelFields(**vars(model)), ["trend:24"]))
    events = hd.Events.from_arrays([1.0], start=0, end=24)
    soon, later = hd.intensity(model, events, [24.5, 30])["intensity"].to_pylist()
    assert soon == pytest.approx(0.2 * model.mu[0])
    assert later == pytest.approx((0.85 if is_passing else 0.2) * model.mu[0], rel=0.06)
