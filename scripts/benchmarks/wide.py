"""Benchmarks of wide networks, and of the memory check."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet as pq

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.measuring import Row, peak, reset_peak, timed
from hawkes_dist.experiments.recovery import errors
from hawkes_dist.fitting.setup.memory import memory_needed
from hawkes_dist.options.fit_options import FitOptions

# The kernel's own count of a child's peak would include its parent's.
_MEASURED = """
import atexit, re, runpy, sys
status = lambda: open("/proc/self/status").read()
atexit.register(lambda: print(re.search(r"VmHWM:\\s+(\\d+)", status())[1], file=sys.stderr))
runpy.run_module("hawkes_dist", run_name="__main__")
"""


class Run(NamedTuple):
    seconds: float
    megabytes: float
    summary: dict[str, Any]
    model: hd.Model


def _command(*words: object) -> Run:
    """`hawkes-dist fit`, from file to report."""
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-c", _MEASURED, "fit", *map(str, words), f"out={folder}/run"]
        seconds, done = timed(
            lambda: subprocess.run(line, capture_output=True, text=True, check=True)
        )
        summary = json.loads(Path(folder, "run/summary.json").read_text())
        return Run(
            seconds, int(done.stderr.split()[-1]) / 977, summary, hd.Model.load(f"{folder}/run")
        )


def _written(events: hd.Events, folder: str) -> list[object]:
    """The words that read them back."""
    pq.write_table(events.to_table(), path := Path(folder, "events.parquet"))
    sequence = ["data.sequence=sequence"] if events.sequences else []
    return [path, *sequence, "data.start=0", f"data.end={events.ends.max()}"]


def recovery(compute: Row) -> Iterator[Row]:
    """penalty=auto, beside a fit that is given the true graph. Memory counts the events too."""
    hd.fit(workloads.wide_sequences(3100)[0], penalty="auto", max_passes=20, **compute)
    for name in ("a tenth of wide-sequences", "wide-sequences", "wide"):
        nodes = 20_000 if "tenth" in name else 200_000
        events, truth = workloads.make(name) if name == "wide" else workloads.wide_sequences(nodes)
        reset_peak()
        fit = hd.fit(events, penalty="auto", **compute)
        megabytes, found = peak() / 1e6, errors(fit.model, truth)
        told = hd.fit(events, mask=truth.edges(), warm_start=truth, **compute).model
        yield {
            "workload": name,
            "nodes": len(events.nodes),
            "events": len(events),
            "s": fit.seconds,
            "peak MB": megabytes,
            "F1": f"{found['F1']:.4f}",
            "error in α": found["alpha"],
            "over that given the graph": found["alpha"] / errors(told, truth)["alpha"],
        }
        del events


def on_workers(_: Row) -> Iterator[Row]:
    """wide-small by the command, with penalty=auto: alone with its report, and on two workers."""
    events, truth = workloads.make("wide-small")
    with tempfile.TemporaryDirectory() as folder:
        words = *_written(events, folder), "penalty=auto"
        alone, shared = _command(*words), _command(*words, "cluster.workers=2", "report=false")
    yield {
        "s": alone.seconds,
        "of which the fit": alone.summary["seconds"],
        "peak MB": alone.megabytes,
        "predicted": memory_needed(events, FitOptions(penalty="auto")) / 1e6,
        "F1": f"{errors(alone.model, truth)['F1']:.4f}",
        "edges": len(alone.model.edges()),
        "not shared by both": len(
            np.setxor1d(*(run.model._weights().edges.flat for run in (alone, shared)))
        ),
    }


def memetracker(_: Row) -> Iterator[Row]:
    """memetracker.parquet from HAWKES_DIST_DATA, by the command."""
    path = Path(os.environ["HAWKES_DIST_DATA"], "memetracker.parquet").absolute()
    words = path, "data.time=hours", "data.node=site", "data.sequence=cascade"
    warming = "penalty=auto", "solver.max_passes=20", "report=false"
    _command(*words, *warming)
    _command(*words, "model.rank=4", *warming[1:])
    for keys in ("penalty=auto", "model.rank=4", "model.kernels=auto penalty=auto"):
        run = _command(*words, *keys.split())
        yield {
            "keys": keys,
            "fit, s": run.summary["seconds"],
            "command, s": run.seconds,
            "peak MB": run.megabytes,
            "converged": run.summary["converged"],
            "kernels": len(run.model.gamma),
        }


def memory(_: Row) -> Iterator[Row]:
    """The command's peak with its report, beside what `inspect` predicts."""
    cases: list[tuple[str, int, Row]] = [
        ("districts", 20_000, {"kernels": 3}),
        ("districts", 6_000_000, {"kernels": 3, "max_passes": 8}),
        ("sites", 300_000, {"max_passes": 30}),
        ("sites", 100_000, {"kernels": 2, "penalty": "auto", "max_passes": 20}),
        ("sites", 100_000, {"solver": "adam", "epochs": 3}),
        ("wide-small", 1_000_000, {"rank": 8, "max_passes": 20}),
        ("wide-sequences", 10_000, {"max_passes": 25}),
    ]
    keys = {"kernels": "model.", "rank": "model.", "max_passes": "solver.", "epochs": "solver."}
    for name, size, options in cases:
        in_sequences = name == "wide-sequences"
        events = (workloads.wide_sequences(size) if in_sequences else workloads.make(name, size))[0]
        words = [f"{keys.get(key, '')}{key}={value}" for key, value in options.items()]
        with tempfile.TemporaryDirectory() as folder:
            run = _command(*_written(events, folder), *words)
        predicted = memory_needed(events, FitOptions(**options)) / 1e6
        yield {
            "workload": name,
            "events": len(events),
            "keys": " ".join(words),
            "s": run.seconds,
            "peak MB": run.megabytes,
            "predicted over that": predicted / run.megabytes,
        }
