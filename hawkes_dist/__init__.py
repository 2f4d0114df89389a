"""Exact maximum-likelihood fitting of multivariate exponential Hawkes processes.

The names in `__all__` are the public interface. Submodules are not, and may change.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hawkes_dist.analysis.attribution import attribute
    from hawkes_dist.analysis.evaluation import Gradient, Likelihood
    from hawkes_dist.analysis.inference.edge_evidence import evidence
    from hawkes_dist.analysis.inference.uncertainty import standard_errors
    from hawkes_dist.analysis.intensities import intensity
    from hawkes_dist.analysis.prediction.forecasting import forecast, next_event
    from hawkes_dist.analysis.prediction.simulation import simulate
    from hawkes_dist.analysis.rescaling import goodness_of_fit, residuals
    from hawkes_dist.analysis.scoring import Score, score
    from hawkes_dist.errors import ClusterError, FitWarning, InputError
    from hawkes_dist.events.events import Events
    from hawkes_dist.fitting.api import Fit, fit
    from hawkes_dist.io.read import read_events
    from hawkes_dist.model.model import Model
    from hawkes_dist.network.api import graph
    from hawkes_dist.options.model_options import Baseline, Penalty
    from hawkes_dist.report.page import figures, write_report

__version__ = "0.1.0"
__all__ = [
    "Baseline", "ClusterError", "Events", "Fit", "FitWarning", "Gradient", "InputError",
    "Likelihood", "Model", "Penalty", "Score", "attribute", "evidence", "figures", "fit",
    "forecast", "goodness_of_fit", "graph", "intensity", "next_event", "read_events", "residuals",
    "score", "simulate", "standard_errors", "write_report",
]  # fmt: skip

# Imported on first use, so that `import hawkes_dist` and `--help` answer at once.
_HOMES = {
    "analysis.attribution": "attribute",
    "analysis.inference.edge_evidence": "evidence",
    "analysis.prediction.forecasting": "forecast next_event",
    "analysis.intensities": "intensity",
    "analysis.rescaling": "goodness_of_fit residuals",
    "analysis.scoring": "Score score",
    "analysis.prediction.simulation": "simulate",
    "analysis.inference.uncertainty": "standard_errors",
    "analysis.evaluation": "Gradient Likelihood",
    "fitting.api": "Fit fit",
    "network.api": "graph",
    "events.events": "Events",
    "io.read": "read_events",
    "errors": "ClusterError FitWarning InputError",
    "model.model": "Model",
    "options.model_options": "Baseline Penalty",
    "report.page": "figures write_report",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
