"""Whether `graph` finds the true edges and no others, and how long it takes."""

from __future__ import annotations

import csv
import os
import resource
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.measuring import Row
from scripts.benchmarks import real_files
from scripts.benchmarks.networks import KINDS, cascades, edges_of, f1, network, true_edges

_COLUMNS = "q_value", "q_directed"


def calibration(compute: Row) -> Iterator[Row]:
    """At q < 0.05, over 40 seeds of each nuisance with no true edge, and 20 with edges."""
    draws = {kind: partial(network, kind) for kind in KINDS} | {"cascades": cascades}
    for kind, draw in draws.items():
        empty = [hd.graph(draw(seed, False)[0], **compute).to_pylist() for seed in range(40)]
        row: Row = {"nuisance": kind}
        row |= {f"false {c}": np.mean([len(edges_of(t, c)) for t in empty]) for c in _COLUMNS}
        tables, held = [], []
        for events, alpha in (draw(seed, True) for seed in range(20)):
            tables.append((rows := hd.graph(events, **compute).to_pylist(), true_edges(alpha)))
            true = [(r, alpha[r["target"], r["source"]]) for r in rows]
            held += [r["lower"] <= value <= r["upper"] for r, value in true if value]
        for c in _COLUMNS:
            found = [(edges_of(rows, c), true) for rows, true in tables]
            row[f"F1 {c}"] = np.mean([f1(*each) for each in found])
            row[f"false share {c}"] = np.mean([len(a - b) / max(len(a), 1) for a, b in found])
        yield row | {"intervals that hold": np.mean(held)}


def _timed(events: hd.Events, true: set[Any] | None, **options: Any) -> Row:
    began = time.perf_counter()
    rows = hd.graph(events, **options).to_pylist()
    row: Row = {"events": len(events), "nodes": len(events.nodes), "s": time.perf_counter() - began}
    for column in _COLUMNS:
        row[column] = len(found := edges_of(rows, column))
        if true is not None:
            row[f"F1 {column}"] = f1(found, true)
            row[f"precision {column}"] = len(found & true) / max(len(found), 1)
    return row | {"peak GB so far": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6}


def known_graphs(compute: Row) -> Iterator[Row]:
    """Public files whose true edges are known, and two wide networks."""
    folder = Path(os.environ["HAWKES_DIST_DATA"])
    hd.graph(network("unequal sequences", 0, True)[0], **compute)  # compiles
    for name, events, neighbours in (
        ("spikes", hd.read_events(folder / "spikes.parquet", "time", "node"), None),
        (
            "devices",
            hd.read_events(folder / "devices.parquet", "time", "node", "sequence"),
            folder / "devices_neighbours.csv",
        ),
        ("alarms", real_files.read("alarms.csv"), None),
    ):
        with (folder / f"{name}_true_edges.csv").open() as file:
            true = {(int(row["source"]), int(row["target"]), 1) for row in csv.DictReader(file)}
        yield {"input": name} | _timed(events, true, neighbours=neighbours, **compute)
    yield {"input": "memetracker"} | _timed(real_files.read("memetracker.parquet"), None, **compute)
    events, truth = workloads.make("recovery-1000")
    yield {"input": "recovery-1000"} | _timed(events, true_edges(truth.alpha.sum(0)), **compute)
