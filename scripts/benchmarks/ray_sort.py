"""Ray Data's sort, which the benchmark compares with the one that `prepare` uses."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hawkes_dist.cluster.ray.runtime import Runtime
from hawkes_dist.machine import core_count


@contextmanager
def ray_data_sort() -> Iterator[Callable[[Path, Path], None]]:
    runtime = Runtime(None, in_job=False, slots=core_count())
    import ray.data

    def sort(source: Path, folder: Path) -> None:
        ray.data.read_parquet(str(source)).sort(["time", "node"]).write_parquet(str(folder))

    try:
        yield sort
    finally:
        runtime.release()
