"""Benchmarks that go through files and the command line."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.measuring import Row, fastest, memory_status, timed, with_memory

_CHICAGO_DATES = "%m/%d/%Y %I:%M:%S %p"


def _write_chicago(path: Path, rows: int, days: int) -> None:
    """The city's export in outline: newest first, to the minute, with 20 columns beside the two."""
    random = np.random.default_rng(0)
    minutes = np.sort(random.integers(0, days * 1440, rows))[::-1] + 23_225_760
    filler = pa.array(
        ["000XX N EXAMPLE ST", "THEFT", "0820", "false", "(41.9, -87.7)", "2014", "XX000001"]
    )
    with pa.OSFile(str(path), "wb") as file:
        for first in range(0, rows, 2**19):
            stamps = pa.array(minutes[first : first + 2**19] * 60, pa.timestamp("s"))
            others = {
                f"Other {n}": filler.take(np.full(len(stamps), n % len(filler))) for n in range(20)
            }
            table = pa.table(
                {
                    "Date": pc.strftime(stamps, _CHICAGO_DATES),
                    "District": random.integers(1, 23, len(stamps)),
                }
                | others
            )
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=not first))


def reading(_: Row) -> Iterator[Row]:
    """Against pyarrow's own read and parse: 8 million Chicago-format rows, and 2 million posts."""
    with tempfile.TemporaryDirectory() as folder:
        _write_chicago(path := Path(folder, "crimes.csv"), 8_000_000, 9000)
        yield _read_both_ways(path, "Date", "District", _CHICAGO_DATES, long_cells=False)
        _write_posts(path := Path(folder, "posts.csv"), 2_000_000)
        yield _read_both_ways(path, "time", "user", pyarrow.csv.ISO8601, long_cells=True)


def _write_posts(path: Path, rows: int) -> None:
    """ISO dates, and a third of the texts with a line break and quotes."""
    random = np.random.default_rng(0)
    texts = [
        "a plain remark about the weather " * 2,
        'wet day\n#rain, "storm" ' * 3,
        "a; b | c " * 8,
    ]
    columns = {
        "time": np.sort(random.integers(16 * 10**8, 17 * 10**8, rows)).astype("M8[s]"),
        "user": np.char.add("u", random.integers(0, 500, rows).astype(str)),
        "text": pa.array(texts).take(random.integers(0, 3, rows)),
    }
    pyarrow.csv.write_csv(pa.table(columns), path)


def _read_both_ways(path: Path, time: str, node: str, dates: object, long_cells: bool) -> Row:
    def theirs() -> None:
        pyarrow.csv.read_csv(
            path,
            parse_options=pyarrow.csv.ParseOptions(newlines_in_values=long_cells),
            convert_options=pyarrow.csv.ConvertOptions(
                include_columns=[time, node], timestamp_parsers=[dates]
            ),
        )

    def ours() -> None:
        hd.read_events(path, time=time, node=node)

    megabytes = with_memory(ours)[0]
    base, own = fastest(theirs, ours, rounds=2)
    return {
        "file": path.name,
        "MB": path.stat().st_size / 1e6,
        "pyarrow, s": base,
        "ours, s": own,
        "ratio": own / base,
        "our peak MB": megabytes,
    }


def start_up(_: Row) -> Iterator[Row]:
    """The command from start to exit, on chicago_2014.csv if HAWKES_DIST_DATA has it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(os.environ.get("HAWKES_DIST_DATA", folder), "chicago_2014.csv").absolute()
        if not path.exists():
            _write_chicago(path := Path(folder, "lookalike.csv"), 7000, 40)
        words = "fit", path, "data.time=Date", "data.node=District", "report=false"
        settings = {"cwd": folder, "env": os.environ | {"NUMBA_CACHE_DIR": folder}}
        cold, *warm = (command(*words, **settings)[0] for _ in range(4))
        yield {
            "file": path.name,
            "first run, s": cold,
            "later runs, s": min(warm),
            "--help, s": command("--help")[0],
        }


def out_of_core(compute: Row) -> Iterator[Row]:
    """A billion events in the shape of districts, fitted and reported on by two workers."""
    with tempfile.TemporaryDirectory() as folder:
        workloads.districts(np.random.default_rng(0)).save(Path(folder, "truth"))
        command("simulate", "truth", f"events={10**9}", "out=events.parquet", cwd=folder)
        words = (
            "model.kernels=3",
            "cluster.workers=2",
            f"cluster.device={compute.get('device', 'auto')}",
        )
        seconds, anonymous, _ = command("fit", "events.parquet", *words, "out=run", cwd=folder)
        summary = json.loads(Path(folder, "run/summary.json").read_text())
        yield {name: summary[name] for name in ("events", "passes", "converged")} | {
            "decays": ", ".join(f"{rate:.4g}" for rate in summary["decays"]),
            "fit, s": summary["seconds"],
            "with reading and the report, s": seconds,
            "most anonymous MB in a process": anonymous,
        }


def _write_shuffled(path: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    schema = pa.schema({"time": pa.float64(), "node": pa.int32()})
    with pq.ParquetWriter(path, schema) as writer:
        for _ in range(rows // 10**6):
            writer.write_table(
                pa.table(
                    [random.uniform(0, 1e6, 10**6), random.integers(22, size=10**6)], schema=schema
                )
            )


def preparing(_: Row) -> Iterator[Row]:
    """Sorting 100 million shuffled rows."""
    with tempfile.TemporaryDirectory() as folder:
        _write_shuffled(Path(folder, "shuffled.parquet"), 10**8)
        seconds, _anonymous, resident = command(
            "prepare", "shuffled.parquet", "out=sorted", cwd=folder
        )
        yield {"rows": 10**8, "s": seconds, "peak MB": resident}


def sort_engines(_: Row) -> Iterator[Row]:
    """All of `prepare`, on DuckDB, against Ray Data's sort alone, on 20 million shuffled rows."""
    from scripts.benchmarks.ray_sort import ray_data_sort

    with tempfile.TemporaryDirectory() as folder:
        _write_shuffled(path := Path(folder, "shuffled.parquet"), 2 * 10**7)
        ours = command("prepare", path, "out=sorted", cwd=folder)[0]
        with ray_data_sort() as sort:
            yield {
                "prepare, s": ours,
                "Ray Data, s": timed(lambda: sort(path, Path(folder, "ray")))[0],
            }


def command(*words: object, **settings: Any) -> tuple[float, float, float]:
    """Run hawkes-dist. Returns seconds, and the most anonymous and resident MB in any process."""
    began, anonymous, resident = time.perf_counter(), 0.0, 0.0
    line = [sys.executable, "-m", "hawkes_dist", *map(str, words)]
    with subprocess.Popen(line, stdout=sys.stderr, **settings) as process:
        while process.returncode is None:
            with suppress(psutil.Error):
                for pid in [
                    process.pid,
                    *(p.pid for p in psutil.Process(process.pid).children(True)),
                ]:
                    anonymous = np.fmax(anonymous, memory_status("RssAnon", pid))
                    resident = np.fmax(resident, memory_status("VmHWM", pid))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
    if process.returncode:
        raise RuntimeError(f"{' '.join(line)} exited with {process.returncode}")
    return time.perf_counter() - began, anonymous / 1e6, resident / 1e6
