"""`auto=True` on the public files in HAWKES_DIST_DATA, and on inputs with nothing to find."""

from __future__ import annotations

import csv
import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import permutations, product
from pathlib import Path
from typing import Any

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.measuring import Row
from hawkes_dist.experiments.recovery import errors

_BY_SEQUENCE = "memetracker.parquet", "infopath_cascades.txt", "taxi_train.json"
FILES: dict[str, dict[str, Any]] = {
    "alarms.csv": {
        "time": "start_timestamp",
        "node": "alarm_id",
        "sequence": "device_id",
        "unit": "second",
    },
    "bitcoin_trades.csv": {"time": "time", "time_format": "unix_s"},
    "chicago_2014.csv": {"time": "Date", "node": "District"},
    "chicago_2018.parquet": {"time": "Date", "node": "Ward"},
    "email_eu_core.txt.gz": {"time": 2, "node": 0, "unit": "second"},
    "infopath_cascades.txt": {},
    "memetracker.parquet": {"time": "hours", "node": "site", "sequence": "cascade"},
    "miyagi_2003.csv": {"time": "time", "unit": "day"},
    "san_jacinto.csv": {"time": "time"},
    "taxi_train.json": {},
    "usgs_month.csv": {"time": "time", "node": "net"},
}


def read(name: str, **options: Any) -> hd.Events:
    return hd.read_events(Path(os.environ["HAWKES_DIST_DATA"], name), **FILES[name], **options)


def _held_out(name: str, events: hd.Events, **options: Any) -> tuple[hd.Fit, float]:
    by = "sequence" if name in _BY_SEQUENCE else "time"
    fit = hd.fit(events, validation=0.2, validate_by=by, **options)
    assert fit.validation is not None
    return fit, fit.validation.per_event


def auto(compute: Row) -> Iterator[Row]:
    """auto=True on each public file, with a fifth held out."""
    hd.fit(read("usgs_month.csv"), auto=True, **compute)  # compiles
    cases: list[tuple[str, Row]] = [(name, {}) for name in FILES]
    for name, held in [*cases, ("memetracker.parquet", {"baseline": "constant"})]:
        fit, score = _held_out(name, read(name), auto=True, **held, **compute)
        chosen = {key: v for key, v in fit.chosen.items() if key not in ("decays", "penalty")}
        yield {
            "file": name,
            "given": held or None,
            "held out": f"{score:.4f}",
            "radius": fit.model.spectral_radius,
            "s": fit.seconds,
            "kernels": len(fit.model.gamma),
            "edges": len(hd.evidence(fit.model)),
            "chosen": chosen,
        }


def rivals(compute: Row) -> Iterator[Row]:
    """The best of penalty=auto with 1 or auto kernels, and a constant or hourly baseline."""
    for name in FILES:
        events, found = read(name), []
        for kernels, baseline in product((1, "auto"), ("constant", "hour_of_day")):
            with suppress(hd.InputError):  # times with no unit have no hours
                options = {"kernels": kernels, "baseline": baseline}
                fit, score = _held_out(name, events, penalty="auto", **options, **compute)
                found.append((score, fit.model.spectral_radius, options))
        score, radius, options = max(found, key=lambda each: each[0])
        yield {"file": name, "held out": f"{score:.4f}", "radius": radius, **options}


def graphs(compute: Row) -> Iterator[Row]:
    """The edges that auto=True finds, where the true ones are known."""
    with Path(os.environ["HAWKES_DIST_DATA"], "alarms_true_edges.csv").open() as file:
        true = {(int(row["source"]), int(row["target"])) for row in csv.DictReader(file)}

    def f1(found: set[tuple[Any, Any]]) -> float:
        return 2 * len(found & true) / (len(found) + len(true))

    events = read("alarms.csv")
    yield {"input": "alarms.csv, naming every edge", "F1": f1(set(permutations(events.nodes, 2)))}
    options: Row
    for options in ({"auto": True}, {"auto": True, "rank": None}):
        fit = hd.fit(events, **options, **compute)
        rows = hd.evidence(fit.model).to_pylist()
        found = {(row["source"], row["target"]) for row in rows if row["source"] != row["target"]}
        yield {"input": "alarms.csv", "F1": f1(found), "s": fit.seconds, "chosen": fit.chosen}
    for name in ("recovery-100", "recovery-1000"):
        events, truth = workloads.make(name)
        fit = hd.fit(events, auto=True, **compute)
        yield {
            "input": name,
            "F1": errors(fit.model, truth)["F1"],
            "s": fit.seconds,
            "chosen": fit.chosen,
        }
