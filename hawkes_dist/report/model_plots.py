"""Plots of a model alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from hawkes_dist.analysis import alignment
from hawkes_dist.model.model import Model
from hawkes_dist.options.model_options import Baseline
from hawkes_dist.report.ranking import activity
from hawkes_dist.report.style import (
    INK,
    SHADES,
    cycle_axis,
    legend,
    literal,
    panels,
    time_axis,
    unit_of,
)

_LABELLED = 60  # nodes up to which every one is named on an axis
_DETAIL, _CELLS, _LINES = 25, 200, 6


def _rotation(labels: list[str]) -> int:
    return 90 if max(map(len, labels)) > 2 else 0


def matrix(model: Model) -> Figure:
    """α over all kernels. A large one is shown twice: whole but coarse, and its busiest corner."""
    weights = model._counted()
    if not model._is_purely_low_rank():
        weights = replace(weights, factors=None)
    pairs, size = weights.pairs(), len(model.nodes)
    large = size > _LABELLED
    figure, axes = panels(2 if large else 1, 1, 14.5 if large else min(7.6, 3.5 + size / 4))
    order = np.argsort(-activity(model), kind="stable") if large else np.arange(size)
    named = order[:_DETAIL] if large else order
    views = [pairs.block(named, named)]
    if large:
        views.append(pairs.coarse(np.argsort(order) * min(size, _CELLS) // size))
    for each, view, reach in zip(axes, views, (len(named), size), strict=False):
        top = np.quantile(view[view > 0], 0.995) if view.any() else 1.0
        extent = -0.5, reach - 0.5, reach - 0.5, -0.5
        image = each.imshow(
            view, SHADES, PowerNorm(0.5, 0, top), interpolation="nearest", extent=extent
        )
        extend = "max" if view.max() > top else "neither"
        figure.colorbar(
            image, ax=each, shrink=0.7, extend=extend, label="children of one source event (α)"
        )
        each.set(xlabel="source (excites)", ylabel="target (is excited)")
        each.spines[:].set_visible(True)
    labels = [literal(model.nodes[p], 18) for p in named]
    font = 9 if len(named) <= 30 else 6.5
    axes[0].set_xticks(range(len(named)), labels, fontsize=font, rotation=_rotation(labels))
    axes[0].set_yticks(range(len(named)), labels, fontsize=font)
    if large:
        axes[0].set_title(f"The {_DETAIL} busiest nodes")
        axes[1].set_title(
            f"All {size:,} nodes, busiest first"
            + ("; a cell shows its strongest edge" if size > _CELLS else "")
        )
        axes[1].set(xlabel="source, by rank", ylabel="target, by rank")
    return figure


def kernels(model: Model) -> Figure:
    """When an average event's children are born."""
    figure, (axes,) = panels()
    children = model._weights().offspring() @ (activity(model) / (activity(model).sum() or 1))
    law = model.power_law
    longest = law["horizon"] if law else 10 / model.gamma.min()
    lag = np.geomspace(
        0.01 * (min(law["c"], longest) if law else 1 / model.gamma.max()), longest, 400
    )
    reach = model.gamma[:, None] * lag
    curves = children[:, None] * reach * np.exp(-reach)
    if law:
        axes.semilogx(lag, curves.sum(axis=0), color=INK, label=f"power law, p = {law['p']:.3g}")
    else:
        for curve, half_life, count in zip(curves, model.half_lives, children, strict=True):
            name = f"half-life {model._clock.show_span(half_life)}: {count:.2g} children"
            axes.semilogx(lag, curve, label=name)
        if len(curves) > 1:
            axes.semilogx(lag, curves.sum(axis=0), color="black", label="together")
    axes.set(
        xlabel=f"time since the source event ({unit_of(model._clock)}s)",
        ylabel="children per unit of log time",
    )
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def baselines(model: Model, window: tuple[float, float] | None) -> Figure:
    """The highest base rates; over a period or the window, where they vary."""
    clock, (figure, (axes,)) = model._clock, panels()
    axes.set_ylabel(f"background events per {unit_of(clock)}")
    if not isinstance(model.baseline, Baseline):
        top = np.argsort(-model.mu, kind="stable")[:30]
        axes.bar(range(len(top)), model.mu[top], color=INK)
        labels = [literal(model.nodes[p], 16) for p in top]
        axes.set_xticks(range(len(top)), labels, rotation=_rotation(labels))
        axes.set_xlabel(
            f"node (the 30 highest of {len(model.mu):,})" if len(model.mu) > 30 else "node"
        )
        return figure
    assert model.shape is not None
    top = np.argsort(-model.mu, kind="stable")[:_LINES]
    basis = alignment.basis_on(model, clock, (0, 0))
    observed = alignment.observed_functions(model, basis)
    mu = np.where(observed, model.mu[top, None] * model.shape[top], np.nan)  # which leaves gaps
    time, rates, period = basis.profile(mu, window)
    if period is None:
        time = time_axis(axes, clock, time)
    else:
        cycle_axis(axes, clock, np.array([0, period]))
    lines = [axes.plot(time, curve)[0] for curve in rates]
    legend(axes, lines, [model.nodes[p] for p in top])
    axes.set_ylim(bottom=0)
    return figure


def matrices(models: dict[str, Model]) -> Figure:
    """Several models' α side by side, each on its busiest nodes."""
    columns = min(3, len(models))
    rows = -(-len(models) // columns)
    figure, axes = panels(rows, columns, rows * 7.8 / max(columns, 2))
    for each, (title, model) in zip(axes, models.items(), strict=False):
        shown = np.sort(np.argsort(-activity(model), kind="stable")[:_LABELLED])
        view = model._weights().pairs().block(shown, shown)
        figure.colorbar(
            each.imshow(view, SHADES, PowerNorm(0.5, 0, view.max() or 1)), ax=each, shrink=0.6
        )
        ticks = range(0, len(shown), -(-len(shown) // 12))
        labels = [literal(model.nodes[shown[tick]], 8) for tick in ticks]
        each.set_xticks(ticks, labels, fontsize=6, rotation=90)
        each.set_yticks(ticks, labels, fontsize=6)
        each.set(xlabel="source", ylabel="target")
        each.set_title(literal(title, 32), fontsize=9)
    for each in axes[len(models) :]:
        each.set_visible(False)
    return figure
