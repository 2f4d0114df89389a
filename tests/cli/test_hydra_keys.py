"""Every hydra.* key works or is refused."""

from pathlib import Path

import pytest

from tests.support.processes import ROOT, summary

FIT = "fit", ROOT / "tests/samples/v1/stages/events.parquet", "report=false"


def test_the_run_folder(cli):
    cli(*FIT, "hydra.run.dir=runs/k${model.kernels}")
    assert summary("runs/k1")["converged"]


@pytest.mark.parametrize("subdir", [[], ["hydra.sweep.subdir=k${model.kernels}"]])
def test_the_sweep_folder(cli, subdir):
    cli(*FIT, "-m", "model.kernels=1,2", "hydra.sweep.dir=all", *subdir)
    runs = sorted(file.parent.name for file in Path("all").glob("*/summary.json"))
    assert runs == (["k1", "k2"] if subdir else ["0", "1"])


@pytest.mark.parametrize(
    "word", ["hydra.job.chdir=true", "hydra.verbose=true", "hydra.output_subdir=x"]
)
def test_a_key_with_no_effect_is_refused(cli, word):
    assert f"{word.split('=')[0]} would have no effect" in cli(*FIT, word, code=2)


def test_validation_takes_a_fraction_as_it_does_in_python(cli):
    assert "fraction: 0.2" in cli("fit", "e.csv", "validation=0.2", "--cfg", "job")
