"""ETAS on simulated catalogues, and auto=True on a real one."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hawkes_dist as hd
from hawkes_dist.experiments.measuring import Row, fastest
from scripts.benchmarks import peers


def _simulated(size: int, **marks: Any) -> hd.Events:
    truth = hd.Model.from_power_law([0.5], [[0.6]], c=0.01, p=1.2, horizon=1e6, **marks)
    return hd.simulate(truth, events=size)


def growth(compute: Row) -> Iterator[Row]:
    """ETAS with μ = 0.5, c = 0.01, p = 1.2 and a = 1.2, and magnitudes with b = 1."""
    magnitudes = np.round(2 + np.random.default_rng(0).exponential(1 / np.log(10), 10**5), 2)
    for size in (1000, 10**5, 10**6):  # the first compiles
        events = _simulated(size, marks=magnitudes, mark_exponent=1.2)
        fit = hd.fit(events, kernel_shape="power_law", **compute)
        law, exponents = fit.model.power_law, fit.model.mark_exponents
        assert law is not None and exponents is not None
        if size > 1000:
            found = {"mu": fit.model.mu[0], "c": law["c"], "p": law["p"], "a": exponents[0]}
            cost = {"s": fit.seconds, "passes": fit.passes, "kernels": len(exponents)}
            yield {"events": size, **cost, **found}


def beside_intensify(compute: Row) -> Iterator[Row]:
    """The same power law with no marks, taking turns with intensify."""
    for size in (1000, 4000) if peers.installed("intensify") else ():
        events = _simulated(size)
        theirs = peers.intensify_power_law_fit(events)
        ours = partial(hd.fit, events, kernel_shape="power_law", **compute)
        gain = ours().log_likelihood - theirs()
        slow, fast = fastest(theirs, ours)
        times = {"its s": slow, "our s": fast, "ratio": slow / fast}
        yield {"events": size, **times, "our log L less its": gain}


def san_jacinto(compute: Row) -> Iterator[Row]:
    """EarthquakeNPP's protocol: 2008 is history, 2009 to 2015 is fitted, 2016 and 2017 scored."""
    file = Path(os.environ["HAWKES_DIST_DATA"], "san_jacinto.csv")
    fitted, scored = (
        hd.read_events(
            file, "time", mark="magnitude", unit="day", start=a, end=b, condition_on="earlier"
        )
        for a, b in (("2009-01-01", "2016-01-01"), ("2016-01-01", "2018-01-01"))
    )
    options: Row
    for options in ({"auto": True}, {"kernel_shape": "power_law"}):
        fit = hd.fit(fitted, **options, **compute)
        score = f"{hd.score(fit.model, scored).per_event:.4f}"
        yield {
            "options": options,
            "log-likelihood per event": score,
            "s": fit.seconds,
            "chosen": fit.chosen,
        }
