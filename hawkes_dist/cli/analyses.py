"""The commands that take a run folder. Without files they read the run's own again."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import hawkes_dist as hd
from hawkes_dist.analysis.branching import Draws
from hawkes_dist.analysis.edge_evidence import measured_here
from hawkes_dist.analysis.forecasting import length_of
from hawkes_dist.analysis.simulation import slabs
from hawkes_dist.cli import conversion, output
from hawkes_dist.cli.arguments import Arguments
from hawkes_dist.cli.task import Task
from hawkes_dist.errors import InputError
from hawkes_dist.events.labels import label_column, positions
from hawkes_dist.io.run_folder import REPORT
from hawkes_dist.options.read_options import as_list
from hawkes_dist.report import digest


def score(arguments: Arguments) -> None:
    task = Task(arguments, "score.csv")
    history, earlier = None, as_list(task.config.history)
    if earlier:
        whole = replace(task.config.data, start=None, end=None, condition_on=None)
        history = task.read(earlier, conversion.read_options(whole))
    found = hd.score(task.model, task.events, history=history)
    output.show_facts(
        {
            "Log-likelihood": f"{found.log_likelihood:.2f}",
            "Score": digest.score_line(asdict(found)),
            "AIC": f"{found.aic:.2f} ({found.parameters:,} parameters)",
            "BIC": f"{found.bic:.2f}",
        }
    )
    task.write(pa.Table.from_pylist([asdict(found)]))


def residuals(arguments: Arguments) -> None:
    task = Task(arguments, "residuals.parquet")
    tests = hd.goodness_of_fit(task.model, task.events).sort_by("p_value")
    failing = np.sum(tests["p_value"].to_numpy() < 0.05)
    print(f"{failing:,} of {len(tests):,} nodes fail a KS test at the 5% level. The worst:")
    output.show_table(tests)
    task.write(
        task.events.to_table().append_column(
            "residual", hd.residuals(task.model, task.events)["residual"]
        )
    )


def forecast(arguments: Arguments) -> None:
    task = Task(arguments, "forecast.csv")
    config, model = task.config, task.model
    if config.horizon is None:
        raise InputError(f"Say how far ahead with horizon=, in {model.unit or 'time unit'}s.")
    events, chosen = task.events, {"sequence": config.sequence, "seed": config.seed}
    draws_asked = {"simulations": config.simulations, "level": config.level}
    table = hd.forecast(model, events, config.horizon, steps=config.steps, **draws_asked, **chosen)
    clock, length = events._clock, length_of(config.horizon, events)
    several = len(events.ends) > 1 and config.sequence is None
    since = "each sequence's end" if len(events.ends) > 1 else clock.show(events.ends[0])
    when = f"in the {clock.show_span(length)}" if length < math.inf else "to descend from these"
    print(f"{pc.sum(table['expected']).as_py():,.1f} events are expected {when} after {since}.")
    if held := _held_factors(model):
        print(f"It assumes that {held}.")
    output.show_table(table if config.steps else table.sort_by([("expected", "descending")]))
    if config.simulations and not several:
        draws = hd.next_event(model, events, simulations=config.simulations, **chosen).drop_null()
        if len(draws):
            low, middle, high = map(clock.show_span, np.quantile(draws["wait"], [0.05, 0.5, 0.95]))
            ((node, count),) = Counter(draws["node"].to_pylist()).most_common(1)
            line = (
                f"\nThe next event comes in {middle} (90%: "
                f"{low} to {high}), most likely on {node} ({count / config.simulations:.0%})."
            )
            print(output.printable(line))
    task.write(table)


def _held_factors(model: hd.Model) -> str:
    """What a forecast takes for granted about the base rates."""
    factors = model.baseline if isinstance(model.baseline, tuple) else ()
    held = ["the trend stays at its last level"] * any(f.kind == "trend" for f in factors)
    if model._covariates is not None:
        held.append("each covariate keeps its last value, unless covariates= gives later ones")
    return ", and that ".join(held)


def attribute(arguments: Arguments) -> None:
    task = Task(arguments, "attribution.parquet")
    causes = hd.attribute(task.model, task.events)
    table = task.events.to_table()
    chances = causes["background"].filter(task.events.scored)
    print(f"{pc.mean(chances).as_py() or 0:.1%} of {len(chances):,} events are background.")
    print("\nThe expected descendants of one event:")
    output.show_table(
        task.model.influence().sort_by([("total", "descending"), ("direct", "descending")])
    )
    parents = {f"parent_{name}": table[name].take(causes["parent"]) for name in ("time", "node")}
    task.write(
        pa.table(
            {name: each[name] for each in (table, causes) for name in each.column_names} | parents
        )
    )


def edges(arguments: Arguments) -> None:
    task = Task(arguments, "edges.csv")
    table = shown = _with_evidence(task, task.model.edges())
    if task.config.errors and task.has_events:
        table = hd.standard_errors(task.model, task.fitted_events, level=task.config.level)
        table = _with_evidence(task, table)
        shown = table.filter(pc.field("parameter") != "mu").sort_by(
            [("parameter", "descending"), ("events", "descending"), ("estimate", "descending")]
        )
        print("Intervals hold the zero edges at zero, and do not allow for the choice of edges.")
    output.show_table(shown, 15)
    task.write(table)


def _with_evidence(task: Task, table: pa.Table) -> pa.Table:
    """Each row of an edge gets the events and worth of its pair of nodes, if they are known."""
    model, nodes = task.model, len(task.model.nodes)
    found = model._evidence
    if task.has_events and (found is None or task.files):
        found = model._evidence = measured_here(model, task.fitted_events)
    if found is None:
        return table
    target, source = (
        positions(table[end].to_pylist(), model.nodes).astype(np.int64)
        for end in ("target", "source")
    )
    rows = pc.index_in(np.where(source < 0, -1, target * nodes + source), pa.array(found.pairs))
    for name in ("events", "worth"):
        table = table.append_column(name, pa.array(getattr(found, name)).take(rows))
    return table


def report(arguments: Arguments) -> None:
    from hawkes_dist.report.page import Report

    task = Task(arguments, REPORT, (".html",))
    areas = task.config.map
    page = Report.of(
        task.model,
        task.events if task.has_events else None,
        areas.geojson,
        areas.key,
        as_list(areas.nodes),
    )
    if task.folder.config() and not task.files:
        page.summary = task.folder.summary()
        page.history = task.folder.history()
    page.write(task.file)
    print(f"Written: {task.file}")


def simulate(arguments: Arguments) -> None:
    task = Task(arguments, "simulated.parquet")
    config = task.config
    model = task.model
    if earlier := as_list(config.history):
        options = {"events": config.events, "max_events": config.max_events}
        new = hd.simulate(
            model, config.end, config.seed, history=task.as_in_run(earlier), **options
        )
        output.write_tables(task.file, [new.to_table()])
        print(f"{len(new):,} events written: {task.file}")
        return
    labels = label_column(model.nodes)
    count = 0

    def table(draws: Draws) -> pa.Table:
        columns = {"time": model._clock.column(draws.time), "node": labels.take(draws.node)}
        return pa.table(columns | {"mark": draws.mark} if model._marks else columns)

    def tables() -> Iterator[pa.Table]:
        nonlocal count
        for draws in slabs(
            model, config.end, config.events, config.seed, config.max_events, math.inf
        ):
            count += len(draws.time)
            if len(draws.time):
                yield table(draws)
        if not count:
            yield table(Draws.joined([]))

    output.write_tables(task.file, tables())
    print(f"{count:,} events written: {task.file}")
