from functools import cache

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.recovery import errors
from tests.support.definition import awkward, evaluated, leaves, log_likelihood, small_model


@cache
def simulated():
    return hd.simulate(small_model(), events=30_000)


@cache
def few():
    return hd.simulate(small_model(), events=250)


@pytest.mark.parametrize(
    ("file", "columns", "kernels", "value", "decay"),
    [
        ("bitcoin_trades.csv", {}, 1, -6891.19, 1.796),
        ("chicago_2014.csv", {"time": "Date", "node": "District"}, 1, -6164.92, 0.458),
        ("usgs_month.csv", {"time": "time", "node": "net"}, 1, -4208.04, 1.22),
        ("chicago_2018.parquet", {"time": "Date", "node": "Ward"}, 1, -208269.90, 0.489),
    ],
)
def test_known_answers(public_data, file, columns, kernels, value, decay):
    fit = hd.fit(hd.read_events(public_data / file, **columns), kernels)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(value, abs=0.05)
    assert fit.model.gamma[0] == pytest.approx(decay, rel=0.005)


@pytest.mark.slow
def test_three_kernels_find_the_good_optimum(public_data):
    fit = hd.fit(hd.read_events(public_data / "chicago_2018.parquet", node="Ward"), 3)
    assert fit.converged and fit.log_likelihood > -208061.7


@pytest.mark.parametrize("seed", [1, 3])
@pytest.mark.slow
def test_a_faint_slow_kernel_is_not_lost(seed):
    events, truth = workloads.make("districts", 300_000, seed)
    best = hd.fit(events, warm_start=truth).log_likelihood
    assert hd.fit(events, 3).log_likelihood == pytest.approx(best, abs=0.3)


def test_a_real_fit_has_the_value_that_tick_gives_it(public_data):
    pytest.importorskip("tick.hawkes")
    from scripts.benchmarks.peers import tick_pass

    events = hd.read_events(public_data / "chicago_2014.csv", time="Date", node="District")
    model = hd.fit(events).model
    model.mu += 1e-6  # tick refuses a base rate of 0
    assert evaluated(events, model)[0] == pytest.approx(tick_pass(events, model, 1)()[0], rel=1e-10)


@pytest.mark.parametrize(
    "penalty",
    [
        None,
        hd.Penalty(l1=0.02),
        hd.Penalty(l1=0.02, diagonal=True),
        hd.Penalty(l2=0.1),
        hd.Penalty(l1=0.01, l2=0.1, diagonal=True),
        hd.Penalty(nuclear=0.03),
        hd.Penalty(nuclear=0.03, diagonal=True),
    ],
)
def test_the_optimum_is_that_of_scipy_on_the_definition(penalty):
    terms = penalty or hd.Penalty()

    def loss(point):
        theta = torch.tensor(point, requires_grad=True)
        mu, alpha, gamma = theta[:3], theta[3:12].view(1, 3, 3), theta[12:]
        paying = alpha if terms.diagonal else alpha * (1 - torch.eye(3))
        nuclear = (torch.sqrt(torch.linalg.svdvals(paying) ** 2 + 1e-6) - 1e-3).sum()
        cost = terms.l1 * paying.sum() + terms.l2 / 2 * (paying**2).sum() + terms.nuclear * nuclear
        value = len(few()) * cost - log_likelihood(few(), mu, alpha, gamma)
        return value.item(), torch.autograd.grad(value, theta)[0].numpy()

    start = np.r_[[0.3] * 3, np.linspace(0.1, 0.2, 9), 2]
    best = minimize(loss, start, jac=True, bounds=[(1e-9, None)] * 13, options={"ftol": 1e-14})
    model = hd.fit(few(), penalty=penalty).model
    assert loss(np.r_[model.mu, model.alpha.ravel(), model.gamma])[0] == pytest.approx(
        best.fun, abs=2e-3
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"backend": "torch"},
        {"backend": "torch", "precision": "float32"},
        {"decays": [2.0], "learn_decays": False},
        {"solver": "adam"},
        {"penalty": hd.Penalty(l1=0.1, hinge=0.05)},
        *({"penalty": hd.Penalty(**{name: 1e-3})} for name in ("l1", "l2", "nuclear")),
        {"penalty": hd.Penalty(l1=1e-3, l2=1e-3)},
        {"penalty": "auto"},
        {"mask": small_model().edges()},
    ],
)
def test_every_way_recovers_the_truth(options):
    fit = hd.fit(simulated(), **options)
    assert max(errors(fit.model, small_model())[part] for part in ("mu", "alpha", "gamma")) < 0.06
    assert fit.log_likelihood == pytest.approx(evaluated(simulated(), fit.model)[0], rel=1e-7)
    # Adam's 1,000 epochs end over 1e-5 an event short of this optimum, and it must say so.
    by_adam = options.get("solver") == "adam" or getattr(options.get("penalty"), "hinge", None)
    assert fit.converged == (not by_adam), fit.message


def test_adam_settles_on_an_optimum_that_has_no_zero():
    events = hd.simulate(hd.Model([0.5], [[[0.5]]], [2.0]), events=2000)
    fit = hd.fit(events, solver="adam", epochs=400)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(hd.fit(events).log_likelihood, abs=1e-6 * 2000)


def test_the_hinge_spares_strong_edges():
    fit = hd.fit(simulated(), penalty=hd.Penalty(l1=0.1, hinge=0.05), epochs=400)
    assert fit.history[-1]["method"] == "adam"
    assert fit.model.alpha[0, 1, 2] < 1e-3
    assert fit.model.alpha[0, 1, 0] == pytest.approx(
        hd.fit(simulated()).model.alpha[0, 1, 0], abs=0.01
    )


def test_the_papers_recipe_finds_edges_among_many_nodes():
    events, truth = workloads.make("recovery-50", 30_000)
    fit = hd.fit(events, penalty=hd.Penalty(l1=0.1, hinge=0.05), epochs=300)
    assert errors(fit.model, truth)["alpha"] < 0.3


def test_adam_takes_the_steps_of_torchs_adam():
    """From a warm start, with the decay fixed, on the logarithms of μ and α."""
    start, penalty = workloads.dense(small_model()), hd.Penalty(l1=0.1, hinge=0.05)
    fit = hd.fit(few(), learn_decays=False, warm_start=start, penalty=penalty, epochs=30)
    mu, alpha, gamma = leaves(start)
    logs = [
        (mu + 1e-3 / few().ends[0]).log().detach().requires_grad_(),
        alpha.log().detach().requires_grad_(),
    ]
    optimizer = torch.optim.Adam(logs, lr=0.05)
    for _ in range(30):
        optimizer.zero_grad()
        paying = logs[1].exp() * (logs[1].exp() < 0.05) * (1 - torch.eye(3))
        (
            0.1 * paying.sum()
            - log_likelihood(few(), logs[0].exp(), logs[1].exp(), gamma) / len(few())
        ).backward()
        optimizer.step()
    np.testing.assert_allclose(fit.model.alpha, logs[1].exp().detach(), rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 3600.0])
def test_rescaling_time_changes_only_the_units(scale):
    plain, scaled = (
        hd.fit(hd.Events.from_arrays(simulated().time * n, simulated().node)) for n in (1, scale)
    )
    assert scaled.log_likelihood + len(simulated()) * np.log(scale) == pytest.approx(
        plain.log_likelihood, abs=1e-6
    )
    np.testing.assert_allclose(scaled.model.alpha, plain.model.alpha, atol=1e-8)
    np.testing.assert_allclose(
        np.r_[scaled.model.mu, scaled.model.gamma] * scale,
        np.r_[plain.model.mu, plain.model.gamma],
        rtol=1e-7,
    )


@pytest.mark.parametrize(("name", "size"), [("recovery-250", 20_000), ("districts", 40_000)])
def test_zeros_are_exact_and_the_optimality_conditions_hold(name, size):
    events, truth = workloads.make(name, size)
    fit = hd.fit(events, len(truth.gamma))
    slope, zero = evaluated(events, fit.model)[2], fit.model.alpha == 0
    assert zero.mean() > 0.4 and (np.diff(fit.model.gamma) < 0).all()
    assert (slope / np.bincount(events.node))[zero].max() < 5e-3
    assert fit.model.alpha[~zero].min() > 1e-9


def test_the_bound_holds_far_from_the_optimum():
    held = {"decays": [2.0], "learn_decays": False}
    best, early = hd.fit(simulated(), **held), hd.fit(simulated(), max_passes=3, **held)
    assert not early.converged and "max_passes" in early.message
    assert 1 < best.log_likelihood - early.log_likelihood <= early.optimality_bound
    assert best.optimality_bound < early.optimality_bound / 100


@pytest.mark.parametrize("seed", range(40))
def test_awkward_events_give_a_finite_fit(seed):
    events, _ = awkward(seed)
    if np.sum(events.ends - events.starts) == 0:
        events = hd.Events.from_arrays(events.time, events.node, end=events.time.max() + 1)
    options = [{}, {"penalty": "auto"}, {"kernels": 2}, {"solver": "adam", "epochs": 20}][seed % 4]
    fit = hd.fit(events, **options)
    assert fit.log_likelihood == pytest.approx(evaluated(events, fit.model)[0], rel=1e-9, abs=1e-9)
    if seed % 2 == 0:
        counts, duration = np.bincount(events.node), np.sum(events.ends - events.starts)
        assert fit.converged
        assert (
            fit.log_likelihood
            >= counts @ np.log(np.maximum(counts, 1) / duration) - len(events) - 1e-5
        )


def test_the_graph_is_chosen_as_well_as_if_it_were_given():
    events, truth = workloads.make("recovery-100", 100_000)
    chosen, told, plain = (
        hd.fit(events, **o)
        for o in ({"penalty": "auto"}, {"mask": truth.edges()}, {"max_passes": 40})
    )
    found = errors(chosen.model, truth)
    assert found["F1"] >= 0.97 and chosen.model.mu.min() > 0
    assert all(found[part] <= 1.25 * errors(told.model, truth)[part] for part in ("mu", "alpha"))
    assert not told.model.alpha[truth.alpha == 0].any()
    assert errors(plain.model, truth)["F1"] < 0.5


@pytest.mark.slow
def test_faint_self_excitation_is_kept_as_a_whole():
    events, _ = workloads.make("sites-small")
    fit = hd.fit(events, penalty="auto", validation=0.2)
    assert 0.5 < fit.model.gamma[0] < 2
    assert fit.validation.per_event > fit.validation.constant_per_event + 0.012


@pytest.mark.parametrize("penalty", [None, "auto"])
@pytest.mark.slow
def test_the_number_of_kernels_is_chosen(penalty):
    two = hd.Model([0.3, 0.3], [[[0.3, 0], [0.2, 0]], [[0, 0.3], [0, 0.3]]], [20, 0.2])
    assert len(hd.fit(simulated(), "auto", penalty=penalty).model.gamma) == 1
    np.testing.assert_allclose(
        hd.fit(hd.simulate(two, events=30_000), "auto", penalty=penalty).model.gamma,
        two.gamma,
        rtol=0.15,
    )


@pytest.mark.parametrize(
    ("start", "options"),
    [
        ({"decays": 1e5}, {}),
        ({"decays": 1e-3}, {"penalty": "auto"}),
        (
            {"warm_start": hd.Model([0.3] * 3, np.zeros((1, 3, 3)), [2])},
            {"penalty": hd.Penalty(nuclear=1e-3)},
        ),
        ({"warm_start": hd.Model([0.3] * 3, np.zeros((1, 3, 3)), [1e-7])}, {"rank": 3}),
    ],
)
def test_a_poor_start_does_not_strand_the_fit(start, options):
    events = hd.simulate(small_model(), events=2000)
    assert hd.fit(events, **start, **options).log_likelihood == pytest.approx(
        hd.fit(events, **options).log_likelihood, abs=0.1
    )


@pytest.mark.parametrize("rate", [1e-9, 100])
def test_adam_that_never_moves_has_not_converged(rate):
    assert not hd.fit(few(), solver="adam", learning_rate=rate, epochs=20).converged


def test_adam_is_not_bound_by_the_limit_on_passes():
    events = hd.simulate(hd.Model([0.2], [[[0.3]], [[0.4]]], [20, 0.3]), end=2000.0)
    assert len(hd.fit(events, "auto", solver="adam", epochs=200, max_passes=300).model.gamma) == 2


def test_numpy_scalars_are_numbers(tmp_path):
    baseline = hd.Baseline("periodic", period=np.int64(24), bins=np.int64(2), shared=np.True_)
    hd.fit(few(), np.int64(2), baseline=baseline, mask=zip([0], [1], strict=True)).model.save(
        tmp_path
    )
    assert hd.Model.load(tmp_path).alpha.shape == (2, 3, 3)


def test_low_rank_recovers_the_truth_better_than_full():
    random = np.random.default_rng(0)
    alpha = random.random((12, 2)) ** 2 @ random.random((2, 12)) ** 2 / 5
    truth = hd.Model(np.full(12, 0.1), alpha[None], [3.0])
    events = hd.simulate(truth, events=40_000)
    low, full = hd.fit(events, rank=2), hd.fit(events)
    assert low.converged and np.linalg.matrix_rank(low.model.alpha[0], 1e-10) == 2
    assert errors(low.model, truth)["alpha"] < min(0.1, errors(full.model, truth)["alpha"])
    assert evaluated(events, truth)[0] < low.log_likelihood < full.log_likelihood


def test_a_warm_start_is_quick_and_tolerates_new_nodes(tmp_path):
    cold = hd.fit(simulated())
    cold.model.save(tmp_path)
    warm = hd.fit(simulated(), warm_start=tmp_path)
    assert warm.passes < cold.passes / 1.5
    assert warm.log_likelihood == pytest.approx(cold.log_likelihood, abs=1e-3)
    wider = hd.Events.from_arrays(
        simulated().time, np.where(np.arange(len(simulated())) % 9, simulated().node, 7)
    )
    assert hd.fit(wider, warm_start=cold.model).log_likelihood == pytest.approx(
        hd.fit(wider).log_likelihood, abs=0.01
    )


@pytest.mark.parametrize(
    ("make_events", "options", "message"),
    [
        (lambda: workloads.make("recovery-50", 3000)[0], {}, "penalty=auto"),
        (lambda: hd.Events.from_arrays(np.log(np.arange(1, 3000))), {}, "spectral radius is"),
        (
            lambda: hd.Events.from_arrays(
                np.round(hd.simulate(hd.Model([0.05], [[[0.5]]], [1]), 2e4).time)
            ),
            {},
            "clock's resolution",
        ),
        (
            lambda: hd.Events.from_arrays(np.sqrt(np.arange(3000))),
            {"decays": [0.01], "learn_decays": False},
            "stands for a trend",
        ),
        (
            lambda: hd.Events.from_arrays([*few().time, 999], [*few().node, 3]),
            {"validation": 0.2},
            "impossible",
        ),
        (simulated, {"decays": [2.1, 1.9], "max_passes": 5}, "nearly merged"),
    ],
)
def test_doubts_are_said(make_events, options, message):
    events = make_events()
    with pytest.warns(hd.FitWarning) as caught:
        fit = hd.fit(events, **options)
    assert any(message in warning for warning in fit.warnings)
    assert [str(each.message) for each in caught] == fit.warnings
