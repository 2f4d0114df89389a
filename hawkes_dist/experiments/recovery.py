"""The paper's recovery study: how near each way of fitting comes to a known scale-free graph."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from hawkes_dist.analysis.simulation import simulate
from hawkes_dist.cluster.session import Session
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.measuring import Row
from hawkes_dist.experiments.study import Plan, curves
from hawkes_dist.fitting.api import Fitting
from hawkes_dist.model.model import Model
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.options.model_options import Penalty

RECIPES = {
    "the paper's recipe": FitOptions(solver="adam", penalty=Penalty(l1=0.1, hinge=0.05)),
    "default": FitOptions(),
    "penalty=auto": FitOptions(penalty="auto"),
}
# Table 1 of Raza and Smith (arXiv 2604.01342): errors in μ, α and γ at a million events, on their
# graphs.
_PUBLISHED = {
    10: (1.71e-3, 1.80e-2, 1.17e-1),
    50: (7.18e-3, 1.64e-2, 8.36e-3),
    100: (1.96e-2, 2.76e-2, 1.09e-2),
    250: (4.72e-2, 3.89e-2, 9.36e-3),
    500: (1.34e-1, 1.20e-1, 1.51e-2),
    1000: (4.01e-1, 6.22e-1, 7.30e-3),
}
_PARTS = "mu", "alpha", "gamma"


def errors(model: Model, truth: Model) -> dict[str, float]:
    """Relative l2 errors, and the F1 of the edges above zero."""
    found, real = model._weights(), truth._weights()
    either = np.union1d(found.edges.flat, real.edges.flat)
    alphas = np.zeros((2, len(either)))
    for row, weights in zip(alphas, (found, real), strict=True):
        row[np.searchsorted(either, weights.edges.flat)] = weights.values
    pairs = {
        "mu": (model.mu, truth.mu),
        "alpha": (alphas[0], alphas[1]),
        "gamma": (model.gamma, truth.gamma),
    }
    relative = {
        part: float(np.linalg.norm(a - b) / np.linalg.norm(b)) for part, (a, b) in pairs.items()
    }
    return relative | {"F1": 2 - 2 * len(either) / (len(found) + len(real))}


def rows(plan: Plan) -> Iterator[Row]:
    with Session(plan.cluster) as session:
        for size, nodes in product(plan.events, plan.nodes):
            truth = workloads.scale_free(nodes, np.random.default_rng(plan.seed))
            events = simulate(truth, events=size, seed=plan.seed)
            shape = {"nodes": nodes, "events": size}
            for name, options in RECIPES.items():
                fit = Fitting(session, events, options).run()
                yield (
                    shape
                    | {"fit": name}
                    | errors(fit.model, truth)
                    | {"passes": fit.passes, "seconds": fit.seconds}
                )
            if size == 10**6 and nodes in _PUBLISHED:
                yield (
                    shape
                    | {"fit": "published, on other graphs"}
                    | dict(zip(_PARTS, _PUBLISHED[nodes], strict=True))
                )


def figure(found: list[Row]) -> Figure:
    largest = [row for row in found if row["events"] == found[-1]["events"]]
    renamed = [row | {f"relative error in {part}": row[part] for part in _PARTS} for row in largest]
    return curves([(renamed, "nodes", f"relative error in {part}", "fit") for part in _PARTS])
