import os
import shutil
import subprocess
import sys

import pytest

import hawkes_dist as hd
from tests.support.processes import ROOT


def test_every_public_name_is_there():
    assert sorted(hd.__all__) == sorted(
        name for names in hd._HOMES.values() for name in names.split()
    )
    assert all(getattr(hd, name).__name__ == name for name in hd.__all__)


@pytest.mark.slow
def test_installed_from_a_git_url_the_command_runs_the_demo(tmp_path):
    """pip builds a wheel from the clone, and installs that."""
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    source, site = tmp_path / "source", tmp_path / "site"
    for name in ("hawkes_dist", "conf"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    for words in (
        "init -q",
        "add .",
        "-c user.name=test -c user.email=test@example.invalid commit -qm test",
    ):
        subprocess.run(["git", *words.split()], cwd=source, check=True)
    offline = "--no-deps", "--no-index", "--no-build-isolation", "--quiet"
    subprocess.run(
        [
            sys.executable,
            "-m",
            "pip",
            "install",
            *offline,
            "--target",
            site,
            f"git+{source.as_uri()}",
        ],
        check=True,
    )
    settings = {
        "cwd": site / "bin",
        "env": os.environ | {"PYTHONPATH": str(site)},
        "capture_output": True,
        "text": True,
    }
    ended = subprocess.run(
        [site / "bin/hawkes-dist", "fit", "experiment=demo", "cluster.device=cpu"], **settings
    )
    assert "Estimates beside the truth" in ended.stdout and "2 workers" in ended.stdout, (
        ended.stderr
    )
    assert ended.stderr.count("Compiling") == 1, "the workers' wait was not explained"
    assert ended.stderr.index("Compiling") < ended.stderr.index("pass ")
    assert list(site.glob("hawkes_dist/scan/cpu/__pycache__/*.nbc")), (
        "the installed copy did not run"
    )
