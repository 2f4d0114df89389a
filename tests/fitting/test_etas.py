"""Fits with marks, a power law and unscored events."""

import numpy as np
import pyarrow.parquet as pq
import pytest
import torch

import hawkes_dist as hd
from tests.support import marked, oracle
from tests.support.definition import small_model


def estimates(model, events):
    rows = hd.standard_errors(model, events).to_pylist()
    return {row["parameter"]: (row["estimate"], row["std_error"]) for row in rows}


def test_the_default_start_reaches_the_published_fit(public_data):
    """That of Ogata's SAPP."""
    window = {"start": 0.01, "end": 18.68, "condition_on": "earlier"}
    events = hd.read_events(
        public_data / "miyagi_2003.csv", mark="magnitude", min_mark=2.5, **window
    )
    fit = hd.fit(events, kernel_shape="power_law", mark_reference=6.2)
    assert fit.converged and fit.log_likelihood == pytest.approx(1806.3088, abs=0.005)
    found = estimates(fit.model, events)
    published = {"mu": 1.18032, "K": 68.4162, "c": 0.0490276, "a": 2.81960, "p": 1.051735}
    assert {name: found[name][0] for name in published} == pytest.approx(published, rel=0.01)


@pytest.mark.parametrize("condition_on", [None, "earlier", "first"])
def test_the_definition_is_flat_at_the_fit_and_its_hessian_gives_the_errors(condition_on):
    whole = marked.catalogue(600)
    start = {"start": whole.time[100]} if condition_on == "earlier" else {}
    events = hd.Events.from_arrays(whole.time, mark=whole.mark, condition_on=condition_on, **start)
    fit = hd.fit(events, kernel_shape="power_law", mark_reference=3, tolerance=1e-9)
    found = estimates(fit.model, events)
    values, errors = np.array([found[name] for name in ("mu", "K", "c", "a", "p")]).T
    scored = np.arange(600) >= {None: 0, "earlier": 100, "first": 1}[condition_on]

    def value(x):
        weight = torch.exp(x[3] * torch.tensor(events.mark - 3))[None]
        law = oracle.PowerLaw(x[2], x[4])
        return marked.log_likelihood(events, scored, x[:1], x[1].reshape(1, 1, 1), weight, law)

    point = torch.tensor(values)
    assert fit.log_likelihood == pytest.approx(value(point).item(), abs=0.005)
    slope = torch.autograd.functional.jacobian(value, point).numpy()
    covariance = np.linalg.inv(-torch.autograd.functional.hessian(value, point).numpy())
    assert slope @ covariance @ slope / 2 < 1e-3  # what a Newton step would gain
    np.testing.assert_allclose(errors, np.sqrt(np.diagonal(covariance)), rtol=0.02)


@pytest.mark.parametrize("p", [0.9, 1.2])
def test_etas_recovers_the_truth(p):
    events = hd.simulate(marked.etas(p), events=20_000)
    found = estimates(hd.fit(events, kernel_shape="power_law").model, events)
    for name, truth in {"mu": 0.5, "c": 0.01, "a": 1.2, "p": p}.items():
        estimate, error = found[name]
        assert abs(estimate - truth) < 4 * error < truth, name


def test_a_power_law_on_a_network_finds_its_edges():
    alpha = small_model().alpha[0]
    events = hd.simulate(hd.Model.from_power_law([0.02] * 3, alpha, 0.1, 1.5, 1e6), events=20_000)
    model = hd.fit(events, kernel_shape="power_law", penalty="auto").model
    np.testing.assert_array_equal(model.alpha.sum(0) > 0, alpha > 0)
    np.testing.assert_allclose(model.alpha.sum(0), alpha, atol=0.03)
    assert (model.power_law["c"], model.power_law["p"]) == pytest.approx((0.1, 1.5), rel=0.2)


@pytest.mark.parametrize("form", ["exp", "power"])
def test_each_kernels_exponent_is_recovered(form):
    marks = {"marks": marked.MAGNITUDES - 1.5, "mark_exponent": [1.0, -0.7], "mark_form": form}
    truth = hd.Model([0.05], [[[0.35]], [[0.35]]], [20, 0.5], **marks)
    events = hd.simulate(truth, events=40_000)
    model = hd.fit(events, kernels=2, mark_exponent="each", mark_form=form).model
    np.testing.assert_allclose(model.mark_exponents, [1.0, -0.7], atol=0.15)
    held = hd.fit(events, kernels=2, mark_exponent=[1.0, -0.7], mark_form=form).model
    assert held.mark_exponents.tolist() == pytest.approx([1.0, -0.7])
    np.testing.assert_allclose(held.gamma, truth.gamma, rtol=0.1)


@pytest.mark.parametrize(
    "options", [{"kernel_shape": "power_law"}, {"decays": [50, 1], "kernel_shape": "shared"}, {}]
)
def test_a_main_shock_that_is_given_is_not_drawn_again(options):
    shock = hd.Events.from_arrays([0], mark=[8])
    after = hd.simulate(marked.etas(), 30, history=shock)
    events = hd.Events.from_arrays([0, *after.time], mark=[8, *after.mark], condition_on="first")
    fit = hd.fit(events, mark_exponent="each" if "decays" in options else "shared", **options)
    assert hd.score(fit.model, events).log_likelihood == pytest.approx(fit.log_likelihood)
    drawn = [hd.simulate(fit.model, 30, seed, history=shock).mark.max() for seed in range(50)]
    assert max(drawn) == after.mark.max()


def cascades(count=4000, alpha=0.6):
    random = np.random.default_rng(0)
    time, sequence = [np.zeros(count)], [np.arange(count)]
    while len(time[-1]):
        parents = np.repeat(np.arange(len(time[-1])), random.poisson(alpha, len(time[-1])))
        time.append(time[-1][parents] + random.exponential(size=len(parents)))
        sequence.append(sequence[-1][parents])
    return hd.Events.from_arrays(
        np.concatenate(time), sequence=np.concatenate(sequence), end=100, condition_on="first"
    )


@pytest.mark.parametrize("options", [{}, {"baseline": "zero"}, {"baseline": "zero", "auto": True}])
def test_cascades_give_their_branching_ratio(options):
    model = hd.fit(cascades(), **options).model
    assert (model.alpha.sum(), model.gamma[0]) == pytest.approx((0.6, 1), rel=0.05)
    assert model.mu[0] <= (0 if options else 1e-4)


def test_no_background_needs_a_parent_for_every_event():
    with pytest.raises(hd.InputError, match="condition_on"):
        hd.fit(hd.Events.from_arrays([1, 2, 3]), baseline="zero")


@pytest.mark.slow
def test_auto_takes_the_mark_and_the_power_law():
    model = hd.fit(marked.catalogue(), auto=True).model
    assert model.baseline is None and model.power_law["p"] == pytest.approx(1.2, abs=0.05)
    assert model.mark_exponents[0] == pytest.approx(1.2, abs=0.1)


def test_it_is_saved_whole_and_is_a_warm_start(tmp_path):
    events = marked.catalogue()
    fit = hd.fit(events, kernel_shape="power_law")
    fit.model.save(tmp_path)
    loaded = hd.Model.load(tmp_path)
    assert hd.score(loaded, events).log_likelihood == pytest.approx(fit.log_likelihood)
    np.testing.assert_array_equal(*(hd.simulate(m, events=50).mark for m in (loaded, fit.model)))
    again = hd.fit(events, kernel_shape="power_law", warm_start=loaded)
    assert again.passes < fit.passes / 2
    assert again.log_likelihood == pytest.approx(fit.log_likelihood, abs=0.01)
    from_one = hd.fit(events, kernel_shape="power_law", warm_start=hd.fit(events).model)
    assert from_one.log_likelihood == pytest.approx(fit.log_likelihood, abs=0.01)


@pytest.mark.parametrize(("size", "is_loose"), [(150, True), (10_000, False)])
def test_the_command_says_when_a_catalogue_leaves_the_shape_open(size, is_loose, cli):
    truth = hd.Model.from_power_law([0.5], [[0.6]], c=0.01, p=1.2, horizon=1e4)
    pq.write_table(hd.simulate(truth, events=size).to_table(), "e.parquet")
    fitted = cli("fit", "e.parquet", "model.kernel_shape=power_law", "report=false", "out=run")
    for said in (fitted, cli("forecast", "run", "horizon=1", "simulations=0")):
        assert ("events say little about c" in said) == is_loose
