import errno
import json
import os
import shutil
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from hawkes_dist.fitting.checkpoints.folder import CheckpointFolder
from hawkes_dist.fitting.checkpoints.writer import CheckpointWriter
from hawkes_dist.fitting.results import Checkpoint
from hawkes_dist.fitting.setup.memory import MemoryNeeds
from hawkes_dist.io.run_folder import RunFolder
from hawkes_dist.options.fit_options import FitOptions
from tests.support.definition import small_model
from tests.support.processes import ROOT, summary

FIT = "fit", "e.parquet", "report=false", "checkpoint_seconds=0", "cluster.device=cpu"
SAMPLES = ROOT / "tests/samples/v1"


@pytest.fixture(autouse=True)
def events(tmp_path):
    pq.write_table(workloads.make("recovery-10", 3000)[0].to_table(), tmp_path / "e.parquet")


def fill_disk_after(monkeypatch, checkpoints):
    save, saved = CheckpointFolder.save, []

    def full(_):
        raise OSError(errno.ENOSPC, "full")

    def saving(self, state):
        with monkeypatch.context() as patch:
            if len(saved) == checkpoints:
                patch.setattr(os, "fsync", full)
            saved.append(state)
            save(self, state)

    monkeypatch.setattr(CheckpointFolder, "save", saving)


@pytest.mark.parametrize("after", [3, 11, 15])
@pytest.mark.parametrize(
    "words",
    [
        ["model.kernels=2"],
        ["penalty=auto"],
        ["solver=adam", "solver.epochs=20"],
        ["model.rank=2", "solver.tolerance=1e-6"],
    ],
)
@pytest.mark.slow
def test_a_full_disk_keeps_the_last_checkpoint_and_the_fit_resumes(
    words, after, cli, monkeypatch, tmp_path
):
    cli(*FIT, *words, "out=whole", "checkpoint_seconds=99")
    fill_disk_after(monkeypatch, after)
    assert "No space left" in cli(*FIT, *words, "out=run", code=2)
    assert len(list((tmp_path / "run/checkpoints").iterdir())) == 2
    assert "Resuming from pass" in cli(
        *FIT, *words, "out=run", "resume=true", "checkpoint_seconds=99"
    )
    assert summary("run")["log_likelihood"] == pytest.approx(
        summary("whole")["log_likelihood"], abs=3e-3
    )
    assert summary("run")["passes"] < summary("whole")["passes"] + 15


def test_a_fit_that_ran_out_of_passes_goes_on(cli):
    cli(*FIT, "out=run", "solver.max_passes=8")
    assert not summary("run")["converged"]
    cli(*FIT, "out=run", "resume=true")
    assert summary("run")["log_likelihood"] == pytest.approx(
        hd.fit(hd.read_events("e.parquet")).log_likelihood, abs=1e-3
    )


def test_other_data_or_settings_and_damage_are_named(cli, tmp_path):
    cli(*FIT, "out=run")
    assert "other settings (differing: kernels)" in cli(
        *FIT, "out=run", "resume=true", "model.kernels=2", code=2
    )
    table = pq.read_table("e.parquet")
    pq.write_table(table.set_column(1, "node", [table["node"].to_numpy()[::-1]]), "other.parquet")
    assert "other data (differing: times)" in cli(
        "fit", "other.parquet", "out=run", "resume=true", code=2
    )
    newest = max((tmp_path / "run/checkpoints").iterdir())
    content = bytearray(newest.read_bytes())
    content[len(content) // 3 :: 97] = bytes(len(content[len(content) // 3 :: 97]))
    newest.write_bytes(content)
    assert f"{newest.name} is damaged" in cli(*FIT, "out=run", "resume=true")
    for file in (tmp_path / "run/checkpoints").iterdir():
        file.write_bytes(file.read_bytes()[:100])
    assert "Every checkpoint" in cli(*FIT, "out=run", "resume=true", code=2)


def test_a_version_1_run_with_jitter_gets_the_same_events_again(cli, tmp_path):
    shutil.copytree(SAMPLES / "jitter", tmp_path, dirs_exist_ok=True)
    stored = summary("run")["log_likelihood"]
    assert f"{stored:.2f}" in cli("score", "run")
    words = "fit", "days.csv", "data.ties=jitter", "report=false", "out=run", "resume=true"
    assert "Resuming from pass" in cli(*words)
    assert summary("run")["converged"] and summary("run")["format_version"] == 1


def test_a_version_2_model_keeps_its_unwatched_bins():
    model = hd.Model.load(SAMPLES.parent / "v2/sessions")
    with pytest.warns(hd.FitWarning, match=r"2 bins .* never watched"):
        hd.simulate(model, 24)


@pytest.mark.parametrize("version", ["v1", "v2"])
@pytest.mark.slow
def test_samples_still_open(cli, tmp_path, version):
    """The samples are what released versions wrote. They are never regenerated."""
    shutil.copy(SAMPLES / "events.csv", tmp_path)
    shutil.copytree(SAMPLES.parent / version, tmp_path, dirs_exist_ok=True)
    events, model, stored = hd.read_events("prepared"), hd.Model.load("run"), summary("run")
    assert (
        events.to_table()
        == hd.read_events("events.csv", sequence="site", timezone="Europe/Paris").to_table()
    )
    assert (model.nodes, model.unit, model.baseline.bins) == (["east", "north", "süd"], "hour", 2)
    assert hd.score(model, events).log_likelihood == pytest.approx(
        stored["log_likelihood"], rel=1e-12
    )
    assert "Written" in cli("report", "run", "prepared")
    words = "baseline=hour_of_day", "baseline.bins=2", "report=false"
    assert "Resuming from pass" in cli("fit", "prepared", *words, "out=run", "resume=true")
    assert summary("run")["converged"] and not stored["converged"]
    best = hd.fit(events, baseline=hd.Baseline("periodic", bins=2)).model
    np.testing.assert_allclose(hd.Model.load("run").alpha, best.alpha, atol=2e-3)


@pytest.mark.parametrize("name", ["etas", "auto"])
@pytest.mark.slow
def test_version_3_samples_still_open(cli, tmp_path, name):
    """With marks, a power law and history; and with a product, covariates and trials."""
    shutil.copytree(SAMPLES.parent / "v3", tmp_path, dirs_exist_ok=True)
    events, model, stored = hd.read_events("prepared"), hd.Model.load(name), summary(name)
    assert events.mark.max() > 2 and not events.scored[0]
    assert hd.score(model, events).log_likelihood == pytest.approx(stored["log_likelihood"])
    np.testing.assert_allclose(hd.evidence(model)["worth"], hd.evidence(model, events)["worth"])
    words = {
        "etas": ["model.kernel_shape=power_law"],
        "auto": ["auto=true", "baseline=[periodic:10:4]", "baseline.covariates=covariates.csv"],
    }[name]
    again = "fit", "prepared", *words, "report=false"
    assert "Resuming from pass" in cli(*again, f"out={name}", "resume=true")
    cli(*again, "out=afresh")
    resumed, afresh = (summary(run)["log_likelihood"] for run in (name, "afresh"))
    assert resumed == pytest.approx(afresh, abs=0.05)


@pytest.mark.parametrize(
    ("run", "words"),
    [
        ("v3/masked-rank", ["model.rank=1", "model.mask=v1/stages/mask.csv"]),
        ("v4/levels", ["model.components=sequence_levels"]),
    ],
)
def test_later_checkpoints_resume_to_the_undisturbed_answer(cli, tmp_path, run, words):
    shutil.copytree(SAMPLES.parent, tmp_path, dirs_exist_ok=True)
    by_sequence = "v4/events.csv", "data.sequence=sequence", "data.start=0", "data.end=40"
    fit = "fit", *(by_sequence if "v4" in run else ["v1/stages/events.parquet"]), *words
    assert "Resuming from pass" in cli(*fit, "report=false", f"out={run}", "resume=true")
    cli(*fit, "report=false", "out=afresh")
    resumed, afresh = (summary(each)["log_likelihood"] for each in (run, "afresh"))
    assert resumed == pytest.approx(afresh, abs=1e-3)


@pytest.mark.parametrize("shared", ["true", "false"])
def test_bins_do_not_resume_as_harmonics(cli, shared):
    words = "fit", ROOT / "tests/samples/v1/stages/events.parquet", "out=run", "report=false"
    cycle = "baseline.period=10", f"baseline.shared={shared}", "checkpoint_seconds=0"
    cli(*words, *cycle, "baseline=periodic", "baseline.bins=2", "solver.max_passes=5")
    said = cli(*words, *cycle, "baseline=fourier", "baseline.harmonics=2", "resume=true", code=2)
    assert "baseline kind" in said


def test_a_version_2_run_with_factors_opens_and_resumes(cli, tmp_path):
    shutil.copy(SAMPLES / "stages/events.parquet", tmp_path)
    shutil.copytree(SAMPLES.parent / "v2/factors", tmp_path / "run")
    model, stored = hd.Model.load("run"), summary("run")["log_likelihood"]
    assert len(model.factors()) == 8 and not len(model.edges(low_rank=False))
    assert hd.score(model, hd.read_events("events.parquet")).log_likelihood == pytest.approx(stored)
    words = "fit", "events.parquet", "model.rank=2", "report=false", "out=run", "resume=true"
    assert "Resuming from pass 2" in cli(*words)
    assert summary("run")["converged"] and summary("run")["log_likelihood"] > stored


@pytest.mark.parametrize("after", [1, 2])
def test_a_head_start_with_held_decays_resumes(after, cli, monkeypatch):
    pq.write_table(hd.simulate(small_model(), events=120_000).to_table(), "e.parquet")
    held = {"decays": [0.3, 5.0], "learn_decays": False}
    expected = hd.fit(hd.read_events("e.parquet"), **held).log_likelihood
    monkeypatch.setattr("hawkes_dist.fitting.solvers.by_target.has_rows", lambda *_: False)
    words = *FIT, "model.decays=[0.3,5]", "model.learn_decays=false", "out=run"
    fill_disk_after(monkeypatch, after)
    assert "No space left" in cli(*words, code=2)
    assert "Resuming from pass" in cli(*words, "resume=true", "checkpoint_seconds=99")
    steps = map(json.loads, Path("run/history.jsonl").read_text().splitlines())
    assert {step["method"] for step in steps} == {"head", "newton"}  # a cold start would have em
    assert summary("run")["converged"]
    assert summary("run")["log_likelihood"] == pytest.approx(expected, abs=3e-3)


DENSE = {
    "adam": ["solver=adam", "solver.epochs=5"],
    "nuclear": ["penalty=nuclear", "solver.max_passes=25"],
}


def write_wide_events(nodes):
    events = hd.Events.from_arrays(np.arange(5 * nodes), np.arange(5 * nodes) * 7 % nodes)
    pq.write_table(events.to_table(), "e.parquet")
    return events


@pytest.mark.parametrize("solver", DENSE)
def test_the_check_of_memory_counts_the_checkpoints(solver, cli, monkeypatch):
    options = {"solver": "adam"} if solver == "adam" else {"penalty": hd.Penalty(nuclear=0.1)}
    needs = MemoryNeeds.of(write_wide_events(100), FitOptions(**options))
    cli(*FIT, *DENSE[solver], "out=run")
    size = max(file.stat().st_size for file in Path("run/checkpoints").iterdir())
    monkeypatch.setattr("hawkes_dist.machine.memory", lambda: needs.driver + needs.solver + size)
    assert "100 nodes need about" in cli(*FIT, *DENSE[solver], "out=other", code=2)
    assert needs.checkpoint == pytest.approx(size, rel=0.15)


def test_saving_a_checkpoint_makes_no_copy_of_it(tmp_path):
    records = [{"stage": "any", "iterate.sqrt_counts": np.ones(2**18)}] * 10
    folder = CheckpointFolder(RunFolder(tmp_path / "run").files, {}, 1)
    tracemalloc.start()
    with closing(CheckpointWriter(folder.save)) as writer:
        writer.submit(Checkpoint(1, records))
        writer.finish()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < next((tmp_path / "run/checkpoints").iterdir()).stat().st_size / 2
