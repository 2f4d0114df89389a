"""Events and fits as plain data, with the keys of summary.json."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict
from typing import Any

from hawkes_dist.analysis.uncertainty import standard_errors
from hawkes_dist.errors import InputError, recorded_warnings
from hawkes_dist.events.events import Events
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.fitting.api import Fit
from hawkes_dist.model.model import Model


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
        "trials",
        "chosen",
    )
    weights = fit.model._weights()
    return {name: getattr(fit, name) for name in plain} | {
        "decays": fit.model.gamma.tolist(),
        "spectral_radius": fit.model.spectral_radius,
        "edges": weights.count_nonzero() if fit.model._is_purely_low_rank() else len(weights),
        "validation": fit.validation and asdict(fit.validation),
    }


def of_effects(model: Model, events: EventMetadata | None) -> dict[str, Any]:
    """They have standard errors if the fitted events are in memory, and the edges not too many."""
    errors = {}
    if model.effects and isinstance(events, Events):
        with suppress(InputError), recorded_warnings():
            rows = standard_errors(model, events)[-len(model.effects) :]
            errors = dict(zip(model.effects, rows["std_error"].to_pylist(), strict=True))
    effects = model.effects.items()
    return {
        "effects": [{"covariate": n, "effect": v, "std_error": errors.get(n)} for n, v in effects]
    }
