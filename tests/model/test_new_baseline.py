"""A kind of baseline that the product does not have, added as docs/architecture.md says."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hawkes_dist as hd
from hawkes_dist.model.baselines import kinds
from hawkes_dist.model.baselines.basis import BaselineKind
from hawkes_dist.options import model_options


@dataclass(frozen=True, eq=False)
class Ramp(BaselineKind):
    """A straight line from one level at time 0 to another at `length`, which then holds."""

    length: float
    size = 2

    @classmethod
    def size_of(cls, baseline):
        return 2

    @classmethod
    def pinned(cls, baseline, clock, window):
        return baseline

    @classmethod
    def on_clock(cls, baseline, own, clock, window):
        return cls(baseline.period)

    def terms(self, time, device):
        rise = device.xp.clip(time / device.constant(self, np.array([self.length])), 0, 1)
        values = rise[:, None] * device.constant(self, np.array([-1.0, 1.0]))
        values = values + device.constant(self, np.array([1.0, 0.0]))
        return device.xp.broadcast_to(device.arange(2), values.shape), values

    def primitive(self, time):
        second = np.minimum(time, self.length) ** 2 / (2 * self.length)
        second += np.maximum(time - self.length, 0)
        return np.c_[time - second, second]

    def jumps(self, start, end):
        return np.array([self.length] if start < self.length < end else [])

    def fingerprint(self):
        return {"length": self.length}

    def dynamics(self):
        return 3, [(0, 2, -1.0), (1, 2, 1.0)]

    def state_between(self, starts, ends):
        return np.r_[self.summed(starts), np.sum((starts + ends) / 2 < self.length) / self.length]


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(model_options.KINDS, "ramp", ("period",))
    monkeypatch.setitem(kinds.KIND_CLASSES, "ramp", Ramp)


@pytest.mark.parametrize("backend", ["cpu", "torch"])
def test_it_is_fitted_and_saved(backend, tmp_path):
    ramp = hd.Baseline("ramp", period=8000)
    events = hd.simulate(hd.Model([1], [[[0.4]]], [3], baseline=ramp, shape=[0.4, 1.6]), 8000.0)
    fit = hd.fit(events, baseline=ramp, backend=backend)
    np.testing.assert_allclose(fit.model.mu * fit.model.shape[0], [0.4, 1.6], atol=0.08)
    fit.model.save(tmp_path)
    score = hd.score(hd.Model.load(tmp_path), events)
    assert score.log_likelihood == pytest.approx(fit.log_likelihood, rel=1e-12)


def test_its_forecast_solves_the_mean_equation():
    model = hd.Model([1], [[[0.6]]], [0.2], baseline=hd.Baseline("ramp", period=8), shape=[1, 30])

    def slopes(time, state):
        rate = np.interp(time, [0, 8], [1, 30]) + 0.6 * 0.2 * state[0]
        return [rate - 0.2 * state[0], rate]

    expected = solve_ivp(slopes, (2, 12), [1, 0], rtol=1e-10, atol=1e-10).y[1, -1]
    found = hd.forecast(model, hd.Events.from_arrays([2.0], start=0), 10.0)
    assert found["expected"][0].as_py() == pytest.approx(expected, rel=1e-7)
