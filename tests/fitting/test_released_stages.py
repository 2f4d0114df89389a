"""Checkpoints that the first release wrote, cut off in each stage. They are never regenerated.

cases.json has each fit's keys, and what that release went on to find.
"""

import json
import shutil
from pathlib import Path

import pytest

from tests.support.processes import ROOT, summary

SAMPLES = ROOT / "tests/samples/v1"
CASES = json.loads((SAMPLES / "stages/cases.json").read_text())


def lay_out_run(name):
    shutil.copytree(SAMPLES / "stages", ".", dirs_exist_ok=True)
    Path("run/checkpoints").mkdir(parents=True)
    shutil.copy(SAMPLES / "run/config.yaml", "run")
    shutil.copy(f"{name}.npz", "run/checkpoints/00000001.npz")
    return "fit", "events.parquet", *CASES[name]["words"], "report=false", "out=run", "resume=true"


@pytest.mark.parametrize("name", CASES)
def test_a_checkpoint_of_each_stage_resumes_to_the_undisturbed_answer(name, cli):
    case = CASES[name]
    assert f"Resuming from pass {case['cut_at_pass']}." in cli(*lay_out_run(name))
    # A stage that began afresh would reach the same answer, but not by the same step.
    first_step = json.loads(Path("run/history.jsonl").read_text().splitlines()[0])
    assert first_step["log_likelihood"] == pytest.approx(case["next_log_likelihood"], abs=1e-6)
    assert summary("run")["log_likelihood"] == pytest.approx(case["log_likelihood"], abs=1e-4)
