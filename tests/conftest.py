import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="run on real GPUs, and fail without them")
    parser.addoption("--cluster", choices=["only", "without"], help="select by tests/cluster")


def pytest_collection_modifyitems(config, items):
    if choice := config.getoption("--cluster"):
        items[:] = [i for i in items if (i.path.parent.name == "cluster") == (choice == "only")]


def pytest_configure(config):
    gc.set_threshold(50_000)  # with torch loaded, full collections took an eighth of the time
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    if config.getoption("--gpu"):
        import torch

        if not torch.cuda.is_available():
            raise pytest.UsageError("--gpu was given, and torch sees no GPU")
        os.environ.pop("TRITON_INTERPRET", None)
    else:
        os.environ |= {"TRITON_INTERPRET": "1", "CUDA_VISIBLE_DEVICES": ""}


@pytest.fixture(scope="session")
def gpus(request):
    """How many GPUs the tests may use."""
    import torch

    return torch.cuda.device_count() if request.config.getoption("--gpu") else 0


@pytest.fixture(scope="session")
def public_data():
    if "HAWKES_DIST_DATA" not in os.environ:
        pytest.skip("HAWKES_DIST_DATA does not name the folder of public data")
    return Path(os.environ["HAWKES_DIST_DATA"]).absolute()


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command in this process and a scratch folder. Returns what it printed."""
    from hawkes_dist.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*words, code=0):
        capsys.readouterr()
        try:
            found = main([str(word) for word in words])
        except SystemExit as stop:
            found = stop.code
        out, err = capsys.readouterr()
        assert found == code, out + err
        return err if code else out + err

    return run
