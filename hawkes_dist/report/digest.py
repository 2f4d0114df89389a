"""A fit in a few lines of words, for the terminal and for the page."""

from __future__ import annotations

from typing import Any

from hawkes_dist.errors import counted
from hawkes_dist.model.model import Model


def edge_rows(model: Model, most: int) -> list[tuple[str, str, str]]:
    """source, target and α over all kernels."""
    return [
        (str(model.nodes[source]), str(model.nodes[target]), f"{weight:.4f}")
        for target, source, weight in model._weights().pairs().strongest(most)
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
    entries, weights = len(model.gamma) * len(model.nodes) ** 2, model._weights()
    if len(weights) or not weights.factors:
        lines["Edges"] = f"{len(weights):,} of {entries:,} above zero"
    if weights.factors:
        lines["Low-rank part"] = f"rank {weights.factors.rank}, which links every pair of nodes"
    if "passes" in summary:
        workers = counted(summary["workers"], "worker")
        lines["Solver"] = (
            f"{summary['passes']:,} passes in {summary['seconds']:.1f} s on {workers} "
            f"({summary['backend']})"
        )
        lines["Stopped"] = summary["message"]
    return lines
