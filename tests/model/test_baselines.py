import numpy as np
import pandas as pd
import pytest
import torch
from scipy.integrate import quad

import hawkes_dist as hd
from tests.support.definition import leaves, log_likelihood, small_model

FORMS = {
    "periodic": (
        hd.Baseline("periodic", period=6, bins=3),
        [0.4, 1.0, 1.6],
        lambda t: np.eye(3)[int(t % 6 // 2)],
    ),
    "fourier": (
        hd.Baseline("fourier", period=6, harmonics=1),
        [1, 0.6, -0.5],
        lambda t: np.array([1, np.cos(t * np.pi / 3), np.sin(t * np.pi / 3)]),
    ),
    "piecewise": (
        hd.Baseline("piecewise", cuts=[8, 20]),
        [0.4, 1.0, 1.6],
        lambda t: np.eye(3)[int(t >= 8) + int(t >= 20)],
    ),
}


@pytest.mark.parametrize("backend", ["cpu", "by target", "torch", "triton"])
@pytest.mark.parametrize("kind", FORMS)
def test_value_and_gradient_match_autograd(kind, backend, monkeypatch):
    if backend == "by target":
        from hawkes_dist.scan.cpu.strategy import Sweep, SweepChooser

        monkeypatch.setattr(SweepChooser, "choose", lambda *_: Sweep.BY_TARGET)
    (baseline, shape, terms), random = FORMS[kind], np.random.default_rng(0)
    time = random.integers(1, 30, 70)  # many on the edge of a bin
    events = hd.Events.from_arrays(
        time, random.integers(3, size=70), random.integers(2, size=70), start=0.5, end=31.25
    )
    model = small_model(baseline=baseline, shape=shape * random.uniform(0.9, 1.1, (3, 3)))
    point = [*leaves(model), torch.tensor(model.shape, requires_grad=True)]
    rates = point[0][:, None] * point[3]
    integrals = [
        2 * quad(lambda t, b=b: terms(t)[b], 0.5, 31.25, points=range(1, 32), limit=99)[0]
        for b in range(3)
    ]
    at_events = (
        rates[events.node.astype(int)] * torch.tensor(np.array([terms(t) for t in events.time]))
    ).sum(1)
    expected = log_likelihood(
        events,
        *point[:3],
        base=(at_events, rates.sum(0) @ torch.tensor(integrals, dtype=torch.float64)),
    )
    with hd.Likelihood(
        events, backend=backend.replace("by target", "cpu"), batch_size=30
    ) as likelihood:
        value, found = likelihood.value_and_gradient(model)
    assert value == pytest.approx(expected.item(), rel=1e-11)
    for own, right in zip(
        (found.mu, found.alpha, found.gamma, found.shape),
        torch.autograd.grad(expected, point),
        strict=True,
    ):
        np.testing.assert_allclose(own, right, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("kind", FORMS)
def test_the_truth_is_recovered_and_saved(kind, shared, tmp_path):
    baseline = hd.Baseline(
        kind,
        period=6,
        bins=3,
        harmonics=1,
        shared=shared,
        cuts=[1e4, 2e4] if kind == "piecewise" else None,
    )
    truth = small_model(baseline=baseline, shape=FORMS[kind][1])
    events = hd.simulate(truth, end=3e4)
    fit = hd.fit(events, baseline=baseline)
    assert fit.converged and fit.log_likelihood > hd.score(truth, events).log_likelihood
    np.testing.assert_allclose(fit.model.shape, truth.shape, atol=0.08)
    np.testing.assert_allclose(fit.model.alpha, truth.alpha, atol=0.02)
    assert (np.ptp(fit.model.shape, axis=0).max() < 1e-12) == shared
    fit.model.save(tmp_path)
    assert hd.score(hd.Model.load(tmp_path), events).log_likelihood == pytest.approx(
        fit.log_likelihood, rel=1e-12
    )


def test_a_daily_cycle_is_not_taken_for_excitation():
    cycle = 1 + 0.8 * np.sin(np.arange(24) * np.pi / 12)
    events = hd.simulate(
        hd.Model(
            [2, 1, 1], np.zeros((1, 3, 3)), [1], unit="hour", baseline="hour_of_day", shape=cycle
        ),
        end=24 * 4000,
    )
    assert hd.fit(events).model.spectral_radius > 0.3
    assert hd.fit(events, baseline="hour_of_day").model.spectral_radius < 0.05


@pytest.mark.parametrize(
    ("name", "field", "bins"), [("hour_of_day", "hour", 24), ("day_of_week", "day_of_week", 7)]
)
@pytest.mark.parametrize("zone", [None, "America/Chicago"])
def test_bins_follow_the_calendar_through_clock_changes(name, field, bins, zone):
    minutes = pd.date_range("2018-03-02 07:13", "2018-11-09 15:00", freq="min", tz=zone)
    stamps = minutes[np.r_[0, np.flatnonzero(minutes.minute % 20 == 0)[::7], len(minutes) - 1]]
    events = hd.read_events(pd.DataFrame({"time": stamps}))
    model = hd.fit(events, baseline=name, mask=[]).model
    exposure = np.bincount(getattr(minutes[:-1], field), minlength=bins) / 60
    np.testing.assert_allclose(
        model.mu[0] * model.shape[0],
        np.bincount(getattr(stamps, field), minlength=bins) / exposure,
        rtol=1e-6,
    )
    later = hd.read_events(pd.DataFrame({"time": stamps[901:]}), unit="minute")
    rates = hd.intensity(model, later, list(stamps[950:990]))["intensity"].to_numpy()
    np.testing.assert_allclose(
        60 * rates, model.mu[0] * model.shape[0][getattr(stamps[950:990], field)]
    )
