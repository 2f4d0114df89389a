"""Events and fits as plain data, with the keys of summary.json."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow.compute as pc

from hawkes_dist.analysis.inference.uncertainty import errors_of
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import InputError, recorded_warnings
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.fitting.api import Fit
from hawkes_dist.model.model import Model

_FEW_NODES = 3  # up to which every μ and K is listed
_MOST_NODES, _MOST_EVENTS = (
    300,
    2_000_000,
)  # beyond which the radius's interval is not found unasked


def of_events(events: EventMetadata) -> dict[str, Any]:
    return {
        "events": len(events),
        "nodes": len(events.nodes),
        "sequences": len(events.starts),
        "start": events._clock.show(events._span[0]),
        "end": events._clock.show(events._span[1]),
        "gaps": len(events._observation.windows.starts)
        - len(np.unique(events._observation.windows.sequence)),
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
    weights, training = fit.model._counted(), fit.model._training
    return {name: getattr(fit, name) for name in plain} | {
        "fitted_events": training and int(training.totals.sum()),
        "decays": fit.model.gamma.tolist(),
        "spectral_radius": fit.model.spectral_radius,
        "edges": weights.count_nonzero() if fit.model._is_purely_low_rank() else len(weights),
        "validation": fit.validation and asdict(fit.validation),
    }


def of_estimates(model: Model, events: EventMetadata | None, session: Session) -> dict[str, Any]:
    """Covariates' effects, the parameters of marks and of a power law, and the radius's interval.

    They have standard errors if the fitted events are given, and the edges not too many.
    """
    wanted = ["c", "a", "p", *(f"effect of {name}" for name in model.effects)]
    if model.power_law and len(model.nodes) <= _FEW_NODES:
        wanted = ["mu", "K", *wanted]
    rows, radius = [], None
    is_quick = (
        events is not None and len(model.nodes) <= _MOST_NODES and len(events) <= _MOST_EVENTS
    )
    if (model.effects or model.power_law or model._marks or is_quick) and events is not None:
        with suppress(InputError), recorded_warnings():
            table = errors_of(model, events, session, totals=is_quick)
            rows = table.filter(pc.field("parameter").isin(wanted)).to_pylist()
            rows.sort(key=lambda row: wanted.index(row["parameter"]))
            if is_quick and (last := table[-1:].to_pylist()[0])["std_error"] is not None:
                radius = [last["lower"], last["upper"]]
    errors = {row["parameter"]: row["std_error"] for row in rows}
    effects = [
        {"covariate": name, "effect": value, "std_error": errors.get(f"effect of {name}")}
        for name, value in model.effects.items()
    ]
    others = [row for row in rows if not row["parameter"].startswith("effect of ")]
    return {"effects": effects, "estimates": others, "radius_interval": radius}
