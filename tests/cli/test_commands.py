import csv
import json
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml
from scipy.stats import poisson

import hawkes_dist as hd
from hawkes_dist.cli.config.arguments import COMMANDS
from hawkes_dist.cli.main import main
from hawkes_dist.cli.uploads import Upload
from hawkes_dist.io.files import without_secrets
from tests.support.definition import small_model
from tests.support.processes import summary

LABELS = ["=1+1", "b\x1b[2J", "süd"]
FILE, COLUMNS = "Crimes (1) données.csv", ("data.time=Date (local)", "data.node=${quartier}, été")
FIT = "fit", FILE, *COLUMNS, "report=false"


@pytest.fixture(autouse=True)
def crimes(tmp_path):
    events = hd.simulate(small_model(), events=2000)
    dates = pd.Timestamp("2018-01-13") + pd.to_timedelta(events.time, "h").round("s")
    kinds = np.array(["THEFT", "A,B"])[np.arange(2000) % 2]
    frame = pd.DataFrame(
        {
            "Date (local)": dates,
            "${quartier}, été": np.array(LABELS)[events.node],
            "Primary Type": kinds,
        }
    )
    frame.loc[5, "Date (local)"] = None
    frame.to_csv(tmp_path / FILE, index=False)


def test_a_fit_prints_its_outcome_and_writes_a_run_folder(cli):
    printed = cli(*FIT, "out=runs/year=2020 (é)")
    folder, found = Path("runs/year=2020 (é)"), summary("runs/year=2020 (é)")
    assert {path.name for path in folder.iterdir()} == {
        ".hawkes-dist",
        "model",
        "checkpoints",
        "config.yaml",
        "history.jsonl",
        "summary.json",
    }
    assert [found[key] for key in ("events", "nodes", "dropped_rows", "converged", "workers")] == [
        1999,
        3,
        1,
        True,
        1,
    ]
    for part in (
        "2018-01-13",
        "hour",
        f"{found['log_likelihood']:.2f}",
        "minutes",
        "Spectral radius",
        "süd",
        str(folder),
    ):
        assert part in printed
    assert "\x1b" not in printed and hd.Model.load(folder).nodes == LABELS
    assert (
        json.loads((folder / "history.jsonl").read_text().splitlines()[-1])["passes"]
        < found["passes"]
    )
    assert (
        yaml.safe_load((folder / "config.yaml").read_text())["data"]["node"] == "${quartier}, été"
    )


def test_an_earlier_run_is_never_overwritten_unasked(cli, tmp_path):
    cli(*FIT, "out=run")
    (tmp_path / "run/notes.txt").write_text("mine")
    assert "already holds a run" in cli(*FIT, "out=run", code=2)
    assert "no column" in cli(*FIT, "out=run", "overwrite=true", "data.time=x", code=2)
    assert len(hd.Model.load("run").gamma) == 1
    cli(*FIT, "out=run", "overwrite=true", "model.decays=[3,0.1]", "model.learn_decays=false")
    assert hd.Model.load("run").gamma.tolist() == [3, 0.1] and (tmp_path / "run/notes.txt").exists()
    (tmp_path / "own/model").mkdir(parents=True)
    assert "files of its own" in cli(*FIT, "out=own", "overwrite=true", code=2)
    cli(*FIT), cli(*FIT)
    assert len(list((tmp_path / "runs").iterdir())) == 2


def test_overwriting_a_run_spares_the_new_fits_inputs(cli, tmp_path):
    cli(*FIT, "out=run")
    cli("simulate", "run", "events=500"), cli("edges", "run", "errors=false"), cli("score", "run")
    words = "run/simulated.parquet", "model.mask=run/edges.csv", "report=false"
    cli("fit", *words, "out=run", "overwrite=true")
    names = {path.name for path in (tmp_path / "run").iterdir()}
    assert {"simulated.parquet", "edges.csv"} <= names and "score.csv" not in names


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fti"], "Did you mean fit"),
        (["fit"], "Name a file"),
        ([*FIT, "data.node=Ward"], "no column 'Ward' for data.node="),
        (["fit", "missing.csv"], "missing.csv does not exist"),
        ([*FIT, "model.kernel=3"], "Did you mean model.kernels"),
        ([*FIT, "workers=2"], "Did you mean cluster.workers"),
        ([*FIT, "+model.kernel=3"], "kernel"),
        ([*FIT, "cluster.workers=many"], "cluster.workers must be a whole number"),
        ([*FIT, "model.kernels=1,2"], "--multirun"),
        ([*FIT, "model.decays=[-1]"], "above 0"),
        ([*FIT, "model.decays=[1"], "--help"),
        ([*FIT, "solver=sgd"], "adam, auto"),
        ([*FIT, "--fast"], "Unknown flag"),
        ([*FIT, "out=/proc/none"], "Cannot create"),
        ([*FIT, "resume=true"], "out="),
        ([*FIT, "cluster.address=127.0.0.1:1"], "No Ray cluster answers"),
        (["fit", "experiment=chicago"], "data.cityofchicago.org"),
        (["score", "."], "no model"),
        (["submit", "s3://key:secret@bucket/e.csv"], "password"),
    ],
)
def test_what_the_user_can_mend_is_one_message(cli, words, message, tmp_path):
    assert message in cli(*words, code=2).splitlines()[-1]
    assert not (tmp_path / "runs").exists()


def test_hydras_flags(cli, tmp_path):
    (tmp_path / "my conf/experiment").mkdir(parents=True)
    (tmp_path / "my conf/experiment/mine.yaml").write_text(
        "# @package _global_\nmodel: {kernels: 4}\n"
    )
    (tmp_path / "year=2020").touch()
    words = (
        "--config-dir",
        "my conf",
        "experiment=mine",
        "penalty=hinged_l1",
        "data.where.Primary Type=[THEFT,'A,B']",
    )
    config = yaml.safe_load(
        cli("fit", "year=2020", *words, "data.where={Arrest:true}", "--cfg", "job")
    )
    assert (config["files"], config["model"]["kernels"], config["penalty"]["hinge"]) == (
        ["year=2020"],
        4,
        0.05,
    )
    assert config["data"]["where"] == {"Arrest": True, "Primary Type": ["THEFT", "A,B"]}


def test_a_sweep_ends_with_one_table(cli):
    cli(
        *FIT,
        "-m",
        "data.node='${quartier}, été'",
        "penalty=none,auto",
        "data.where.Primary Type=THEFT,'A,B'",
        "validation.fraction=0.2",
        "out=s",
    )
    table = pd.read_csv("s/table.csv")
    assert table[["penalty", "Primary Type"]].values.tolist() == [
        [p, k] for p in ("none", "auto") for k in ("THEFT", "A,B")
    ]
    assert table["held_out"][3] == pytest.approx(summary("s/3")["validation"]["per_event"])


def test_the_commands_after_a_fit(cli):
    cli(*FIT, "out=run", "baseline=fourier")
    model, events = hd.Model.load("run"), hd.read_events(FILE, 0, 1)
    assert f"{summary('run')['log_likelihood']:.2f}" in cli("score", "run")
    assert "KS test" in cli("residuals", "run")
    assert pq.read_table("run/residuals.parquet")["time"] == events.to_table()["time"]
    assert "next event" in cli("forecast", "run", "horizon=24")
    np.testing.assert_allclose(
        pd.read_csv("run/forecast.csv")["expected"], hd.forecast(model, events, 24)["expected"]
    )
    cli("attribute", "run", "out=causes.csv")
    assert "exists" in cli("attribute", "run", "out=causes.csv", code=2)
    cli("edges", "run")
    for name in ("causes.csv", "run/edges.csv", "run/forecast.csv"):
        cells = {cell for row in csv.reader(Path(name).read_text().splitlines()) for cell in row}
        assert "'=1+1" in cells and "=1+1" not in cells
    cli("simulate", "run", "events=500", "out=new.parquet")
    assert "500 events" in cli("score", "run", "new.parquet", "data.time=time", "data.node=node")


def test_a_run_beside_other_or_changed_events(cli):
    cli(*FIT, "out=run", "data.max_nodes=2")
    assert "left out here too" in cli("score", "run", FILE)
    cli("simulate", "run", "events=50", "out=new.csv")
    assert "50 events" in cli("score", "run", "new.csv", "data.time=time", "data.node=node")
    Path("unix.csv").write_text("time,node\n1700000000,=1+1\n1700003600,=1+1\n")
    assert "taken as hours" in cli("score", "run", "unix.csv", "data.time=time", "data.node=node")
    pd.read_csv(FILE)[:900].to_csv(FILE, index=False)
    assert "its files now give" in cli("score", "run")
    assert len(list(Path("run").glob("score*"))) == 4
    cli(*FIT, "out=run", "overwrite=true")
    assert not list(Path("run").glob("score*"))


def test_simulate_takes_a_model_written_by_hand(cli):
    Path("m.json").write_text('{"mu": [1], "alpha": [[[0.5]]], "gamma": [2], "nodes": ["a"]}')
    cli("simulate", "m.json", "end=100", "seed=4")
    assert (
        pq.read_table("simulated.parquet")
        == hd.simulate(hd.Model.load("m.json"), 100.0, 4).to_table()
    )


def test_inspect_and_windows_from_a_file(cli):
    Path("e.csv").write_text("time,trial\n" + "".join(f"{t},a\n" for t in [*range(200), 5, 90_000]))
    Path("w.csv").write_text("sequence,start,end\na,0,1e5\nb,0,1e5\n")
    printed = cli("inspect", "e.csv", "data.sequence=trial", "data.windows=w.csv")
    for part in (
        "202 in 2 sequences",
        "1.0% of events",
        "1 events repeat",
        "Long gaps",
        "Memory",
    ):
        assert part in printed


@pytest.mark.parametrize(
    "words",
    [
        "bitcoin_trades.csv",
        "chicago_2014.csv data.time=Date data.node=District",
        "chicago_2018.parquet data.node=Ward",
        "usgs_month.csv data.node=net",
        "email_eu_core.txt.gz data.time=2 data.node=0 data.max_nodes=30",
        "memetracker.parquet data.node=site data.sequence=cascade data.max_nodes=50",
        "infopath_cascades.txt",
        "taxi_train.json",
        "taxi_test.json",
    ],
)
@pytest.mark.slow
def test_public_files_fit_as_they_are(cli, public_data, words):
    file, *others = words.split()
    cli("fit", public_data / file, *others, "out=run", "report=false")
    assert summary("run")["converged"]


def test_help_and_import_load_nothing_heavy():
    program = (
        "import sys; from hawkes_dist.cli.main import main; main(['--help']); "
        "main(['fit', '--help']); print(*sys.modules)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert all(name in printed for name in COMMANDS) and "model.kernels=1" in printed
    assert not {"numpy", "torch", "ray", "numba", "hydra"} & set(printed.splitlines()[-1].split())


@pytest.mark.slow
def test_a_terminal_gets_a_changing_line_and_one_process_needs_no_ray_or_torch(tmp_path):
    ours, theirs = pty.openpty()
    program = (
        "import sys; from hawkes_dist.cli.main import main; main(sys.argv[1:]); print(*sys.modules)"
    )
    line = [sys.executable, "-c", program, *FIT, "cluster.device=cpu"]
    printed = subprocess.run(
        line,
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=theirs,
        text=True,
        env=os.environ | {"TERM": "xterm"},
    ).stdout
    assert b"\x1b[2K" in os.read(ours, 2**16)
    assert "Converged" in printed and not {"torch", "ray"} & set(printed.splitlines()[-1].split())


def test_an_upload_has_no_file_that_would_make_ray_leave_out_others(tmp_path):
    (tmp_path / "data").mkdir()
    for name in (".gitignore", "e.csv"):
        (tmp_path / "data" / name).write_text("*.csv")
    (sent,) = Upload(tmp_path / "job").of(str(tmp_path / "data"))
    assert [file.name for file in (tmp_path / "job" / sent).iterdir()] == ["e.csv"]


def test_only_a_password_is_taken_out_of_an_address():
    assert without_secrets("s3://key:se/cret@bucket/e.csv") == "s3://bucket/e.csv"
    assert without_secrets(azure := "abfs://box@account.example/e.csv") == azure


def test_doctor_fails_where_runs_cannot_be_written(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs").write_text("a file, in the folder's place")
    monkeypatch.setattr("hawkes_dist.cli.doctor._places", lambda cluster: [])
    assert main(["doctor"]) == 1 and "runs cannot be written to" in capsys.readouterr().out


@pytest.mark.parametrize("command", ["score", "residuals", "attribute", "edges", "report"])
def test_files_with_none_of_a_runs_nodes_are_refused(cli, tmp_path, command):
    (tmp_path / "own.csv").write_text("time,node\n1,a\n2,b\n4,a\n5,c\n7,b\n")
    (tmp_path / "other.csv").write_text("time,node\n1,x\n2,y\n")
    cli("fit", "own.csv", "data.max_nodes=2", "report=false", "out=run")
    assert "none of these files' nodes ('x', 'y')" in cli(command, "run", "other.csv", code=2)


def test_a_forecasts_total_has_the_interval_of_the_sum(cli):
    """With no excitation it is Poisson, and narrower than the steps' intervals added up."""
    model = hd.Model([3.0, 2.0], np.zeros((1, 2, 2)), [1.0])
    model.save("model")
    Path("e.csv").write_text("time,node\n0,0\n1,1\n")
    printed = cli("forecast", "model", "e.csv", "horizon=20", "steps=4", "simulations=4000")
    bounds = re.search(r"95% of simulated futures have (\d+) to (\d+) in all", printed).groups()
    np.testing.assert_allclose(np.array(bounds, int), poisson.interval(0.95, 100), atol=1)
