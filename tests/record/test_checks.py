"""Each fault of a record is named, by `inspect` and `fit` alike; and clean records are not."""

from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import hawkes_dist as hd
from hawkes_dist.record.outliers import count_outliers
from tests.support.processes import summary

TRUTH = hd.Model([1], [[[0.3]]], [1.0])


def times(seed=0, end=2000):
    return hd.simulate(TRUTH, end, seed).time


def said(fit, words):
    return [warning for warning in fit.warnings if words in warning]


def dates(hours, *more):
    stamps = np.datetime64("2023-01-02") + (hours * 3600e6).astype("timedelta64[us]")
    return [*stamps.astype(str), *more]


GAPPED = {
    "an outage": lambda t: t[(t < 700) | (t > 1300)],
    "nights": lambda t: t + 170 * (t // 65),
    "many short sessions": lambda t: t + 300 * (t // 12),
    "a late start": lambda t: t[t > 900],
}


@pytest.mark.parametrize("name", GAPPED)
def test_gaps_are_named_and_can_be_left_out(name):
    events = hd.Events.from_arrays(GAPPED[name](times()), start=0)
    plain, mended = hd.fit(events), hd.fit(events, mend="gaps")
    assert said(plain, "mend=gaps") and plain.mended is None
    assert plain.model.spectral_radius > 0.6
    assert mended.model.spectral_radius == pytest.approx(0.3, abs=0.1)
    assert said(mended, "left out of the fit") and mended.mended.scored.all()
    assert hd.score(mended.model, mended.mended).log_likelihood == pytest.approx(
        mended.log_likelihood
    )
    assert not said(hd.fit(mended.mended), "gap")


@pytest.mark.parametrize(
    "odd", [["1970-01-01"], ["9999-01-01"], ["1900-01-01", *["1970-01-01"] * 40]]
)
def test_outlying_dates_are_named_and_auto_sees_past_them(odd):
    events = hd.Events.from_arrays(dates(times(), *(f"{day}T00:00:00" for day in odd)))
    assert said(hd.fit(events), odd[0])
    fit = hd.fit(events, auto=True, validation=0.2)
    assert fit.model.spectral_radius == pytest.approx(0.3, abs=0.1)
    assert fit.validation.events == pytest.approx(0.2 * len(events), rel=0.2)
    assert fit.mended.scored.sum() == len(events) - len(odd)


def test_a_second_campaign_is_no_outlying_date():
    events = hd.Events.from_arrays(np.r_[times(), 1e5 + times(1, 60)])
    fit = hd.fit(events, mend="gaps")
    assert fit.mended.scored.sum() == len(events) and not said(fit, "far from all the rest")


def test_a_forecast_starts_before_a_late_placeholder():
    mended = hd.fit(hd.Events.from_arrays(np.r_[times(), 1e6]), mend="gaps").mended
    assert mended.ends[0] == pytest.approx(2000, abs=5) and np.array_equal(mended.time, times())


def test_an_empty_edge_is_a_gap_and_unobserved_time_is_none():
    fit = hd.fit(hd.Events.from_arrays(times(), end=1e5))
    assert said(fit, "1 gap") and not said(fit, "far from all the rest")
    time, table = times(), {"start": [0, 1200], "end": [800, 2000], "Node": [0, 1]}
    assert not said(hd.fit(hd.Events.from_arrays(time, (time > 1000) * 1, windows=table)), "gap")


@pytest.mark.parametrize(
    ("column", "words"), [("sequence", "observed and empty: 'B'"), ("sensor", "not read: 'sensor'")]
)
def test_a_table_of_windows_that_may_be_misread_says_so(column, words, tmp_path):
    (tmp_path / "w.csv").write_text(f"start,end,{column}\n0,9,a\n2,9,B\n")
    rows = {"time": [1.0, 3.0], "s": ["a", "b"]}
    with pytest.warns(UserWarning, match=words):
        hd.read_events(rows, time="time", sequence="s", windows=tmp_path / "w.csv")


@pytest.mark.parametrize(
    "warp",
    [lambda t: np.exp(t / 200), lambda t: np.where(t < 1990, t, 1990 + (t - 1990) * 100), np.sqrt],
    ids=["aftershocks", "a quiet end", "growth"],
)
def test_a_low_rate_is_no_gap(warp):
    assert not any(said(hd.fit(hd.Events.from_arrays(warp(times(s)))), "gap") for s in range(5))


@pytest.mark.parametrize("draw", ["exponential", "pareto", "lognormal"])
def test_tails_seldom_have_outliers_by_chance(draw):
    random = np.random.default_rng(0)
    values = getattr(random, draw)(1.0, size=(500, 1000))
    assert sum(count_outliers(np.sort(row)[::-1], 1000) > 0 for row in values) <= 5
    rows = np.sort(values)[:, ::-1]
    found = np.array([count_outliers(np.r_[[1e4 * row[0]] * 7, row], 1007) for row in rows])
    assert found.min() == 7 and np.sum(found > 7) <= 5


def test_nodes_that_come_and_go_are_named_until_they_have_windows():
    random, lives = np.random.default_rng(0), [(0, 600), (0, 250), (0, 250), (350, 600)]
    time = np.concatenate([random.uniform(*life, 500) for life in lives])
    node = np.repeat(list("abcd"), 500)
    assert "3 fall silent" in said(hd.fit(hd.Events.from_arrays(time, node)), "silent")[0]
    table = dict(zip(("start", "end"), np.transpose(lives), strict=True), node=list("abcd"))
    fit = hd.fit(hd.Events.from_arrays(time, node, windows=table), auto=True)
    assert not said(fit, "silent") and fit.model.spectral_radius == 0


@pytest.mark.parametrize(("odd", "key"), [(99.9, "max_mark"), (-999, "min_mark")])
def test_outlying_marks_are_named_with_a_key_that_drops_them(odd, key):
    time = times()
    mark = (2 + np.random.default_rng(0).exponential(0.43, len(time))).round(1)
    mark[[5, 900, 1700]] = odd
    (warning,) = said(hd.fit(hd.Events.from_arrays(time, mark=mark)), f"3 marks of {odd}")
    limit = float(warning.split(f"{key}=")[1].rstrip("."))
    kept = hd.read_events({"time": time, "m": mark}, time="time", mark="m", **{key: limit})
    assert len(kept) == len(time) - 3 and not said(hd.fit(kept), "marks")


def test_equal_marks_change_nothing():
    events = hd.Events.from_arrays(times(), mark=np.full(len(times()), 3.3))
    fit, plain = hd.fit(events), hd.Events.from_arrays(times())
    assert said(fit, "Every mark is 3.3") and not fit.model.mark_exponents.any()
    found, expected = (
        hd.standard_errors(fit.model, events),
        hd.standard_errors(hd.fit(plain).model, plain),
    )
    assert found["std_error"].to_pylist()[:3] == pytest.approx(
        expected["std_error"].to_pylist(), rel=1e-3
    )


@pytest.mark.parametrize("ties", ["strict", "jitter"])
def test_repeated_rows_are_named_and_can_be_dropped(ties, cli):
    time = np.r_[times(), times()[-60:]]
    assert said(hd.fit(hd.Events.from_arrays(time, ties=ties)), "drop_repeats")
    once = hd.Events.from_arrays(time, ties=ties, drop_repeats=True)
    assert np.array_equal(once.time, times()) and once.dropped == {"repeating another": 60}
    pq.write_table(hd.Events.from_arrays(time).to_table(), "e.parquet")
    cli("prepare", "e.parquet", "data.drop_repeats=true", "out=ready")
    assert hd.read_events("ready").ledger == once.ledger


def test_waits_are_told_from_shuffled_times():
    shuffled = np.random.default_rng(0).permutation(times())
    assert said(hd.fit(hd.Events.from_arrays(np.diff(times()))), "in no order")
    assert not hd.fit(hd.Events.from_arrays(shuffled)).warnings


@pytest.mark.slow
def test_a_coarse_clock_is_named_and_auto_allows_for_it():
    assert said(hd.fit(hd.Events.from_arrays(np.floor(times() * 10) / 10)), "ties=jitter")
    days = np.floor(hd.simulate(hd.Model([4], [[[0.6]]], [1]), 1500).time).astype(int)
    events = hd.Events.from_arrays(np.datetime64("2020-01-01") + days, unit="day")
    fit = hd.fit(events, auto=True)
    assert fit.model.spectral_radius == pytest.approx(0.6, abs=0.1) and fit.chosen["mend"] == [
        "clock"
    ]
    unmended = hd.fit(events, auto=True, mend=[])
    assert unmended.mended is None and unmended.model.gamma.max() <= 1
    assert not any("hour" in trial["tried"] for trial in fit.trials + unmended.trials)


def test_events_that_truly_come_at_once_are_not_jittered():
    batches = np.repeat(times().round(3), 3)
    fit = hd.fit(hd.Events.from_arrays(batches, np.arange(len(batches)) % 3), auto=True)
    assert fit.mended is None and said(fit, "not from rounding")


@pytest.mark.parametrize("seed", range(10))
def test_clean_events_get_no_warning_and_no_mend(seed):
    truth = hd.Model([0.3, 0.1], [[[0.08 * seed + 0.1, 0], [0.3, 0.2]]], [10.0 ** (seed % 3)])
    fit = hd.fit(hd.simulate(truth, events=3000, seed=seed), mend=["gaps", "clock"])
    assert not fit.warnings and fit.mended is None


@pytest.mark.slow
def test_the_commands_see_what_the_fit_saw(cli):
    rows = dates(GAPPED["an outage"](times()), "9999-12-31T00:00:00")
    Path("e.csv").write_text("\n".join(["time", *rows]))
    inspected = cli("inspect", "e.csv")
    assert "Long gaps: The record has 1 gap" in inspected and "9999-12-31" in inspected
    assert "left out of the fit" in cli("fit", "e.csv", "auto=true", "out=run")
    assert "9999-12-31" in cli("fit", "e.csv", "out=plain") and Path("plain/report.html").exists()
    assert summary("run")["mended"] == ["gaps"] and summary("run")["gaps"] == 1
    assert "after 2023-03-26" in cli("forecast", "run", "horizon=1h")
    assert "0 of 1 nodes fail" in cli("residuals", "run")
    assert "spectral_radius" in cli("edges", "run", "totals=true")


def test_a_run_finds_its_windows_from_another_folder(cli, monkeypatch):
    np.savetxt("e.csv", times(), header="time", comments="")
    Path("w.csv").write_text("start,end\n0,500\n900,2000\n")
    cli("fit", "e.csv", "data.windows=w.csv", "out=run", "report=false")
    here = cli("score", "run")
    monkeypatch.chdir("run")
    assert cli("score", ".").splitlines()[:3] == here.splitlines()[:3]


def test_a_gap_in_which_the_split_falls_is_left_out_of_both_parts():
    events = hd.Events.from_arrays(np.r_[times(), 2800 + times(1, 200)])
    fit = hd.fit(events, mend="gaps", validation=0.2)
    assert fit.validation.per_event == pytest.approx(
        fit.log_likelihood / (len(events) - fit.validation.events), abs=0.15
    )
