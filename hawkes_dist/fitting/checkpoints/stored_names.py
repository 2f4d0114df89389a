"""The names inside checkpoints, pinned apart from the code's own.

The code's names may change freely. What stands on the right may not: users' files hold it.
"""

from __future__ import annotations

from typing import Any

from hawkes_dist.fitting.results import Record, Stop
from hawkes_dist.fitting.setup.settings import Settings
from hawkes_dist.optimize.lbfgs import PAIRS_KEPT
from hawkes_dist.options.fit_options import MAY_BE_CHOSEN, FitOptions

MAIN_STAGE = "climb {kernels}"
ADAM_STAGE = "adam {kernels}"
EDGE_LIST_START_STAGE = "rough {kernels}"
SELECTION_STAGE = "select {kernels}.{number}"
SUBSAMPLE_STAGE = "head {kernels}"
AFTER_SUBSAMPLE_STAGE = "after head {kernels}"
SEARCH_STAGE = "search {kernels}.{number}"
FIXED_MOVE_STAGE = "move {kernels}.{attempt}.{number} held"
MOVE_STAGE = "move {kernels}.{attempt}.{number}"
PROFILE_STAGE = "profile {place}"
PEAK_STAGE = "peak {place}"
CALIBRATION_STAGE = "shapes 0"
RECALIBRATION_STAGE = "shapes 1"
ANSWER_STAGE = "answer"  # all that is kept of a finished trial
# Until version 4 it had no "trial": those trials held out other events, and so are made again.
TRIAL_STAGE = "trial {trial} | {stage}"

# An iterate's arrays have their own names, but for the edges' weights.
_EVERY_RECORD = {"stage": "name"} | {f"iterate.{name}": name for name in ("base", "edges", "gamma")}
_WEIGHTS = {"iterate.weights": "links"}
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
_STORED = {
    name: stored
    for table in (_EVERY_RECORD, _WEIGHTS, _FINISHED, _LOCAL_SOLVER, *_HISTORY, _ADAM, _RESTARTING)
    for name, stored in table.items()
}


def to_stored(record: Record) -> dict[str, Any]:
    """A `Stop` is stored by its name."""
    return {
        _STORED.get(name, name.removeprefix("iterate.")): v.name if isinstance(v, Stop) else v
        for name, v in record.items()
    }


def from_stored(stored: dict[str, Any]) -> Record:
    """A key that is missing is a KeyError, and never a default."""
    names = _EVERY_RECORD | (_WEIGHTS if "links" in stored or "factors" not in stored else {})
    names |= {f"iterate.{key}": key for key in set(stored) - set(_STORED.values())}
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
        record["outcome.stop"] = Stop[stored["stop"]]
    return record


def stored_settings(options: FitOptions, settings: Settings, asked: FitOptions) -> dict[str, Any]:
    """What may not change when a fit resumes. `max_passes` may, and a warm start is used up.

    `options` are those that were `asked` for, with the simplest values for any that trials choose.
    A null stands for what a version without that key would have fitted.
    """
    mask = settings.mask
    found = {
        "kernels": settings.kernels,
        "decays": options.decays,
        "solver": "softplus adam" if options.adam_coordinates == "softplus" else options.method,
        "penalty": vars(settings.penalty),
        "select_edges": settings.selects_edges,
        "pairs": mask and mask.pairs,
        "mask's kernels": None if settings.mask_treats_kernels_alike else mask and mask.entries,
        "tolerance": options.tolerance,
        "learning_rate": options.learning_rate,
        "epochs": options.epochs,
        "shrinkage": settings.shrinkage or None,
        "components": list(options.components) or None,
        "chosen by trials": list(filter(asked.chooses, MAY_BE_CHOSEN)) or None,
    }
    for component in settings.components:
        found |= component.fingerprint()
    return dict.fromkeys(["rank", "kernel shape", "marks", "no background", "product"]) | found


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


def with_factors_apart(head: dict[str, Any], record: dict[str, Any], nodes: int) -> dict[str, Any]:
    """Factors once stood in the place of the edges' weights: in version 1 always, and until
    version 4 where a mask or a penalty needs the product's entries."""
    settings, version, stage = head["settings"], head["format_version"], record["name"]
    on_edges = settings["pairs"] or settings["penalty"]["nuclear"] or settings["penalty"]["hinge"]
    edge_lists = EDGE_LIST_START_STAGE.format(kernels=""), CALIBRATION_STAGE
    if settings["rank"] is None or stage.rpartition(" | ")[2].startswith(edge_lists):
        return record
    if version > (3 if on_edges else 1):
        return record
    rest = {name: value for name, value in record.items() if name != "links"}
    rest["factors"] = record["links"].reshape(2, -1, nodes, settings["rank"])
    return rest if on_edges else rest | {"links": record["links"][:0], "edges": record["edges"][:0]}
