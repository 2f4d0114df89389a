"""A running fit's figures, among Ray's own metrics."""

from __future__ import annotations

import time

import ray
from ray.util.metrics import Gauge

_DESCRIPTIONS = {
    "passes": "Passes over the events so far",
    "log_likelihood": "log L at the latest step",
    "events_per_second": "Events swept in a second, over the latest step",
    "restarts": "Restarts of the workers",
}


class FitMetrics:
    """Ray exports each as ray_hawkes_dist_NAME, with the job's id as a tag."""

    def __init__(self) -> None:
        job = {"job": ray.get_runtime_context().get_job_id()}
        self._gauges = {
            name: Gauge(f"hawkes_dist_{name}", description, ("job",)).set_default_tags(job)
            for name, description in _DESCRIPTIONS.items()
        }
        self._last: tuple[int, float] | None = None

    def publish(self, passes: int, log_likelihood: float, events: int, restarts: int) -> None:
        figures = {"passes": passes, "log_likelihood": log_likelihood, "restarts": restarts}
        now = time.monotonic()
        if self._last is not None and passes > self._last[0]:
            figures["events_per_second"] = events * (passes - self._last[0]) / (now - self._last[1])
        self._last = passes, now
        for name, figure in figures.items():
            self._gauges[name].set(figure)
