"""What a fit says of itself, and whether it found the best decay."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import hawkes_dist as hd
from hawkes_dist.fitting.solvers.by_target import ByTarget
from hawkes_dist.fitting.solvers.newton import Newton
from hawkes_dist.likelihood.operations import CurvaturePass
from tests.support.draws import cluster_process, with_mean_delay
from tests.support.objectives import NEVER

pytestmark = pytest.mark.filterwarnings("ignore::hawkes_dist.FitWarning")


def profile(events, decay):
    """One node's best log L at a fixed decay, from the definition.

    At the maximum the expected count is N, which leaves one unknown: the excited share.
    """
    time, (start,), (end,) = events.time, events.starts, events.ends
    lags = time[:, None] - time
    excited = np.where(lags > 0, decay * np.exp(-decay * np.abs(lags)), 0).sum(axis=1)
    excited /= -np.expm1(-decay * (end - time)).sum()
    found = minimize_scalar(
        lambda share: -np.log((1 - share) / (end - start) + share * excited).sum(),
        bounds=(0, 1),
        options={"xatol": 1e-8},
    )
    return len(time) * (np.log(len(time)) - 1) - found.fun


@pytest.mark.parametrize("size", [5, 10, 30, 100])
def test_one_kernel_is_the_best_of_a_fine_grid(size):
    for seed in range(8):
        time = with_mean_delay(seed + size, 1, 0.4 * (seed % 2), 300, 0.3)[:size]
        events = hd.Events.from_arrays(time)
        grid = np.geomspace(0.01 / np.ptp(time), 10 / np.diff(time).min(), 80)
        best = max(profile(events, decay) for decay in grid)
        fit = hd.fit(events)
        assert fit.converged and fit.log_likelihood > best - 1e-3, seed


@pytest.mark.parametrize("options", [{}, {"penalty": "auto"}, {"decays": [0.2]}], ids=str)
@pytest.mark.parametrize("echo", [1e-6, 1e-9])
def test_a_few_quick_echoes_are_found(echo, options):
    random = np.random.default_rng(0)

    def delays(n):
        return random.exponential(np.where(random.random(n) < 0.04, echo, 4))

    events = hd.Events.from_arrays(cluster_process(random, 0.2, 0.75, 2000, delays))
    assert hd.fit(events, **options).log_likelihood > profile(events, 1 / echo) - 1e-3


@pytest.fixture(scope="module")
def events():
    return hd.Events.from_arrays(with_mean_delay(0, 1, 0.5, 500, 0.2))


@pytest.mark.parametrize("decay", [1e308, 1e100, 1e-100, 1e-308])
def test_an_absurd_first_decay_ends_at_the_optimum(events, decay):
    fit = hd.fit(events, decays=[decay])
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(profile(events, fit.model.gamma[0]), abs=1e-4)
    assert fit.log_likelihood > max(profile(events, g) for g in (0.01, 1, 5, 7, 30, 1e4))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("solver", ["auto", "adam"])
def test_a_likelihood_that_is_not_finite_is_never_converged(events, solver, monkeypatch):
    monkeypatch.setattr(
        "hawkes_dist.fitting.objective.LogLikelihood.total", lambda _: np.array([np.nan])
    )
    with pytest.raises(hd.InputError, match="not finite"):
        hd.fit(events, solver=solver, epochs=3)


def test_a_failed_line_search_is_its_own_stop(events, monkeypatch):
    monkeypatch.setattr(ByTarget, "cost", NEVER)
    monkeypatch.setattr("hawkes_dist.optimize.lbfgs.backtrack", lambda *_: None)
    rescued = hd.fit(events)
    assert rescued.converged and rescued.history[-1]["method"] == "newton"
    monkeypatch.setattr(Newton, "cost", NEVER)
    stalled = hd.fit(events)
    assert stalled.log_likelihood < rescued.log_likelihood - 1e-8 * len(events)
    assert not stalled.converged and "line search failed" in stalled.message
    assert stalled.message in stalled.warnings


def test_a_curvature_that_overflows_does_not_end_the_fit(monkeypatch):
    events = hd.simulate(hd.Model([0.1], [[[0.3]], [[0.3]]], [20, 0.5]), events=3000)
    expected, real, calls = hd.fit(events, kernels=2), CurvaturePass.on_shard, []

    def overflowing(self, *where):
        calls.append(self)
        return real(self, *where) + (np.inf if len(calls) == 1 else 0)

    monkeypatch.setattr(CurvaturePass, "on_shard", overflowing)
    found = hd.fit(events, kernels=2)
    assert calls and found.converged
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=0.01)
