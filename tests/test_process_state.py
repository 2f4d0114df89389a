"""A fit leaves its process as it found it, and does without what the process cannot give."""

import os
import subprocess
import sys
import threading
import warnings

import pytest

from hawkes_dist.errors import recorded_warnings, warn
from tests.support.processes import ROOT


def overlapping(hold):
    """Two threads in `hold`, where the first to enter is also the first to leave."""
    entered, leave = ([threading.Event(), threading.Event()] for _ in range(2))
    threads = []
    for inside, out in zip(entered, leave, strict=True):
        wait = lambda inside=inside, out=out: (inside.set(), out.wait(20))  # noqa: E731
        threads.append(threading.Thread(target=hold, args=(wait,)))
        threads[-1].start()
        assert inside.wait(20)
    for thread, out in zip(threads, leave, strict=True):
        out.set()
        thread.join()


def test_threads_keep_their_own_warnings_and_leave_the_processes():
    kept = []

    def hold(wait):
        with recorded_warnings() as own:
            wait()
            warn("mine")
        kept.append(own)

    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        overlapping(hold)
        warn("later")
    assert kept == [["mine"], ["mine"]] and [str(each.message) for each in shown] == ["later"]


@pytest.mark.parametrize("fault", ["full", "cut short"])
@pytest.mark.slow
def test_compiled_code_that_cannot_be_kept_is_still_run(fault, tmp_path):
    (tmp_path / "small.py").write_text(
        "from hawkes_dist.scan.cpu.compiled.jit import entry_point\n"
        "@entry_point\ndef double(x):\n    return 2 * x\n"
    )
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); "

    def run(first=""):
        line = [sys.executable, "-c", f"{first}import small; print(small.double(21))"]
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(line, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert done.stdout == "42\n", done.stderr

    run(limit if fault == "full" else "")
    if fault == "cut short":
        (index,) = (tmp_path / "cache").rglob("*.nbi")
        index.write_bytes(index.read_bytes()[:30])
        run()


def test_fits_in_threads_give_blas_its_threads_back():
    program = """
from unittest.mock import Mock
from threadpoolctl import threadpool_info
from hawkes_dist.cluster.worker import Worker
from tests.test_process_state import overlapping

def hold(wait):
    worker = Worker(Mock())
    worker.begin(Mock(steps=lambda _: wait()))
    worker.steps(0)

before = threadpool_info()
overlapping(hold)
assert threadpool_info() == before
"""
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", program], env=variables, cwd=ROOT, check=True)
