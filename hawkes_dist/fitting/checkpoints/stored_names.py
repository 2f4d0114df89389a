"""The names inside checkpoints, pinned apart from the code's own.

The code's names may change freely. What stands on the right may not: users' files hold it.
"""

from __future__ import annotations

from typing import Any

from hawkes_dist.fitting.checkpoints.records import Record
from hawkes_dist.fitting.results import Stop
from hawkes_dist.fitting.setup.settings import Settings
from hawkes_dist.optimize.lbfgs import PAIRS_KEPT

MAIN_STAGE = "climb {kernels}"
ADAM_STAGE = "adam {kernels}"
EDGE_LIST_START_STAGE = "rough {kernels}"
SELECTION_STAGE = "select {kernels}.{number}"
HEAD_STAGE = "head {kernels}"
AFTER_HEAD_STAGE = "after head {kernels}"
SEARCH_STAGE = "search {kernels}.{number}"
HELD_MOVE_STAGE = "move {kernels}.{attempt}.{number} held"
MOVE_STAGE = "move {kernels}.{attempt}.{number}"
PROFILE_STAGE = "profile {place}"
PEAK_STAGE = "peak {place}"
SHAPES_STAGE = "shapes {number}"
ANSWER_STAGE = "answer"  # all that is kept of a finished trial
TRIAL_STAGE = "{trial} | {stage}"

_EVERY_RECORD = {
    "stage": "name",
    "iterate.base": "base",
    "iterate.sqrt_counts": "links",
    "iterate.edges": "edges",
    "iterate.gamma": "gamma",
}
_OPTIONAL = {
    "iterate.factors": "factors",
    "iterate.shares": "shares",
    "iterate.marks": "marks",
    "iterate.shapes": "shapes",
    "iterate.spreads": "spreads",
}
_FINISHED = {
    "outcome.loss": "loss",
    "outcome.log_likelihood": "log_likelihood",
    "outcome.stop": "stop",
}
_LOCAL_SOLVER = {
    "em.steps_left": "em_left",
    "em.last_gain": "em_gain",
    "lbfgs.steps": "steps",
    "lbfgs.quiet_steps": "quiet",
    "lbfgs.round_ends": "round_ends",
    "lbfgs.round_start_loss": "round_loss",
    "lbfgs.last_round_gain": "last_gain",
    "lbfgs.edges_settled": "settled",
    "lbfgs.step_fraction": "boldness",
    "newton.steps": "newton_steps",
    "newton.trust_radius": "reach",
    "schedule.in_newton": "in_newton",
    "schedule.newton_failures": "failures",
    "schedule.newton_not_before": "patience",
}
_HISTORY = [  # a record has as many of these pairs as L-BFGS had gathered
    {f"history.step{n}": f"step{n}", f"history.change{n}": f"change{n}"} for n in range(PAIRS_KEPT)
]
_ADAM = {
    "adam.mean": "mean",
    "adam.mean_square": "square",
    "adam.steps": "epoch",
    "earlier_loss": "earlier_loss",
}
_RESTARTING = {"stage.restarts": "restarts"}  # a stage that keeps only an iterate
_STOPS = {
    Stop.CONVERGED: "CONVERGED",
    Stop.OUT_OF_PASSES: "OUT_OF_PASSES",
    Stop.EPOCHS_DONE: "EPOCHS_DONE",
    Stop.SETTLED: "SETTLED",
    Stop.STALLED: "STALLED",
    Stop.NOT_FINITE: "NOT_FINITE",
}
_STORED = {
    name: stored
    for table in (_EVERY_RECORD, _OPTIONAL, _FINISHED, _LOCAL_SOLVER, *_HISTORY, _ADAM, _RESTARTING)
    for name, stored in table.items()
}


def to_stored(record: Record) -> dict[str, Any]:
    return {_STORED[name]: _STOPS[v] if isinstance(v, Stop) else v for name, v in record.items()}


def from_stored(stored: dict[str, Any]) -> Record:
    """A key that is missing is a KeyError, and never a default."""
    names = _EVERY_RECORD | {name: key for name, key in _OPTIONAL.items() if key in stored}
    if "stop" in stored:
        names |= _FINISHED
    elif "epoch" in stored:
        names |= _ADAM
    elif "restarts" in stored:
        names |= _RESTARTING
    else:
        names |= _LOCAL_SOLVER
        for pair in _HISTORY[: sum(key.startswith("change") for key in stored)]:
            names |= pair
    record = {name: stored[key] for name, key in names.items()}
    if "stop" in stored:
        record["outcome.stop"] = {key: stop for stop, key in _STOPS.items()}[stored["stop"]]
    return record


def stored_settings(settings: Settings) -> dict[str, Any]:
    """What may not change when a fit resumes. `max_passes` may, and a warm start is spent."""
    penalty = settings.penalty
    return {
        "kernels": settings.kernels,
        "decays": settings.decays,
        "learn_decays": settings.learn_decays,
        "solver": "softplus adam" if settings.adam_coordinates == "softplus" else settings.solver,
        "penalty": {
            "l1": penalty.l1,
            "l2": penalty.l2,
            "nuclear": penalty.nuclear,
            "hinge": penalty.hinge,
            "diagonal": penalty.diagonal,
        },
        "select_edges": settings.select_edges,
        "basis": settings.basis.fingerprint(),
        "shared_shape": settings.shared_shape,
        "baseline kind": settings.baseline and settings.baseline.kind,
        "pairs": settings.mask and settings.mask.pairs,
        "mask's kernels": None
        if settings.kernels_are_alike
        else settings.mask and settings.mask.entries,
        **settings.structure.fingerprint(),
        **({"rank": settings.low_rank.rank} if settings.low_rank else {}),
        "tolerance": settings.tolerance,
        "learning_rate": settings.learning_rate,
        "epochs": settings.epochs,
        # Version 3 on. They are null where an earlier version would have made the same fit.
        "kernel shape": "power law"
        if settings.power_law
        else "shared"
        if settings.shared
        else None,
        "marks": settings.marks and settings.marks._asdict() | {"reference": None},
        "no background": settings.no_background or None,
        "shrinkage": settings.shrinkage or None,
        "product": settings.product and settings.product.fingerprint(),
        "chosen by trials": list(settings.chosen) or None,
    }


def settings_of_version_1(head: dict[str, Any], nodes: int) -> dict[str, Any]:
    """Version 1 did not name the baseline's kind, and let a mask's edges into every kernel."""
    settings, basis = head["settings"], head["settings"]["basis"]
    kind = None
    if basis is not None and "cuts" in basis:
        kind = "piecewise"
    elif basis is not None:  # only the number of coordinates tells bins from harmonics
        for_bins = nodes + basis["count"] if settings["shared_shape"] else nodes * basis["count"]
        kind = "periodic" if len(head["records"][-1]["base"]) == for_bins else "fourier"
    return settings | {"baseline kind": kind, "mask's kernels": None}


def records_of_version_1(head: dict[str, Any], nodes: int) -> list[dict[str, Any]]:
    """Version 1 multiplied every rank out, and kept its factors in the place of the edges."""
    settings = head["settings"]
    entrywise = settings["pairs"] or settings["penalty"]["nuclear"] or settings["penalty"]["hinge"]
    if settings["rank"] is None or entrywise:
        return head["records"]

    def moved(record: dict[str, Any]) -> dict[str, Any]:
        factors = record["links"].reshape(2, -1, nodes, settings["rank"])
        return record | {
            "factors": factors,
            "links": record["links"][:0],
            "edges": record["edges"][:0],
        }

    start = EDGE_LIST_START_STAGE.format(kernels="")
    return [each if each["name"].startswith(start) else moved(each) for each in head["records"]]
