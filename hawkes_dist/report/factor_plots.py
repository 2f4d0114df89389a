"""The factors of a product baseline."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hawkes_dist.model.baselines.steps import Steps, count_steps, is_cycle
from hawkes_dist.model.model import Model
from hawkes_dist.options.model_options import Baseline, as_product
from hawkes_dist.report import digest
from hawkes_dist.report.style import INK, MUTED, cycle_axis, literal, panels, time_axis, unit_of

_QUANTILE = 1.96


def factors(model: Model, effects: list[dict[str, Any]]) -> Figure:
    """A panel for each, and one for the covariates' `effects`, as a summary has them."""
    baseline = as_product(model.baseline)
    heights = [2.3] * len(baseline) + [1 + 0.25 * len(effects)] * bool(effects)
    figure, axes = panels(len(heights), 1, sum(heights), height_ratios=heights)
    for each, factor, table in zip(axes, baseline, model.shape, strict=False):
        edges = _edges(each, model, factor)
        weights = (model.mu + 1e-300) / (model.mu + 1e-300).sum() if len(table) > 1 else np.ones(1)
        if len(table) > 1:
            low, high = np.quantile(np.c_[table, table[:, -1]], [0.1, 0.9], axis=0)
            each.fill_between(edges, low, high, step="post", color=INK, alpha=0.2, linewidth=0)
        each.step(edges, np.r_[weights @ table, weights @ table[:, -1]], where="post", color=INK)
        each.axhline(1, color=MUTED, linewidth=0.8)
        each.set_title(digest.factor_name(model, factor).capitalize(), loc="left")
        each.set_ylabel("times the node's level")
        if factor.kind == "age" and table.min() > 0:
            each.set_yscale("log")
        else:
            each.set_ylim(bottom=0)
    if effects:
        _effects(axes[-1], effects)
    return figure


def _edges(axes: Axes, model: Model, factor: Baseline) -> np.ndarray:
    """Label the x axis, and return the edges of the bins on it."""
    clock = model._clock
    if is_cycle(factor):
        return cycle_axis(
            axes, clock, np.linspace(0, float(factor.period), count_steps(factor) + 1)
        )
    cuts = Steps.of(factor, clock, clock, (0, 0)).basis.jumps(-np.inf, np.inf)
    if factor.kind == "age":
        axes.set(xscale="log", xlabel=f"{unit_of(clock)}s")
        return np.r_[cuts[0] / 2, cuts, cuts[-1] * 1.5]
    margin = np.ptp(cuts) / max(len(cuts) - 1, 1) or 1.0
    return time_axis(axes, clock, np.r_[cuts[0] - margin, cuts, cuts[-1] + margin])


def _effects(axes: Axes, effects: list[dict[str, Any]]) -> None:
    values = [row["effect"] for row in effects]
    reach = [_QUANTILE * (row["std_error"] or 0) for row in effects]
    axes.errorbar(values, range(len(values)), xerr=reach, fmt="o", color=INK, capsize=3)
    axes.axvline(0, color=MUTED, linewidth=0.8)
    axes.set_yticks(range(len(values)), [literal(row["covariate"]) for row in effects])
    axes.set_ylim(len(values) - 0.5, -0.5)
    axes.set_title("Covariates", loc="left")
    axes.set_xlabel("added to the logarithm by one more" + ", with a 95% interval" * any(reach))
