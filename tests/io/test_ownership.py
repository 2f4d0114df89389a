"""No command changes a file that it did not write, and no failure loses a finished result."""

import errno
import json
import os
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars
import pyarrow.parquet as pq
import pytest

import hawkes_dist as hd
from hawkes_dist.cli.config.arguments import COMMANDS
from hawkes_dist.cli.main import main
from hawkes_dist.io.files import Location
from hawkes_dist.io.run_folder import RunFolder
from tests.support.definition import small_model
from tests.support.processes import ROOT, summary

SAMPLES = ROOT / "tests/samples"
FIT = "fit", "e.parquet", "report=false"
STUDY = "fit", "experiment=recovery", "study.events=[200]", "study.nodes=[2]", "study.seeds=1"
STEPS = [
    (*FIT, "out=run", "checkpoint_seconds=0", "solver.max_passes=3", "model.kernels=2"),
    ("inspect", "e.parquet"),
    ("graph", "e.parquet", "report=false", "out=run", "overwrite=true"),
    ("score", "run"),
    ("score", "run", "e.parquet"),
    ("residuals", "run"),
    ("attribute", "run"),
    ("forecast", "run", "horizon=2", "simulations=20"),
    ("edges", "run"),
    ("simulate", "run", "events=20"),
    (*FIT, "out=run", "checkpoint_seconds=0", "resume=true", "model.kernels=2"),
    ("edges", "run"),
    (*FIT, "out=run", "overwrite=true", "baseline=[periodic:10:2]"),
    (*FIT, "out=run", "overwrite=true"),
    ("residuals", "run", "out=rows", "overwrite=true"),
    ("attribute", "run", "out=rows", "overwrite=true"),
    ("prepare", "e.parquet", "out=prepared", "overwrite=true"),
    (*FIT, "-m", "model.kernels=1,2", "out=sweep", "overwrite=true"),
    ("score", "saved", "e.parquet"),
]
DRAWING_STEPS = [("report", "run"), (*STUDY, "out=study", "overwrite=true")]
FOLDERS = ". run run/model run/checkpoints saved rows prepared sweep sweep/0 study".split()
OUR_NAMES = (
    "config.yaml history.jsonl summary.json report.html score.csv edges.csv forecast.csv "
    "residuals.parquet attribution.parquet simulated.parquet model.json nodes.parquet "
    "edges.parquet shape.parquet covariates.parquet marks.parquet factors.parquet 00000001.npz "
    "00000009.npz part-00000.parquet part-00007.parquet _events.json _nodes.parquet _SUCCESS "
    "rows-0000000000000.parquet rows-0000000000009.parquet table.csv figure.png study.yaml "
    "graph.csv graph.html"
).split()
LOOKALIKES = (
    "{stem}{end}",
    "{stem}{end}.bak",
    "{stem}-sales-2024{end}",
    "{stem} (1){end}",
    ".{stem}{end}.1a2b3c4d.draft",
    ".{stem}{end}.1a2b3c4d.hawkes-draft",
    "{stem}{end}.1.old",
    "{stem}{end}.d/é\n*",
)


@pytest.fixture(autouse=True)
def events(cli):
    pq.write_table(hd.simulate(small_model(), events=300).to_table(), "e.parquet")


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def plant(chance, folders, planted):
    """A user's file: under a name like ours, or one of ours."""
    name = Path(chance.choice(OUR_NAMES))
    file = Path(
        chance.choice(folders), chance.choice(LOOKALIKES).format(stem=name.stem, end=name.suffix)
    )
    if file.exists() or file.name == "_SUCCESS":  # which is empty, and cannot be told from ours
        return
    file.parent.mkdir(parents=True, exist_ok=True)
    kinds = b"mine", b"", b"{}", b'"source","target"\n1,2\n', Path("e.parquet").read_bytes()
    data = chance.choice(kinds)
    file.write_bytes(data)
    planted[file] = data
    if len(planted) > 10:  # or in the end every command would be refused
        (oldest := next(iter(planted))).unlink()
        del planted[oldest]
        with suppress(OSError):
            os.removedirs(oldest.parent)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_no_command_changes_a_foreign_file(seed, capsys):
    """Some seeds lose the records half way, which leaves folders as earlier releases did."""
    chance, planted, succeeded = random.Random(seed), {}, 0
    steps = STEPS + DRAWING_STEPS * (seed == 0)
    for turn in range(3):
        if turn == 2 and seed % 2:
            for hidden in list(Path().rglob(".hawkes-dist")):
                shutil.rmtree(hidden)
        for words in [("Model.save",), *steps]:
            for _ in range(2 * bool(turn or seed)):
                plant(chance, FOLDERS, planted)
            if words == ("Model.save",):
                try:
                    small_model().save("saved")
                except hd.InputError as error:
                    assert "will not replace" in str(error)
            else:
                code = main(list(words))
                assert code in (0, 2), capsys.readouterr()
                succeeded += code == 0
            assert {file: file.read_bytes() for file in planted} == planted, words
    assert succeeded > len(STEPS)  # refusing everything would be no proof


def test_the_property_covers_every_command_that_writes():
    assert set(COMMANDS) - {words[0] for words in STEPS + DRAWING_STEPS} == {"submit", "doctor"}


def test_a_taken_name_is_refused_before_any_work_and_lookalikes_are_not(cli):
    cli(*FIT, "out=run")
    for name in ("edges.csv", "forecast-sales-2024.csv", "model/model.json.bak"):
        Path("run", name).write_text("mine")
    assert "will not replace" in cli("edges", "run", code=2)
    cli(*FIT, "out=run", "overwrite=true")
    Path("run/report.html").write_text("mine")
    said = cli("fit", "missing.csv", "out=run", "overwrite=true", code=2)
    assert "report.html, which is not one of its own" in said


def test_an_edited_file_is_never_lost(cli):
    cli(*FIT, "out=run"), cli("edges", "run"), cli("score", "run")
    names = "edges.csv", "config.yaml", "model/model.json", "model/edges.parquet"
    for name in names:
        Path("run", name).write_bytes(Path("run", name).read_bytes() + b"\n" * 9)
    edited = {name: Path("run", name).read_bytes() for name in names}
    assert "has been changed" in cli(*FIT, "out=run", "resume=true", code=2)
    assert "edges.csv may describe an earlier model" in cli(*FIT, "out=run", "overwrite=true")
    assert not Path("run/score.csv").exists() and "has been changed" in cli("edges", "run", code=2)
    cli("edges", "run", "overwrite=true")
    assert {name: Path("run", f"{name}.1.old").read_bytes() for name in names} == edited


def test_a_folder_that_was_emptied_takes_a_new_run(cli):
    cli(*FIT, "out=run")
    for child in Path("run").glob("[!.]*"):
        shutil.rmtree(child) if child.is_dir() else child.unlink()
    cli(*FIT, "out=run")
    assert summary("run")["converged"]


def test_a_folder_that_cannot_be_written_is_refused_before_the_fit(cli, monkeypatch):
    cli(*FIT, "out=run")
    before = contents("run")
    monkeypatch.setattr(os, "access", lambda path, *_, **__: not str(path).endswith("run/model"))
    assert "Permission denied" in cli(*FIT, "out=run", "overwrite=true", code=2)
    assert contents("run") == before


def test_a_folder_of_rows_is_one_table_to_polars(cli):
    cli(*FIT, "out=run")
    for _ in range(2):
        cli("attribute", "run", "out=rows/", "overwrite=true")
        assert len(polars.read_parquet("rows/")) == 300


def test_writers_at_once_spare_each_others_drafts():
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda n: hd.Model([n], [[[0.5]]], [2]).save("m"), range(1, 40)))
    assert hd.Model.load("m").mu[0] in range(1, 40)


def test_results_go_when_a_resumed_fit_changes_the_model(cli):
    words = *FIT, "out=run", "model.kernels=2"
    cli(*words, "solver.max_passes=4"), cli("edges", "run")
    cli(*words, "resume=true")
    assert not Path("run/edges.csv").exists()


def test_a_save_removes_the_tables_that_the_new_model_lacks():
    hd.Model([1], [[[0.5]]], [2], unit="hour", baseline="hour_of_day", shape=[1, 2] * 12).save("m")
    small_model().save("m")
    assert not Path("m/shape.parquet").exists() and hd.Model.load("m").baseline is None


def test_a_refit_in_place_keeps_the_old_run_until_it_ends(cli, monkeypatch):
    cli(*FIT, "out=run"), cli("edges", "run")
    kept = {
        f: data for f, data in contents("run").items() if f.suffix in (".parquet", ".csv", ".yaml")
    }
    old, append = summary("run"), RunFolder.append
    again = *FIT, "out=run", "model.warm_start=run", "solver=adam", "solver.epochs=30"

    def interrupted(self, step):
        append(self, step)
        if step["passes"] >= 10:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(RunFolder, "append", interrupted)
        cli(*again, "overwrite=true", "checkpoint_seconds=0", code=130)
    assert summary("run") == old and kept.items() <= contents("run").items()
    assert "This is the earlier model" in cli("score", "run")
    assert "Resuming from pass" in cli(*again, "resume=true")
    assert summary("run") != old and "adam" in Path("run/config.yaml").read_text()
    assert not Path("run/edges.csv").exists()


class Killed(BaseException):
    """After this, nothing more reaches the disk."""


@pytest.mark.parametrize("kind", ["model", "prepared"])
@pytest.mark.slow
def test_a_kill_at_any_moment_leaves_the_old_result_or_the_new(kind, cli, monkeypatch):
    pq.write_table(pq.read_table("e.parquet")[:100], "fewer.parquet")

    def write(new):
        if kind == "model":
            hd.Model([1], [[[0.5]]], [2]).save("out") if new else small_model().save("out")
        else:
            cli("prepare", "fewer.parquet" if new else "e.parquet", "out=out", "overwrite=true")

    def is_new():
        if kind == "model":
            return len(hd.Model.load("out").nodes) == 1
        return {100: True, 300: False}[len(hd.read_events("out").time)]

    def mortal(function, left):
        def call(*arguments):
            left[0] -= 1
            if left[0] < 0:
                raise Killed
            return function(*arguments)

        return call

    outcomes = []
    for moment in range(100):
        write(new=False)  # which also has to clear up after the last kill
        assert not is_new() and not list(Path("out").rglob("*draft/*"))
        with monkeypatch.context() as patch:
            left = [moment]
            patch.setattr(os, "replace", mortal(os.replace, left))
            patch.setattr(Location, "remove", mortal(Location.remove, left))
            try:
                write(new=True)
                break
            except Killed:
                outcomes.append(is_new())
    assert outcomes == sorted(outcomes) and set(outcomes) == {False, True}


@pytest.mark.parametrize("sample", ["v1/run", "v2/run", "v3/etas"])
def test_a_released_run_loses_only_what_is_provably_ours(sample, cli):
    shutil.copytree(SAMPLES / sample, "run")
    for name in ("forecast-sales-2024.csv", "edges.csv", "checkpoints/00000099.npz"):
        Path("run", name).write_text("mine")
    result = '"log_likelihood","aic","bic"\n1,2,3\n'  # ours, unless someone has edited it
    Path("run/score.csv").write_text(result)
    assert "score.csv may describe an earlier model" in cli(*FIT, "out=run", "overwrite=true")
    assert list(contents("run").values()).count(b"mine") == 3
    assert {f.stem for f in Path("run/model").iterdir()} == {"model", "nodes", "edges", "evidence"}
    cli("score", "run")
    assert Path("run/score.csv.1.old").read_text() == result


def test_released_prepared_events_and_models_are_replaced(cli):
    shutil.copytree(SAMPLES / "v1/prepared", "prepared")
    Path("prepared/part-notes.txt").write_text("mine")
    cli("prepare", "e.parquet", "out=prepared", "overwrite=true")
    assert len(hd.read_events("prepared")) == 300 and Path("prepared/part-notes.txt").exists()
    shutil.copytree(SAMPLES / "v1/run/model", "saved")
    small_model().save("saved")
    np.testing.assert_array_equal(hd.Model.load("saved").alpha, small_model().alpha)
    assert not Path("saved/shape.parquet").exists()


def test_a_model_can_be_saved_over_a_runs_own(cli):
    cli(*FIT, "out=run")
    hd.Model([1], [[[0.5]]], [2]).save("run/model")
    assert len(hd.Model.load("run").nodes) == 1
    cli(*FIT, "out=run", "overwrite=true")
    assert len(hd.Model.load("run").nodes) == 3


def test_a_record_from_someone_else_reaches_nothing_outside_its_folder():
    small_model().save("m")
    record = Path("m/.hawkes-dist/model.json")
    fields = json.loads(record.read_text())
    record.write_text(json.dumps(fields | {"files": fields["files"] | {"../e.parquet": "growing"}}))
    with pytest.raises(hd.InputError, match="is damaged"):
        small_model().save("m")
    assert Path("e.parquet").exists() and len(hd.Model.load("m").nodes) == 3


def test_checkpoints_may_be_linked_to_another_disk(cli, monkeypatch):
    def replace(source, target, real=os.replace):
        if Path(source).resolve().parent.name != Path(target).resolve().parent.name == "disk":
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        real(source, target)

    words = *FIT, "out=run", "model.kernels=2"
    cli(*words, "solver.max_passes=4")
    Path("run/checkpoints").rename("disk")
    Path("run/checkpoints").symlink_to("../disk")
    monkeypatch.setattr(os, "replace", replace)
    assert "Resuming from pass" in cli(*words, "resume=true")
    assert len(list(Path("disk").iterdir())) == 2


def test_the_sample_record_still_opens():
    """It is of a save that was killed after its commit, with its tables half moved."""
    shutil.copytree(SAMPLES / "record-v1", "m")
    assert hd.Model.load("m").nodes == ["new"]
    small_model().save("m")
    assert len(hd.Model.load("m").nodes) == 3 and not list(Path("m").rglob("*draft"))
