"""Checkpoints that the first release wrote, cut off in each stage. They are never regenerated.

cases.json has each fit's keys, and what that release went on to find.
"""

import json
import re
import shutil
from pathlib import Path

import numpy as np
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
    found = first_step["log_likelihood"], summary("run")["log_likelihood"]
    gains = np.subtract(found, [case["next_log_likelihood"], case["log_likelihood"]])
    # Factors have a better preconditioner than that release's, so their steps may gain more.
    most = [0.2, 2e-3] if name.startswith("rank") else [1e-6, 1e-4]
    assert (gains > [-1e-6, -1e-4]).all() and (gains < most).all(), gains


def stored_names(file):
    """The keys of the running stage's record and of the settings, but for L-BFGS's history."""
    with np.load(file) as archive:
        head = json.loads(archive["head"].tobytes())
        arrays = {key.split(".")[-1] for key in archive.files}
    names = {*head["records"][-1], *arrays, *head["settings"], *head["settings"]["penalty"]}
    return {name for name in names if not re.fullmatch(r"(step|change)\d", name)}


@pytest.mark.parametrize("name", ["lbfgs", "adam"])
def test_new_checkpoints_keep_the_released_names(name, cli):
    cli(*lay_out_run(name), "checkpoint_seconds=0")
    unfinished = min(Path("run/checkpoints").iterdir())
    added = {"baseline kind", "mask's kernels"}  # by version 2
    added |= {"components"}  # by version 4
    added |= {"kernel shape", "shrinkage", "product", "chosen by trials"}  # by version 3
    added |= {"marks", "no background"}
    assert stored_names(unfinished) == stored_names(f"{name}.npz") | added


@pytest.mark.parametrize("key", ["boldness", "failures", "em_left"])
def test_a_missing_key_is_damage_and_not_a_default(key, cli):
    words = lay_out_run("lbfgs")
    arrays = dict(np.load("lbfgs.npz"))
    head = json.loads(arrays["head"].tobytes())
    del head["records"][-1][key]
    arrays["head"] = np.frombuffer(json.dumps(head).encode(), np.uint8)
    np.savez("run/checkpoints/00000001.npz", **arrays)
    assert f"is damaged ('{key}')" in cli(*words, code=2)
