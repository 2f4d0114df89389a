"""Events and fits as plain data, with the keys of summary.json."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.fitting.api import Fit


def of_events(events: EventMetadata) -> dict[str, Any]:
    return {
        "events": len(events),
        "nodes": len(events.nodes),
        "sequences": len(events.starts),
        "start": events._clock.show(events.starts.min()),
        "end": events._clock.show(events.ends.max()),
        "unit": events.unit,
        "dropped_rows": events.dropped_rows,
        "dropped": dict(events.dropped),
        "ledger": dict(events.ledger),
        "notes": list(events.notes),
    }


def of_fit(fit: Fit) -> dict[str, Any]:
    plain = (
        "log_likelihood",
        "passes",
        "converged",
        "message",
        "optimality_bound",
        "workers",
        "backend",
        "seconds",
        "warnings",
    )
    return {name: getattr(fit, name) for name in plain} | {
        "decays": fit.model.gamma.tolist(),
        "spectral_radius": fit.model.spectral_radius,
        "edges": fit.model._weights().count_nonzero(),
        "validation": fit.validation and asdict(fit.validation),
    }
