"""The clock's step, jitter, and the warnings that rest on them."""

import numpy as np
import pandas as pd
import pytest

import hawkes_dist as hd
from hawkes_dist.events.resolution import resolution_of, sample_of
from tests.support.draws import with_mean_delay

pytestmark = pytest.mark.filterwarnings("ignore::hawkes_dist.FitWarning")


def written(days, form="%Y-%m-%d"):
    return list((pd.Timestamp("2021-02-01") + pd.to_timedelta(days, "D")).strftime(form))


def said(fit, word):
    return any(word in warning for warning in fit.warnings)


@pytest.mark.parametrize("step", [1e-3, 0.25, 1, 1 / 30_000, 60, 900, 86_400])
@pytest.mark.parametrize("odd_rows", [0, 1, 30])
def test_the_step_is_that_of_the_bulk(step, odd_rows):
    random = np.random.default_rng(1)
    time = random.integers(0, 700, 1000) * float(step)
    time[:odd_rows] += step * random.uniform(0, 0.01, odd_rows)
    events = hd.Events.from_arrays(time)
    assert resolution_of(events, sample_of(events.time)) == pytest.approx(step)


@pytest.mark.parametrize("zone", [None, "America/Chicago", "Asia/Kolkata"])
@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y-%m-%d 12:00"])
def test_jitter_keeps_each_event_on_its_date(zone, form):
    days = np.arange(300).repeat(40)  # through both changes of the clocks
    events = hd.read_events({"t": written(days, form)}, time="t", ties="jitter", timezone=zone)
    moved = events.to_table()["time"].to_pandas()
    assert list(moved.dt.strftime("%Y-%m-%d")) == written(days)
    assert moved.dt.hour.max() == 23
    if ":" not in form:
        assert events.ends[0] - events.starts[0] == pytest.approx(300 * 24, abs=1)


def test_jitter_gives_weekends_no_rate():
    days = np.flatnonzero(np.arange(700) % 7 < 5).repeat(4)  # from a Monday
    events = hd.read_events({"t": written(days)}, time="t", unit="day", ties="jitter")
    model = hd.fit(events, baseline="day_of_week").model
    assert model.shape[0, 5:] == pytest.approx(0, abs=1e-6)


def test_one_odd_stamp_does_not_shrink_the_jitter():
    rows = written(np.floor(with_mean_delay(2, 1, 0.5, 2000, 4)), "%Y-%m-%d %H:%M")
    rows[99] = rows[99].replace("00:00", "00:02")
    fit = hd.fit(hd.read_events({"t": rows}, time="t", unit="day", ties="jitter"))
    assert fit.model.half_lives[0] == pytest.approx(4 * np.log(2), rel=0.35)


@pytest.mark.parametrize("resolution", ["15min", 0.25, "0.25h"])
def test_a_given_resolution_is_the_tick(resolution):
    rows = ["2021-02-01 10:00"] * 300
    events = hd.read_events({"t": rows}, time="t", ties="jitter", resolution=resolution)
    assert events.ends[0] - events.starts[0] == pytest.approx(0.25)
    assert np.histogram(events.time, 3, (0, 0.25))[0] == pytest.approx(100, abs=30)


@pytest.mark.parametrize("resolution", [0, -1, "soon", "1day"])
def test_a_resolution_that_cannot_apply_is_refused(resolution):
    with pytest.raises(hd.InputError, match="resolution"):
        hd.Events.from_arrays([1, 1, 2], resolution=resolution)


def test_dates_alone_are_warned_of_and_mended_by_jitter():
    rows = {"t": written(np.floor(with_mean_delay(3, 1, 0.6, 3000, 1)))}
    assert said(hd.fit(hd.read_events(rows, time="t", unit="day")), "ties=jitter")
    mended = hd.fit(hd.read_events(rows, time="t", unit="day", ties="jitter"))
    assert mended.model.alpha.item() == pytest.approx(0.6, abs=0.06)
    assert not said(mended, "ties=jitter")


def test_exact_times_are_never_blamed_on_a_clock():
    for seed in range(12):
        time = with_mean_delay(seed, 0.15, 0.4, 60, 0.2)
        for times in (time, time.repeat(2)):
            fit = hd.fit(hd.Events.from_arrays(times))
            assert not said(fit, "jitter") and not said(fit, "clock")


def test_short_sequences_need_their_windows():
    users = [with_mean_delay(seed, 0.2, 0.5, 8, 1) for seed in range(2500)]
    time, user = np.concatenate(users), np.arange(2500).repeat([len(each) for each in users])
    assert said(hd.fit(hd.Events.from_arrays(time, None, user)), "start= and end=")
    ends = dict.fromkeys(range(2500), 8)
    watched = hd.fit(hd.Events.from_arrays(time, None, user, start=0, end=ends))
    assert watched.model.alpha.item() == pytest.approx(0.5, abs=0.04) and not watched.warnings
