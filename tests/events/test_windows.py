"""Any number of windows, for a sequence or a node, against their definition."""

from copy import deepcopy
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import hawkes_dist as hd
from hawkes_dist.analysis import aligned_model
from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.fitted_counts import counts_between
from tests.support.gaps import END, Definition, gapped
from tests.support.processes import ROOT
from tests.support.shards import interpreted_quickly

FORMS = [
    {},
    {"baseline": "cycle", "low_rank": True},
    {"baseline": "product", "marked": True},
]
TRUTH = hd.Model([0.5, 0.3, 0.4], [[[0.3, 0, 0], [0.3, 0.2, 0], [0, 0, 0.3]]], [2.0])
LIVES = {"node": [0, 1, 1, 2], "start": [0, 0, 2000, 1500], "end": [4000, 1000, 3500, 4000]}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("by_node", [False, True])
@pytest.mark.parametrize(
    "backend", ["cpu", "torch", pytest.param("triton", marks=pytest.mark.slow)]
)
def test_the_likelihood_and_its_gradient(backend, by_node, form):
    events, model, rows = gapped(len(form) + by_node, by_node, **form)
    defined = Definition(events, model, rows)
    assert (events.scored == defined.scored).all() and not events.scored.all()
    size = None if backend == "triton" else 17
    with interpreted_quickly(), hd.Likelihood(events, 1, backend, batch_size=size) as likelihood:
        value, gradient = likelihood.value_and_gradient(model)
        assert likelihood.value(model) == pytest.approx(value, rel=1e-12)
    assert value == pytest.approx(defined.log_likelihood(), rel=1e-11)
    random = np.random.default_rng(0)
    for name in ("mu", "alpha", "gamma") if backend == "cpu" else ["gamma"]:
        step, values = 1e-6 * random.uniform(0.5, 1, getattr(model, name).shape), []
        for sign in (1, -1):
            moved = deepcopy(model)
            setattr(moved, name, getattr(model, name) + sign * step)
            values.append(Definition(events, moved, rows).log_likelihood())
        slope = np.sum(getattr(gradient, name) * step)
        assert slope == pytest.approx((values[0] - values[1]) / 2, rel=1e-5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("by_node", [False, True])
@pytest.mark.parametrize("batch", [1, 1000])
def test_the_analyses(batch, by_node, form, monkeypatch):
    monkeypatch.setattr(aligned_model, "BATCH", batch)
    events, model, rows = gapped(10 + len(form) + by_node, by_node, **form)
    defined = Definition(events, model, rows)
    assert hd.score(model, events).log_likelihood == pytest.approx(defined.log_likelihood())
    found = hd.residuals(model, events)["residual"].drop_null().to_numpy()
    np.testing.assert_allclose(found, defined.residuals(), atol=1e-10)
    _, by_bin, by_node = counts_between(Analysis(model, events), np.array([0, 17, END]))
    early, whole = (
        np.array([[defined.integral(s, p, t) for p in range(3)] for s in range(3)])
        for t in (17, END)
    )
    np.testing.assert_allclose(by_bin, [early.sum(), (whole - early).sum()])
    np.testing.assert_allclose(by_node, whole.sum(axis=0))


def lives(truth=TRUTH, seed=0, table=LIVES):
    drawn = hd.simulate(truth, 4000, seed)
    return hd.Events.from_arrays(drawn.time, drawn.node, windows=table, condition_on="earlier")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": "auto"},
        {"kernels": 2},
        {"kernels": 2, "kernel_shape": "shared"},
        {"rank": 3},
        {"baseline": "periodic:100:4"},
        {"baseline": hd.Baseline("fourier", period=100, harmonics=1, shared=True)},
        {"baseline": ["periodic:100:4", "trend:6"]},
        {"backend": "torch"},
        {"solver": "adam", "epochs": 400},
        {"auto": True},
    ],
    ids=str,
)
def test_every_kind_of_fit_recovers_the_truth(options):
    events = lives()
    fit = hd.fit(events, **options)
    assert fit.log_likelihood == pytest.approx(hd.score(fit.model, events).log_likelihood)
    assert 0 < fit.log_likelihood - hd.score(TRUTH, events).log_likelihood < 25
    assert fit.model.mu == pytest.approx(TRUTH.mu, abs=0.08)
    assert np.abs(fit.model.alpha.sum(0) - TRUTH.alpha[0]).max() < 0.1


@pytest.mark.slow
def test_standard_errors_and_evidence_follow_the_windows():
    fits = [(hd.fit(events := lives(seed=seed)).model, events) for seed in range(40)]
    errors = hd.standard_errors(*fits[0])["std_error"].to_numpy()[:3]
    assert errors == pytest.approx(np.std([model.mu for model, _ in fits], axis=0), rel=0.4)
    edge = hd.evidence(*fits[0]).to_pylist()[0]
    others = [
        (q, p) for p in range(3) for q in range(3) if (q, p) != (edge["source"], edge["target"])
    ]
    without = hd.fit(fits[0][1], 1, fits[0][0].gamma, False, mask=others).log_likelihood
    assert edge["worth"] == pytest.approx(hd.score(*fits[0]).log_likelihood - without, rel=0.3)


@pytest.mark.parametrize("seed", range(6))
def test_nodes_that_were_never_observed_together_get_no_edge(seed):
    table = {"node": [0, 1, 2], "start": [0, 303, 0], "end": [300, 600, 600]}
    drawn = hd.simulate(hd.Model([2, 2, 2], np.eye(3)[None] * 0.3, [2]), 600, seed)
    alpha = hd.fit(hd.Events.from_arrays(drawn.time, drawn.node, windows=table)).model.alpha[0]
    assert alpha[0, 1] < 1e-6 > alpha[1, 0] and np.abs(alpha - 0.3 * np.eye(3)).max() < 0.15


def test_rows_outside_the_windows_are_counted_and_left_out():
    table = {"start": [0, 5, 6], "end": [2, 7, 9]}
    events = hd.Events.from_arrays([1, 2, 3, 6, 10], windows=table)
    assert events.time.tolist() == [1, 2, 6] and sum(events.dropped.values()) == 2
    assert events.windows.to_pydict() == {"start": [0, 5], "end": [2, 9]}


def test_the_table_of_windows_reads_back():
    events = gapped(0, by_node=True)[0]
    again = hd.Events.from_arrays(
        events.time, events.node, events.sequence, windows=events.windows, condition_on="earlier"
    )
    assert again.windows == events.windows


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"start": [3], "end": [1]}, "after its end"),
        ({"start": [0]}, "start and end"),
        ({"start": [0], "end": [9], "sequence": ["a"]}, "sequence="),
        ({"start": ["soon"], "end": ["9"]}, "soon"),
        (7, "must be a table"),
    ],
)
def test_a_wrong_table_is_named(table, words):
    with pytest.raises(hd.InputError, match=words):
        hd.Events.from_arrays([1, 2], windows=table)


def test_too_many_sets_of_windows_are_refused():
    every = np.arange(1100)
    with pytest.raises(hd.InputError, match="different sets"):
        hd.Events.from_arrays(
            every, every, windows={"node": every, "start": every, "end": every + 9}
        )


def test_jitter_keeps_events_in_their_windows():
    events = hd.Events.from_arrays(
        np.repeat(np.arange(20), 5), windows={"start": [0, 12], "end": [7, 19]}, ties="jitter"
    )
    assert events.scored.all() and events.windows["end"].to_pylist() == [8, 20]
    assert len(np.unique(events.time)) == len(events) == 80


@pytest.mark.parametrize("by_node", [False, True])
def test_slices_join_again_and_scores_add_up(by_node):
    events, _, _ = gapped(3, by_node)
    cut = events.time[events.scored][20]  # on an event
    early, late = events.between(end=cut), events.between(cut)
    whole = hd.Events.concat([late, early])
    assert whole.to_table() == events.to_table() and whole.windows == events.windows
    first, rest = events.split(0.7)
    assert first._duration == pytest.approx(0.7 * events._duration)
    assert first.scored.sum() + rest.scored.sum() == events.scored.sum()
    held = hd.fit(events, validation=0.3)
    total = held.log_likelihood + held.validation.log_likelihood
    assert total == pytest.approx(hd.score(held.model, events).log_likelihood)


def test_joined_records_have_a_gap_and_keep_their_labels_and_dates():
    def day(date, labels, unit):
        times = [f"{date} 10:00", f"{date} 11:30"]
        return hd.Events.from_arrays(
            times, labels, None, f"{date} 09:00", f"{date} 12:00", unit=unit
        )

    one, two = day("2024-01-01", ["a", "b"], "hour"), day("2024-01-02", ["c", "a"], "minute")
    both = hd.Events.concat([one, two])
    assert both.to_table().to_pylist() == one.to_table().to_pylist() + two.to_table().to_pylist()
    rates = hd.Model([1, 1, 1], np.zeros((1, 3, 3)), [1], ["a", "b", "c"])
    assert hd.score(rates, both).log_likelihood == pytest.approx(-3 * 6)
    assert len(both.between("2024-01-02")) == 2
    with pytest.raises(hd.InputError, match="overlap"):
        hd.Events.concat([both, two])
    with pytest.raises(hd.InputError, match="No time was observed"):
        both.between("2024-01-01 13:00", "2024-01-02")


@pytest.mark.slow
def test_commands_and_prepared_events_keep_the_windows(cli):
    events = lives()
    pq.write_table(events.to_table(), "e.parquet")
    Path("w.csv").write_text(
        "Node,Start,End\n0,,\n1,0,1000\n# off\n1,2000,3500\n2,1500,4000\n,0,4000\n"
    )
    keys = "data.windows=w.csv", "data.condition_on=earlier"
    cli("prepare", "e.parquet", "out=ready", *keys)
    assert hd.read_events("ready").windows == events.windows
    for run, words in {"one": ["e.parquet", *keys], "two": ["ready", "report=false"]}.items():
        cli("fit", *words, f"out={run}")
        assert hd.Model.load(run).alpha == pytest.approx(hd.fit(events).model.alpha, abs=1e-5)
        cli("residuals", run), cli("forecast", run, "horizon=5")


def test_the_sample_of_prepared_windows_still_opens():
    """It is never regenerated."""
    events = hd.read_events(ROOT / "tests/samples/v4/prepared")
    assert events.windows.to_pydict() == {
        "start": [0, 5, 6],
        "end": [2, 9, 9],
        "node": [None, None, "b"],
    }
    assert events.time.tolist() == [1, 6.5, 8]
