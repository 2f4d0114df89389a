"""A fit in a few lines of words, for the terminal and for the page."""

from __future__ import annotations

import json
import shlex
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.components import registry
from hawkes_dist.errors import counted
from hawkes_dist.model.baselines.steps import count_steps, is_cycle
from hawkes_dist.model.model import Model
from hawkes_dist.network.discoveries import LEVEL
from hawkes_dist.options.model_options import Baseline
from hawkes_dist.report.ranking import RankedEdge, Ranking, components

_ALPHA = "alpha is the number of children that one source event has on the target."
_OTHER_RADIUS = 0.02  # a difference that shows in the second digit
_EVIDENCE = " events are those that the edge accounts for, and worth is the log L lost without it."
_TESTS = " q_value tests for an association, and q_directed for one with no common cause."


class Table(NamedTuple):
    title: str
    rows: list[tuple[str, ...]]  # the first is the heading
    note: str = ""


def edge_tables(model: Model, ranking: Ranking, summary: dict[str, Any], most: int) -> list[Table]:
    """Edges between nodes, self-excitation and any low-rank part, as far as there are any."""

    def figures(edge: RankedEdge) -> tuple[str, ...]:
        seen = (f"{edge.events:,.0f}", f"{edge.worth:,.1f}") if ranking.is_measured else ()
        return f"{edge.alpha:.4f}", *seen

    def leading(shares: np.ndarray) -> str:
        top = np.argsort(-shares, kind="stable")[:3]
        return ", ".join(f"{model.nodes[p]} ({shares[p]:.0%})" for p in top)

    names, heading = model.nodes, ("alpha", "events", "worth")[: 3 if ranking.is_measured else 1]
    tests = {
        (str(row["source"]), str(row["target"])): (
            q_text(row["q_value"]),
            q_text(row["q_directed"]),
        )
        for row in summary.get("q_values") or []
    }
    tested = ("q_value", "q_directed") if tests else ()
    between = [
        (*ends, *figures(e), *tests.get(ends, ("",) * len(tested)))
        for e in ranking.between_nodes(most)
        for ends in [(str(names[e.source]), str(names[e.target]))]
    ]
    own = [(str(names[e.source]), *figures(e)) for e in ranking.self_edges(most // 2)]
    parts = [
        (f"{c.children:.3f}", leading(c.sources), leading(c.targets))
        for c in components(model)[:most]
    ]
    note = _ALPHA + _EVIDENCE if ranking.is_measured else _ALPHA
    tables = [
        Table(
            "Strongest edges between nodes",
            [("source", "target", *heading, *tested), *between],
            note + _TESTS * bool(tests),
        ),
        Table("Strongest self-excitation", [("node", *heading), *own], "" if between else note),
        Table(
            "The low-rank part, by component",
            [("children per event", "mostly from", "mostly on"), *parts],
        ),
    ]
    return [table for table in tables if len(table.rows) > 1]


def q_text(q: float | None) -> str:
    return "" if q is None else "<1e-9" if q < 1e-9 else f"{q:.2g}"


def _about_tests(rows: list[dict[str, Any]] | None) -> str:
    if not rows:
        return "none was made, so some edges may be false. Run hawkes-dist graph, or hd.graph"
    name = "q_value" if rows[0]["q_directed"] is None else "q_directed"
    passed = sum(row[name] < LEVEL for row in rows)
    line = f"{passed:,} of the {len(rows):,} between nodes have {name} under {LEVEL}"
    return line + ". Doubt the others" * (passed < len(rows))


def other_tables(summary: dict[str, Any]) -> list[Table]:
    """What was tried, the covariates' effects, and other estimates with their errors."""

    def shown(number: float | None, form: str) -> str:
        return "" if number is None else format(number, form)

    trials = [
        (
            t["tried"],
            shown(t["held_out"], ".4f"),
            shown(t["gain"], "+z.4f"),
            shown(t.get("spectral_radius"), ".2f"),
            f"{t['edges']:,}",
            "yes" if t["kept"] else "",
        )
        for t in summary.get("trials", [])
    ]
    effects = [
        (e["covariate"], f"{e['effect']:.4g}", shown(e["std_error"], ".2g"))
        for e in summary.get("effects", [])
    ]

    def named(row: dict[str, Any]) -> str:
        ends = [str(row[end]) for end in ("source", "target") if row[end] is not None]
        if row["kernel"] is not None and row["parameter"] == "a":
            return f"a of kernel {row['kernel']}"
        if ends and summary["nodes"] > 1:
            return f"{row['parameter']} ({' → '.join(ends)})"
        return row["parameter"]

    estimates = summary.get("estimates", [])
    others = [(named(e), f"{e['estimate']:.6g}", shown(e["std_error"], ".2g")) for e in estimates]
    tables = [
        Table(
            "The models that were tried",
            [("change", "held out", "gain", "radius", "nonzero alphas", "kept"), *trials],
            "Each changes the last one kept. held out is log L per event, on a fifth of the data "
            "that the trial did not see. A change whose gain is within noise, even a loss, is kept "
            "if BIC plainly favours it on the rest. Steps are found and judged on all the events. "
            "Trials choose edges roughly, so the final model, which is fitted with care to all the "
            "data, may have far fewer or more.",
        ),
        Table(
            "What one more of each covariate adds to the logarithm of the base rates",
            [("covariate", "effect", "standard error"), *effects],
        ),
        Table(
            "Estimates",
            [("parameter", "estimate", "standard error"), *others],
            about_uncertain_power_law(estimates),
        ),
    ]
    return [table for table in tables if len(table.rows) > 1]


def about_uncertain_power_law(estimates: list[dict[str, Any]]) -> str:
    """A power law's c and p are positive, so an error of half their size leaves them open."""
    loose = [
        e["parameter"]
        for e in estimates
        if e["parameter"] in ("c", "p") and (e["std_error"] or 0) > e["estimate"] / 2
    ]
    if not loose:
        return ""
    return (
        f"The fitted events say little about {' and '.join(loose)}. A forecast takes every "
        "estimate as exact, so its intervals are too narrow. A longer catalogue would help."
    )


def factor_name(model: Model, factor: Baseline) -> str:
    if not is_cycle(factor):
        return "time since the sequence began" if factor.kind == "age" else "trend"
    return f"cycle of {model._clock.show_span(float(factor.period))}"


def as_keys(chosen: dict[str, Any]) -> str:
    """Arguments of `fit`, as they are typed on the command line."""
    sections = {
        "baseline": "",
        "mend": "",
        "penalty": "",
        "shrinkage": "penalty.",
        "tolerance": "solver.",
    }
    words = []
    for name, value in chosen.items():
        text = json.dumps(value, separators=(",", ":")).replace('"', "")
        words.append(shlex.quote(f"{sections.get(name, 'model.')}{name}={text}"))
    return " ".join(words)


def score_line(score: dict[str, Any]) -> str:
    if score["impossible_events"]:
        return (
            f"-inf: the model gives {score['impossible_events']:,} events no intensity. "
            "Fit with auto=true or penalty=auto."
        )
    return (
        f"{score['per_event']:.4f} per event on {score['events']:,} events (constant rates: "
        f"{score['constant_per_event']:.4f})"
    )


def _delays(model: Model) -> dict[str, str]:
    show = model._clock.show_span
    if law := model.power_law:
        return {
            "Kernel": f"K / (t + c)^p, with c = {show(law['c'])} and p = {law['p']:.4g}. "
            f"alpha and the radius count children within {show(law['horizon'])}"
        }
    lines = {
        "Half-lives": ", ".join(map(show, model.half_lives)),
        "Decays": ", ".join(f"{rate:.4g}" for rate in model.gamma)
        + f" per {model.unit or 'time unit'}",
    }
    if (shares := model.shares) is not None:
        lines["Shares"] = ", ".join(f"{share:.2g}" for share in shares) + " of every edge"
    return lines


def _marks(model: Model) -> dict[str, str]:
    law, exponents = model._marks, model.mark_exponents
    if law is None or exponents is None:
        return {}
    values = ", ".join(f"{a:.4g}" for a in (exponents if np.ptp(exponents) else exponents[:1]))
    weight = "x^a" if law.in_logs else "exp(a·x)"
    where = f". K is that of x = {law.reference_mark:g}" if model.power_law else ""
    return {"Marks": f"children grow as {weight} with the mark x, and a = {values}{where}"}


def _radius(model: Model, summary: dict[str, Any]) -> str:
    radius = summary.get("spectral_radius") or model.spectral_radius
    line = f"{radius:.3f}"
    if interval := summary.get("radius_interval"):
        line += (
            f" (95% interval {interval[0]:.3f} to {interval[1]:.3f}, if the model's form is right)"
        )
    if abs((other := summary.get("radius_with_more_kernels") or radius) - radius) >= _OTHER_RADIUS:
        line += (
            f". It depends on the number of kernels: one more fits better, and gives {other:.2f}"
        )
    return line


def about_events(summary: dict[str, Any]) -> dict[str, str]:
    lines = {}
    if "events" in summary:
        lines["Events"] = f"{summary['events']:,} on {counted(summary['nodes'], 'node')}"
        if summary["sequences"] > 1:
            lines["Events"] += f" in {summary['sequences']:,} sequences"
        if (summary.get("fitted_events") or np.inf) < summary["events"]:
            lines["Events"] += f"; log L is that of {summary['fitted_events']:,}"
        lines["Window"] = f"{summary['start']} to {summary['end']}"
        if summary.get("gaps"):
            lines["Window"] += f", but for {counted(summary['gaps'], 'gap')}"
    if summary.get("dropped"):
        lines["Rows left out"] = "; ".join(
            f"{count:,} {reason}" for reason, count in summary["dropped"].items()
        )
    return lines


def facts(model: Model, ranking: Ranking, summary: dict[str, Any]) -> dict[str, str]:
    """`summary` has the keys of summary.json, or as many as are known."""
    lines = about_events(summary)
    lines["Unit"] = model.unit or "not named; the same as the times in the file"
    if summary.get("log_likelihood") is not None:
        lines["Log-likelihood"] = f"{summary['log_likelihood']:.2f}"
    if summary.get("validation"):
        lines["Held out"] = score_line(summary["validation"])
    lines |= _delays(model) | _marks(model)
    if isinstance(model.baseline, tuple):
        factors = [
            f"{factor_name(model, factor)} ({count_steps(factor)} steps"
            f"{', for each node' * (len(table) > 1)})"
            for factor, table in zip(model.baseline, model.shape, strict=True)
        ]
        lines["Baseline"] = " × ".join([*factors, *model.effects])
    elif model._training is not None and model._training.unwatched and model.shape is not None:
        unwatched, bins = len(model._training.unwatched), model.shape.shape[1]
        lines["Baseline"] = f"{unwatched:,} of {bins:,} bins were never watched, and have no rate"
    elif model.baseline is None and model._clock.dated and not summary.get("trials"):
        lines["Baseline"] = "constant, so any cycle or trend is read as excitation. See auto=true"
    for name, table in model.components.items():
        lines[name.replace("_", " ").capitalize()] = registry.kind_of(name).describe(table)
    lines["Spectral radius"] = _radius(model, summary)
    weights, (between, own) = model._counted(), ranking.counts
    if not model._is_purely_low_rank():
        lines["Edges"] = f"{between:,} between nodes, and {own:,} from a node to itself"
        if weights.factors:
            lines["Edges"] += ", beside the low-rank part"
        if between and "passes" in summary:
            lines["Tests of edges"] = _about_tests(summary.get("q_values"))
    if weights.factors:
        children = sum(component.children for component in components(model))
        lines["Low-rank part"] = (
            f"rank {weights.factors.rank}, which links every pair of nodes: "
            f"{children:.2g} children per event"
        )
    if "passes" in summary:
        workers = counted(summary["workers"], "worker")
        lines["Solver"] = (
            f"{summary['passes']:,} passes in {summary['seconds']:.1f} s on {workers} "
            f"({summary['backend']})"
        )
        lines["Stopped"] = summary["message"]
    if summary.get("chosen"):
        lines["To repeat the choice"] = as_keys(summary["chosen"])
        lines[""] = "in place of auto=true, beside your other keys. Edges are then selected anew."
    return lines
