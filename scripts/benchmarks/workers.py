"""Benchmarks of what Ray workers cost, apart from their events."""

from __future__ import annotations

from collections.abc import Iterator

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.measuring import Row


def overhead(_: Row) -> Iterator[Row]:
    """Milliseconds for a pass over 2,000 events and its step. Adam makes one pass a step."""
    events = hd.simulate(hd.Model([0.3, 0.3], [[[0.2, 0.1], [0.1, 0.2]]], [1.0]), events=2000)
    for workers in (1, 2, 8):
        row: Row = {"workers": workers}
        for name, learns in (("learned decays", True), ("fixed", False)):
            steps = hd.fit(
                events, 1, [1.0], learns, solver="adam", epochs=400, threads=1, workers=workers
            ).history
            row[name] = 1e3 * (steps[-1]["seconds"] - steps[49]["seconds"]) / 350
        yield row


def many(_: Row) -> Iterator[Row]:
    """A fit of 100,000 districts events on 32 workers, against one process."""
    events = workloads.make("districts", 100_000)[0]
    alone, together = (hd.fit(events, kernels=3, workers=n, threads=1) for n in (1, 32))
    yield {
        "workers": together.workers,
        "passes": together.passes,
        "log L less one process's": together.log_likelihood - alone.log_likelihood,
        "largest relative difference in a decay": abs(
            together.model.gamma / alone.model.gamma - 1
        ).max(),
    }
