"""The paper's recovery study: how near each way of fitting comes to a known scale-free graph."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from hawkes_dist.analysis.inference.uncertainty import standard_errors
from hawkes_dist.analysis.prediction.simulation import simulate
from hawkes_dist.analysis.scoring import score
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import InputError, one_of
from hawkes_dist.events.events import Events
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.measuring import Row
from hawkes_dist.experiments.study import Plan, curves
from hawkes_dist.fitting.api import Fitting
from hawkes_dist.model.model import Model
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.options.model_options import Penalty

_HINGED = Penalty(l1=0.1, hinge=0.05)
_LIBRARY = FitOptions(solver="adam", adam_coordinates="softplus")
FITS = {
    "paper": replace(_LIBRARY, penalty=_HINGED),
    "paper_weak": replace(_LIBRARY, penalty=replace(_HINGED, l1=0.001)),
    "paper_unpenalised": _LIBRARY,
    "hinged_in_logs": FitOptions(solver="adam", penalty=_HINGED),
    "plain": FitOptions(),
    "selected": FitOptions(penalty="auto"),
}
# Table 1 of Raza and Smith (arXiv 2604.01342), at a million events.
_COLUMNS = "log L an event", "mu", "alpha", "gamma"
_PUBLISHED = {
    10: (-2.017, 1.71e-3, 1.80e-2, 1.17e-1),
    50: (-2.828, 7.18e-3, 1.64e-2, 8.36e-3),
    100: (-3.120, 1.96e-2, 2.76e-2, 1.09e-2),
    250: (-4.536, 4.72e-2, 3.89e-2, 9.36e-3),
    500: (-4.712, 1.34e-1, 1.20e-1, 1.51e-2),
    1000: (-5.805, 4.01e-1, 6.22e-1, 7.30e-3),
}
_PARTS = _COLUMNS[1:]
_HALVINGS = 10


def _aligned_alphas(model: Model, truth: Model) -> np.ndarray:
    """A row for each, over the edges that either has."""
    both = model._weights().listed(), truth._weights().listed()
    either = np.union1d(*(weights.edges.flat for weights in both))
    alphas = np.zeros((2, len(either)))
    for row, weights in zip(alphas, both, strict=True):
        row[np.searchsorted(either, weights.edges.flat)] = weights.values
    return alphas


def errors(model: Model, truth: Model) -> dict[str, float]:
    """Relative l2 errors, the F1 of the edges above zero, and the share of true edges lost.

    An edge is lost if its estimate is under half its true weight.
    """
    found, real = _aligned_alphas(model, truth)
    pairs = {
        "mu": (model.mu, truth.mu),
        "alpha": (found, real),
        "gamma": (model.gamma, truth.gamma),
    }
    relative = {
        part: float(np.linalg.norm(a - b) / np.linalg.norm(b)) for part, (a, b) in pairs.items()
    }
    return relative | {
        "F1": float(2 - 2 * len(real) / (np.sum(found > 0) + np.sum(real > 0))),
        "edges lost": float(np.mean((found < real / 2)[real > 0])),
    }


def least_errors(truth: Model, events: Events) -> dict[str, float]:
    """The Cramér-Rao bound: the root mean square of an unbiased fit that is told the graph."""
    table = standard_errors(truth, events, learned_decays=True)
    parameter, value, error = (table[c].to_numpy() for c in ("parameter", "estimate", "std_error"))
    return {
        part: float(np.linalg.norm(error[own]) / np.linalg.norm(value[own]))
        for part in _PARTS
        for own in [parameter == part]
    }


def as_published(nodes: int, events: int, seed: int) -> Model:
    """The paper gives no weights, but does give log L per event, which rises with them.

    The simulated value is noisy near a radius of 1, so the nearest that bisection meets is kept.
    """
    goal = np.interp(np.log(nodes), np.log(list(_PUBLISHED)), [v[0] for v in _PUBLISHED.values()])
    low, high, misses = 0.0, 1.0, {}
    for _ in range(_HALVINGS):
        truth = workloads.bollobas(nodes, radius := (low + high) / 2, seed)
        misses[radius] = score(truth, simulate(truth, events=events, seed=seed)).per_event - goal
        low, high = (radius, high) if misses[radius] < 0 else (low, radius)
    return workloads.bollobas(nodes, min(misses, key=lambda radius: abs(misses[radius])), seed)


def _truth(plan: Plan, nodes: int, events: int) -> Model:
    if plan.graph == "attachment":
        return workloads.scale_free(nodes, np.random.default_rng(plan.seed))
    return as_published(nodes, events, plan.seed)


def rows(plan: Plan) -> Iterator[Row]:
    one_of("study.graph", plan.graph, ("attachment", "bollobas"))
    if not plan.fits:
        raise InputError("study.fits is empty. Give a list, such as [plain,selected].")
    for name in plan.fits:
        one_of("Each of study.fits", name, tuple(FITS))
    if plan.graph == "bollobas" and min(plan.nodes) < 3:
        raise InputError("That graph grows from a cycle of 3 nodes. Give study.nodes of 3 or more.")
    with Session(plan.cluster) as session:
        for size, nodes in product(plan.events, plan.nodes):
            truth = _truth(plan, nodes, size)
            events = simulate(truth, events=size, seed=plan.seed)
            shape = {"nodes": nodes, "events": size, "radius": truth.spectral_radius}
            for name in plan.fits:
                fit = Fitting(session, events, FITS[name]).run()
                yield (
                    shape
                    | {"fit": name, "log L an event": fit.log_likelihood / size}
                    | errors(fit.model, truth)
                    | {"passes": fit.passes, "seconds": fit.seconds}
                )
            if plan.graph == "bollobas":
                yield shape | {"fit": "Cramér-Rao bound"} | least_errors(truth, events)
            if size == 10**6 and nodes in _PUBLISHED:
                published = dict(zip(_COLUMNS, _PUBLISHED[nodes], strict=True))
                yield {"nodes": nodes, "events": size, "fit": "published"} | published


def figure(found: list[Row]) -> Figure:
    largest = [row for row in found if row["events"] == found[-1]["events"]]
    renamed = [row | {f"relative error in {part}": row[part] for part in _PARTS} for row in largest]
    return curves([(renamed, "nodes", f"relative error in {part}", "fit") for part in _PARTS])
