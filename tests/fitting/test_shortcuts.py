"""Solving by target, and starting on the first events: both must leave the answer as it was."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from hawkes_dist.fitting.solvers import by_target
from hawkes_dist.fitting.stages.subsample import FromSubsample
from tests.support.definition import awkward, by_definition, small_model

pytestmark = pytest.mark.filterwarnings("ignore::hawkes_dist.FitWarning")


def methods(fit):
    return {step["method"] for step in fit.history}


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_solving_by_target_meets_the_optimality_conditions_of_the_definition(seed):
    events, model = awkward(seed)
    if not np.sum(events.ends - events.starts):
        return
    fit = hd.fit(events, decays=model.gamma, learn_decays=False)
    value, *gradients, _ = by_definition(events, fit.model)
    assert fit.converged and fit.log_likelihood == pytest.approx(value, rel=1e-9, abs=1e-9)
    for estimate, gradient in zip((fit.model.mu, fit.model.alpha), gradients, strict=True):
        assert np.abs(estimate * gradient).max() < 1e-2  # in events


@pytest.mark.parametrize("kernels", [1, 2])
def test_a_head_start_gives_the_same_answer(kernels, monkeypatch):
    alpha = np.r_[small_model().alpha, small_model().alpha.swapaxes(1, 2) / 2][:kernels]
    events = hd.simulate(hd.Model([0.5, 0.2, 0.3], alpha, [5.0, 0.3][:kernels]), events=120_000)
    quick = hd.fit(events, kernels)
    monkeypatch.setattr(FromSubsample, "fit", lambda *_: iter(()))
    whole = hd.fit(events, kernels)
    assert "head" in methods(quick) - methods(whole) and quick.passes < whole.passes
    assert quick.converged and quick.log_likelihood == pytest.approx(whole.log_likelihood, abs=3e-3)


def test_held_decays_get_a_head_start_where_the_rows_cannot_be_kept(monkeypatch):
    events = hd.simulate(small_model(), events=120_000)
    options = {"decays": [0.3, 5.0], "learn_decays": False}
    on_rows = hd.fit(events, **options)
    monkeypatch.setattr(by_target, "has_rows", lambda *_: False)
    quick = hd.fit(events, **options)
    assert "head" in methods(quick) - methods(on_rows) and quick.converged
    assert quick.model.gamma.tolist() == on_rows.model.gamma.tolist() == [0.3, 5.0]
    assert quick.log_likelihood == pytest.approx(on_rows.log_likelihood, abs=3e-3)


def test_echoes_that_begin_after_the_head_are_still_found():
    time = np.sort(np.random.default_rng(0).uniform(0, 1e5, 100_000))
    time = np.sort(np.r_[time, time[-1500:] + 1e-7])
    fit = hd.fit(hd.Events.from_arrays(time, np.zeros(len(time), int)))
    assert "head" not in methods(fit) and fit.model.gamma[0] == pytest.approx(1e7, rel=0.01)


def test_a_head_with_other_edges_than_the_rest_is_not_trusted(monkeypatch):
    """Both halves have the same rates and gaps, so only the gain on the whole can tell."""
    first = hd.simulate(hd.Model([1, 1], [[[0.3, 0], [0, 0.3]]], [3.0]), 4_000)
    rest = hd.simulate(hd.Model([1, 1], [[[0, 0.3], [0.3, 0]]], [2.0]), 32_000)
    events = hd.Events.from_arrays(
        np.r_[first.time, rest.time + 4_000], np.r_[first.node, rest.node]
    )
    fit = hd.fit(events)
    monkeypatch.setattr(FromSubsample, "fit", lambda *_: iter(()))
    whole = hd.fit(events)
    assert "head" in methods(fit) and fit.passes > whole.passes
    assert fit.log_likelihood == whole.log_likelihood


def test_a_wide_rank_is_fitted_and_warm_started_as_factors():
    events = workloads.in_sequences(workloads.wide(400, np.random.default_rng(0)), 300, 20.0)
    fit = hd.fit(events, rank=2, tolerance=1e-4)
    assert fit.converged and max(step["edges"] for step in fit.history) == 0
    assert hd.score(fit.model, events).log_likelihood == pytest.approx(fit.log_likelihood)
    again = hd.fit(events, rank=2, tolerance=1e-4, warm_start=fit.model, learn_decays=False)
    assert again.log_likelihood > fit.log_likelihood - 5 and again.passes < fit.passes
