"""A fit in a few lines of words, for the terminal and for the page."""

from __future__ import annotations

from typing import Any

import numpy as np

from hawkes_dist.errors import counted
from hawkes_dist.model.model import Model


def strongest_edges(weights: np.ndarray, most: int) -> list[tuple[int, int]]:
    """(target, source) pairs."""
    flat = np.flatnonzero(weights)
    flat = flat[np.argsort(-weights.ravel()[flat], kind="stable")[:most]]
    return [divmod(int(position), len(weights)) for position in flat]


def edge_rows(model: Model, most: int) -> list[tuple[str, str, str]]:
    """source, target and α over all kernels."""
    weights = model.alpha.sum(axis=0)
    return [
        (str(model.nodes[q]), str(model.nodes[p]), f"{weights[p, q]:.4f}")
        for p, q in strongest_edges(weights, most)
    ]


def score_line(score: dict[str, Any]) -> str:
    if score["impossible_events"]:
        return (
            f"-inf: the model gives {score['impossible_events']:,} events no intensity. "
            "Fit with penalty=auto."
        )
    return (
        f"{score['per_event']:.4f} an event on {score['events']:,} events (constant rates: "
        f"{score['constant_per_event']:.4f})"
    )


def facts(model: Model, summary: dict[str, Any]) -> dict[str, str]:
    """`summary` has the keys of summary.json, or as many as are known."""
    lines = {}
    if "events" in summary:
        lines["Events"] = f"{summary['events']:,} on {counted(len(model.nodes), 'node')}"
        if summary["sequences"] > 1:
            lines["Events"] += f" in {summary['sequences']:,} sequences"
        lines["Window"] = f"{summary['start']} to {summary['end']}"
    if summary.get("dropped"):
        lines["Rows left out"] = "; ".join(
            f"{count:,} {reason}" for reason, count in summary["dropped"].items()
        )
    lines["Unit"] = model.unit or "that of the times"
    if summary.get("log_likelihood") is not None:
        lines["Log-likelihood"] = f"{summary['log_likelihood']:.2f}"
    if summary.get("validation"):
        lines["Held out"] = score_line(summary["validation"])
    lines["Half-lives"] = ", ".join(map(model._clock.show_span, model.half_lives))
    lines["Decays"] = (
        ", ".join(f"{rate:.4g}" for rate in model.gamma) + f" per {model.unit or 'time unit'}"
    )
    if model._training is not None and model._training.unwatched and model.shape is not None:
        unwatched, bins = len(model._training.unwatched), model.shape.shape[1]
        lines["Baseline"] = f"{unwatched:,} of {bins:,} bins were never watched, and have no rate"
    lines["Spectral radius"] = f"{summary.get('spectral_radius') or model.spectral_radius:.3f}"
    lines["Edges"] = f"{np.count_nonzero(model.alpha):,} of {model.alpha.size:,} above zero"
    if "passes" in summary:
        workers = counted(summary["workers"], "worker")
        lines["Solver"] = (
            f"{summary['passes']:,} passes in {summary['seconds']:.1f} s on {workers} "
            f"({summary['backend']})"
        )
        lines["Stopped"] = summary["message"]
    return lines
