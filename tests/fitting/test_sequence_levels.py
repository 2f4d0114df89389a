"""A level for each sequence."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import torch

import hawkes_dist as hd
from tests.support.definition import leaves, log_likelihood
from tests.support.levels import unequal_sequences
from tests.support.processes import ROOT, summary
from tests.support.products import Definition, ordinary, with_product

LEVELS = "sequence_levels"


@cache
def fitted(alpha):
    return hd.fit(unequal_sequences(alpha)[0], components=LEVELS)


@pytest.mark.parametrize("alpha", [0, 0.4])
def test_unequal_sequences_are_not_taken_for_excitation(alpha):
    events, truth = unequal_sequences(alpha)
    fit, table = fitted(alpha), fitted(alpha).model.components[LEVELS]
    assert hd.fit(events).model.spectral_radius > alpha + 0.12
    assert fit.converged and fit.model.spectral_radius == pytest.approx(alpha, abs=0.03)
    lower, upper = (table[end].to_numpy() * truth.mean() for end in ("lower", "upper"))
    assert 0.9 < np.mean((lower < truth) & (truth < upper)) < 0.99


def test_equal_sequences_keep_levels_near_one():
    drawn = hd.simulate(hd.Model([0.5], [[[0.4]]], [2]), 4000.0)
    sequence, time = np.divmod(drawn.time, 40)
    events = hd.Events.from_arrays(time, None, sequence.astype(int), 0, 40)
    levels = hd.fit(events, components=[LEVELS]).model.components[LEVELS]["level"].to_numpy()
    assert levels.std() < 0.3 / np.sqrt(20)  # of what 20 events each would give with no prior


def with_levels(seed):
    """A product and levels, in which the last sequence is new."""
    events, plain = next(
        each for n in range(seed, 99, 4) if len((each := ordinary(n))[0].starts) > 1
    )
    model, covariates = with_product(events, plain, seed)
    levels = np.r_[np.random.default_rng(seed).uniform(0.3, 3, len(events.starts) - 1), 1]
    table = {"sequence": events.sequences[:-1][::-1], "level": levels[:-1][::-1]}
    model.components[LEVELS] = pa.table(table)
    return events, model, levels, Definition(events, model, covariates)


@pytest.mark.parametrize("seed", range(4))
def test_the_likelihood_and_its_gradient_are_the_definitions(seed):
    events, model, levels, exact = with_levels(seed)
    windows = list(zip(levels, events.starts, events.ends, strict=True))
    whole = sum(n * exact.integral(p, a, b, a) for p in range(len(model.mu)) for n, a, b in windows)
    base = exact.base()[0] * torch.tensor(levels[events.sequence]), whole
    value = log_likelihood(events, exact.mu, *leaves(model)[1:], base)
    expected = torch.autograd.grad(value, [exact.mu, exact.effects, *exact.shape])
    assert hd.score(model, events).log_likelihood == pytest.approx(value.item(), rel=1e-10)
    for backend in ("cpu", "torch"):
        with hd.Likelihood(events, backend=backend) as likelihood:
            found, slope = likelihood.value_and_gradient(model)
        assert found == pytest.approx(value.item(), rel=1e-10)
        ours = [slope.mu, list(slope.effects.values()), *slope.shape]
        for own, right in zip(ours, expected, strict=True):
            np.testing.assert_allclose(own, right, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_residuals_and_forecasts_take_each_sequences_level(seed):
    events, model, levels, exact = with_levels(seed)
    model.alpha[:] = 0
    reached, expected = {}, []
    for time, node, last in zip(events.time, events.node, events.sequence, strict=True):
        windows = zip(levels, events.starts, np.r_[events.ends[:last], time], strict=False)
        total = sum(n * exact.integral(node, a, b, a).item() for n, a, b in windows)
        expected.append(total - reached.get(node, 0))
        reached[node] = total
    np.testing.assert_allclose(hd.residuals(model, events)["residual"], expected, atol=1e-9)
    for number in (0, -1):
        start, end, label = events.starts[number], events.ends[number], events.sequences[number]
        found = hd.forecast(model, events, 99.0, sequence=label, simulations=400, level=0.1)
        right = levels[number] * exact.integral(0, end, end + 99, start).item()
        assert found["expected"][0].as_py() == pytest.approx(right)
        assert found["lower"][0].as_py() == pytest.approx(right, rel=0.1, abs=2)


def test_a_simulation_is_a_new_sequence():
    model = fitted(0).model
    rate = len(hd.simulate(model, 20_000.0)) / 20_000
    assert rate == pytest.approx(model.mu.sum(), rel=0.05) and rate == pytest.approx(0.6, rel=0.08)


def test_levels_foretell_the_rest_of_each_sequence_and_go_with_auto():
    events = unequal_sequences(0.4, 100)[0]
    plain, leveled = (hd.fit(events, validation=0.3, components=c) for c in (None, LEVELS))
    assert leveled.validation.per_event > plain.validation.per_event
    chosen = hd.fit(events, auto=True, components=LEVELS)
    assert chosen.model.spectral_radius == pytest.approx(0.4, abs=0.05)
    assert hd.score(chosen.model, events).log_likelihood == pytest.approx(chosen.log_likelihood)


@pytest.mark.slow
def test_the_command_fits_resumes_saves_and_reports_them(cli):
    pq.write_table(unequal_sequences(0.4)[0].to_table(), "e.parquet")
    words = "fit", "e.parquet", "data.sequence=sequence", "data.start=0", "data.end=40", "out=run"
    cli(*words, f"model.components={LEVELS}", "solver.max_passes=20", "report=false")
    assert "differing: " in cli(*words, "resume=true", code=2)
    assert "Sequence levels" in cli(*words, f"model.components=[{LEVELS}]", "resume=true")
    assert summary("run")["log_likelihood"] == pytest.approx(fitted(0.4).log_likelihood, abs=0.05)
    saved = pq.read_table(f"run/model/{LEVELS}.parquet")
    assert saved.equals(hd.Model.load("run").components[LEVELS]) and len(saved) > 290
    assert "times the base rates" in Path("run/report.html").read_text()


def test_the_sample_of_version_4_opens_whole():
    folder = ROOT / "tests/samples/v4"
    events = hd.read_events(folder / "events.csv", sequence="sequence", start=0, end=40)
    stored = json.loads((folder / "levels/summary.json").read_text())["log_likelihood"]
    assert hd.score(hd.Model.load(folder / "levels"), events).log_likelihood == pytest.approx(
        stored
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"components": "levels"}, "must be one of.*sequence_levels"),
        ({"components": LEVELS}, "needs several sequences"),
        ({"components": LEVELS, "baseline": "zero"}, "no base rate to scale"),
    ],
)
def test_what_cannot_have_levels_is_refused(options, words):
    with pytest.raises(hd.InputError, match=words):
        hd.fit(hd.Events.from_arrays([0, 1, 5], condition_on="first"), **options)


def test_windows_of_no_length_are_refused():
    with pytest.raises(hd.InputError, match="start= and end="):
        hd.fit(hd.Events.from_arrays([1, 2, 3, 4], None, list("aaab")), components=LEVELS)


def test_two_events_do_not_pin_two_levels():
    events = hd.Events.from_arrays([1, 2], None, ["a", "b"], 0, 4)
    table = hd.fit(events, components=LEVELS).model.components[LEVELS]
    assert (table["upper"].to_numpy() > 3 * table["lower"].to_numpy()).all()


def test_labels_that_look_alike_keep_their_own_levels():
    times, labels = np.r_[np.linspace(0, 10, 80), 3, 7], ["a"] * 80 + ["a "] * 2
    fit = hd.fit(events := hd.Events.from_arrays(times, None, labels, 0, 10), components=LEVELS)
    assert hd.score(fit.model, events).log_likelihood == pytest.approx(fit.log_likelihood)
