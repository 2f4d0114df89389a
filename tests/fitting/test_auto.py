"""auto=True: it finds what is there, invents nothing, and holds what it is given."""

import shlex

import numpy as np
import pyarrow.parquet as pq
import pytest

import hawkes_dist as hd
from hawkes_dist.events.events import shard_of
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.recovery import errors
from tests.support.definition import awkward
from tests.support.processes import summary
from tests.support.wider import seasonal, shared_events, sparse_plus_low_rank


def poisson(nodes, period, unit, seed=0):
    random, end = np.random.default_rng(seed), 60.0 * period
    time = random.uniform(0, end, 30_000)
    chance = (1 + 0.8 * np.sin(2 * np.pi * time / period)) / 1.8 * (1 + 2 * time / end) / 3
    time = time[random.random(len(time)) < chance]
    return hd.Events.from_arrays(time, random.integers(nodes, size=len(time)), unit=unit)


@pytest.mark.parametrize(
    ("nodes", "period", "unit", "cycle"),
    [
        (1, 24, "hour", "hour_of_day"),
        (8, 24, "hour", "hour_of_day"),
        (3, 3.7, None, "periodic:3.7"),
    ],
)
@pytest.mark.slow
def test_a_cycle_and_a_trend_are_not_taken_for_excitation(nodes, period, unit, cycle):
    fit = hd.fit(poisson(nodes, period, unit), auto=True)
    first, second = fit.chosen["baseline"]
    assert (
        fit.model.spectral_radius < 0.05 and first.startswith(cycle) and second.startswith("trend")
    )


@pytest.mark.slow
def test_a_plain_network_gets_a_plain_model():
    events, truth = workloads.make("recovery-50", 60_000)
    fit = hd.fit(events, auto=True)
    model = fit.model
    assert (model.baseline, len(model.gamma), len(model.factors())) == (None, 1, 0)
    assert errors(model, truth)["F1"] >= 0.97 and "shrinkage" not in fit.chosen


@pytest.mark.slow
def test_it_finds_a_shared_shape():
    events, truth = shared_events()
    model = hd.fit(events, auto=True).model
    assert model.baseline is None and model.shares is not None
    np.testing.assert_allclose(model.gamma, truth.gamma, rtol=0.25)


def test_it_finds_kernels_with_their_own_edges():
    truth = hd.Model([0.1, 0.1], [[[0, 0], [0.5, 0]], [[0, 0.5], [0, 0]]], [30, 0.5])
    model = hd.fit(hd.simulate(truth, events=8000), auto=True).model
    np.testing.assert_allclose(model.alpha, truth.alpha, atol=0.05)


@pytest.mark.slow
def test_it_finds_a_low_rank_part():
    fit = hd.fit(sparse_plus_low_rank()[0], auto=True)
    assert fit.chosen["rank"] == 1 and len(fit.model.edges()) == pytest.approx(40, abs=4)


@pytest.mark.slow
def test_held_out_events_have_no_say_and_none_is_impossible():
    events = seasonal()
    late = hd.Events.from_arrays(
        np.r_[events.time, events.ends[0] * 1.25], np.r_[events.node, 2], start=0, unit="hour"
    )
    fit, alone = hd.fit(late, auto=True, validation=0.2), hd.fit(late.split(0.8)[0], auto=True)
    assert fit.chosen.pop("mend") == ["gaps"]  # which only the held-out part needs
    assert (fit.chosen, fit.log_likelihood) == (alone.chosen, alone.log_likelihood)
    assert np.isfinite(fit.validation.log_likelihood)


def test_no_kernel_is_too_slow_for_the_window():
    events = hd.Events.from_arrays(np.sqrt(np.linspace(100**2, 200**2, 600)) - 100)
    plain = hd.fit(events)
    assert plain.model.half_lives[0] > events.ends[0] / 3 and "auto=true" in plain.warnings[-1]
    model = hd.fit(events, auto=True, baseline="constant").model
    assert model.half_lives.max() <= events.ends[0] / 4


@pytest.mark.parametrize(
    ("given", "holds"),
    [
        ({"kernels": 1}, lambda m: len(m.gamma) == 1 and m.baseline),
        ({"baseline": "constant"}, lambda m: m.baseline is None and len(m.gamma) > 1),
        ({"baseline": "hour_of_day"}, lambda m: m.baseline.bins == 24),
        ({"kernel_shape": "free"}, lambda m: m.shares is None and len(m.gamma) > 1),
        ({"kernel_shape": "shared"}, lambda m: m.shares is not None),
        ({"kernels": 3, "kernel_shape": "shared"}, lambda m: len(m.shares) == 3),
        ({"decays": [9.0, 1.0], "learn_decays": False}, lambda m: m.gamma.tolist() == [9, 1]),
        ({"mask": [(0, 0)]}, lambda m: set(m.edges()["target"].to_pylist()) == {0}),
        ({"rank": 1}, lambda m: len(m.factors()) > 0),
        ({"penalty": hd.Penalty(l1=5.0, diagonal=True)}, lambda m: m.spectral_radius < 0.01),
    ],
)
@pytest.mark.slow
def test_an_option_that_is_given_is_held(given, holds):
    fit = hd.fit(seasonal(), auto=True, **given)
    assert holds(fit.model) and not set(given) & set(fit.chosen)


def test_the_baseline_or_the_shrinkage_alone_can_be_chosen():
    fit = hd.fit(seasonal(), baseline="auto")
    assert list(fit.chosen) == ["baseline"] and len(fit.model.gamma) == 1
    assert fit.model.baseline[0].period == 24
    tried = hd.fit(seasonal(), penalty="auto", shrinkage="auto").trials
    assert [row["tried"] for row in tried] == ["the options given", "shrinkage 2"]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_any_events_get_an_answer(seed):
    events, _ = awkward(seed, most=400)
    if np.any(events.ends > events.starts):
        fit = hd.fit(events, auto=True)
        assert hd.score(fit.model, fit.mended or events).log_likelihood == pytest.approx(
            fit.log_likelihood, rel=1e-7
        )


@pytest.mark.parametrize("seed", range(30))
def test_shards_cut_to_earlier_ends_are_the_shards_of_the_split(seed):
    events, _ = awkward(seed)
    ends = events.starts + 0.6 * (events.ends - events.starts)
    ends[np.random.default_rng(seed).random(len(ends)) < 0.3] = np.nan
    parts = [shard.until_ends(ends) for shard in shard_of(events).split(3)]
    kept = events.time <= ends[events.sequence]
    assert np.concatenate([part.time for part in parts]).tolist() == events.time[kept].tolist()
    filled = [part for part in parts if len(part)]
    for part, after in zip(filled, [*filled[1:], None], strict=False):
        goes_on = after is not None and after.sequences[0] == part.sequences[-1]
        assert part.until == (after.time[0] if goes_on else None)


@pytest.fixture
def command(cli):
    pq.write_table(seasonal().to_table(), "e.parquet")
    return lambda *words, **more: cli(
        "fit", "e.parquet", "data.unit=hour", "report=false", *words, **more
    )


@pytest.mark.slow
def test_the_printed_options_repeat_the_choice(command):
    printed = command("auto=true", "out=auto")
    (line,) = (line for line in printed.splitlines() if line.startswith("To repeat the choice"))
    command(*shlex.split(line.removeprefix("To repeat the choice")), "out=again")
    assert summary("again")["log_likelihood"] == pytest.approx(
        summary("auto")["log_likelihood"], abs=1
    )
    assert (
        "hour_of_day" in line and "Strongest edges between nodes" in printed and "gain" in printed
    )
    assert "beside your other keys" in printed
    command("auto=true", "model.kernels=1", "baseline=constant", "out=held")
    assert len(summary("held")["decays"]) == 1 and hd.Model.load("held").baseline is None


@pytest.mark.parametrize("passes", [15, 110, 230])
@pytest.mark.slow
def test_it_resumes_from_any_trial_to_the_same_choice(command, passes, tmp_path):
    whole = hd.fit(hd.read_events("e.parquet", unit="hour"), auto=True)
    command("auto=true", "out=run", f"solver.max_passes={passes}")
    assert not summary("run")["converged"]
    assert "chosen by trials" in command("out=run", "resume=true", "penalty=auto", code=2)
    assert "Resuming from pass" in command("auto=true", "out=run", "resume=true")
    found = summary("run")
    assert [t["tried"] for t in found["trials"]] == [t["tried"] for t in whole.trials]
    assert found["log_likelihood"] == pytest.approx(whole.log_likelihood, abs=0.1)
    assert found["passes"] < whole.passes + 40


@pytest.mark.slow
def test_the_papers_data_sets(public_data):
    crimes = hd.read_events(public_data / "chicago_2018.parquet", time="Date", node="Ward")
    fit = hd.fit(crimes, auto=True, validation=0.2)
    assert fit.validation.per_event >= -1.214 and fit.model.spectral_radius < 0.5
    memes = hd.read_events(public_data / "memetracker.parquet", "hours", "site", "cascade")
    assert (
        hd.fit(memes, auto=True, validation=0.2, validate_by="sequence").validation.per_event
        >= -9.25
    )
