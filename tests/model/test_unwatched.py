"""Baselines with bins that no window reaches, and baselines that meet another zone."""

import numpy as np
import pandas as pd
import pytest

import hawkes_dist as hd

DAYS = pd.bdate_range("2023-05-01", periods=20)


@pytest.fixture(scope="module")
def sessions():
    hours = np.random.default_rng(0).uniform(9.5, 16, 3000)
    hours[::150] = 16  # a trade at the close
    time = DAYS.repeat(150) + pd.to_timedelta(hours, "h")
    return hd.read_events(
        {"time": time, "day": DAYS.repeat(150).day},
        sequence="day",
        start={day.day: day + pd.Timedelta(hours=9.5) for day in DAYS},
    )


@pytest.mark.parametrize("shared", [True, False])
def test_watched_hours_get_their_counts_and_the_others_nothing(sessions, shared):
    baseline = hd.Baseline("periodic", period="day", bins=24, shared=shared)
    fit = hd.fit(sessions, baseline=baseline, mask=np.zeros((1, 1), bool))
    hour = sessions.to_table()["time"].to_pandas().dt.hour.clip(upper=15)
    watched = np.r_[np.ones(9), 10, np.full(14, 20)]
    rates = np.bincount(hour, minlength=24) / watched
    assert fit.converged and (fit.model.mu * fit.model.shape)[0] == pytest.approx(rates, rel=1e-3)
    assert hd.score(fit.model, sessions).log_likelihood == pytest.approx(fit.log_likelihood)


@pytest.mark.filterwarnings("ignore:Kernel")
def test_analyses_say_when_they_reach_unwatched_bins(sessions, tmp_path):
    hd.fit(sessions, baseline="hour_of_week").model.save(tmp_path / "model")
    model = hd.Model.load(tmp_path / "model")
    overnight = hd.read_events(sessions.to_table().select(["time"]))
    for analysis in (
        lambda: hd.forecast(model, sessions, 24),
        lambda: hd.score(model, overnight),
        lambda: hd.simulate(model, 48),
    ):
        with pytest.warns(hd.FitWarning, match="never watched"):
            analysis()


@pytest.mark.filterwarnings("ignore:Kernel")
def test_a_zoneless_model_that_meets_offsets_says_so():
    hours = np.random.default_rng(0).normal(13, 4, 3000) + 24 * np.arange(30).repeat(100)
    rows = list((pd.Timestamp("2023-01-02") + pd.to_timedelta(hours, "h")).strftime("%FT%T"))
    plain, zoned = hd.read_events({"time": rows}), {"time": [f"{row}-06:00" for row in rows]}
    model = hd.fit(plain, baseline="hour_of_day", penalty="auto").model
    with pytest.warns(hd.FitWarning, match="timezone="):
        hd.score(model, hd.read_events(zoned))
    local = hd.score(model, hd.read_events(zoned, timezone="America/Chicago"))
    assert local.log_likelihood == pytest.approx(hd.score(model, plain).log_likelihood)
