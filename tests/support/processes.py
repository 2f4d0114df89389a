"""The command as a process of its own, and the processes under it."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)
    return found


def family(pid):
    with suppress(psutil.Error):
        return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    return []


def kill_family(pid):
    for process in family(pid):
        with suppress(psutil.Error):
            process.kill()


def named(pid, title):
    found = []
    for process in family(pid):
        with suppress(psutil.Error):
            found += [process] * " ".join(process.cmdline()).startswith(title)
    return found


@contextmanager
def started(*words, **settings):
    line = [sys.executable, "-m", "hawkes_dist", *map(str, words)]
    with subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **settings
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                kill_family(process.pid)


def finished(process, code=0):
    log = process.communicate(timeout=240)[0]
    assert process.returncode == code, log
    assert "Traceback" not in log, log
    return log


def run(*words, code=0, **settings):
    with started(*words, **settings) as process:
        return finished(process, code)


def steps_taken(folder):
    history = Path(folder, "history.jsonl")
    return history.read_text().count("\n") if history.exists() else 0


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())
