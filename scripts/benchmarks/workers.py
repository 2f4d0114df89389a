"""Benchmarks of what Ray workers cost, apart from their events."""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Iterator
from itertools import product

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.measuring import Row
from scripts.benchmarks.checkouts import FIRST_RELEASE, ROOT, checkout

# Adam makes one pass a step. It uses only what the first release has.
_TIMED = """
import json, sys, warnings, hawkes_dist as hd
warnings.simplefilter("ignore")
events = hd.simulate(hd.Model([0.3, 0.3], [[[0.2, 0.1], [0.1, 0.2]]], [1.0]), events=2000)
fit = hd.fit(events, decays=[1.0], solver="adam", epochs=400, threads=1, **json.loads(sys.argv[1]))
print((fit.history[-1]["seconds"] - fit.history[49]["seconds"]) / 350)
"""


def overhead(_: Row) -> Iterator[Row]:
    """Milliseconds for a pass over 2,000 events and its step, against the first release."""
    with checkout(FIRST_RELEASE) as released:
        for workers, learns in product((2, 8), (True, False)):
            line = [
                sys.executable,
                "-c",
                _TIMED,
                json.dumps({"workers": workers, "learn_decays": learns}),
            ]
            before, now = (
                1e3 * float(subprocess.check_output(line, cwd=source).split()[-1])
                for source in (released, ROOT)
            )
            yield {
                "workers": workers,
                "decays": "learned" if learns else "fixed",
                "first release": before,
                "now": now,
                "ratio": now / before,
            }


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
