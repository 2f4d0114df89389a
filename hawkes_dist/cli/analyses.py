"""The commands that take a run folder. Without files they read the run's own again."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import hawkes_dist as hd
from hawkes_dist.analysis.inference.edge_evidence import measured
from hawkes_dist.analysis.inference.uncertainty import errors_of
from hawkes_dist.analysis.prediction.branching import Draws
from hawkes_dist.analysis.prediction.forecasting import forecast_of, length_of, next_event_of
from hawkes_dist.analysis.prediction.simulation import slabs
from hawkes_dist.analysis.replay import replayed
from hawkes_dist.analysis.rescaling import exact_p_values, ks_tests
from hawkes_dist.analysis.residual_replay import with_residuals
from hawkes_dist.analysis.scoring import score_after, score_of
from hawkes_dist.cli import output, rows
from hawkes_dist.cli.config import conversion
from hawkes_dist.cli.config.arguments import Arguments
from hawkes_dist.cli.task import Task
from hawkes_dist.errors import InputError
from hawkes_dist.events.labels import label_column, positions
from hawkes_dist.events.user_columns import UserColumns
from hawkes_dist.io.run_folder import REPORT
from hawkes_dist.io.sorted_parquet import manifest
from hawkes_dist.options.read_options import as_list
from hawkes_dist.report import digest

_Body = Callable[[Task], None]


def _command(default: str, **settings: Any) -> Callable[[_Body], Callable[[Arguments], None]]:
    """Makes a command of what it does with its `Task`. `default` is the file that it writes."""

    def command_of(body: _Body) -> Callable[[Arguments], None]:
        def command(arguments: Arguments) -> None:
            with Task(arguments, default, **settings) as task:
                body(task)

        return command

    return command_of


@_command("score.csv")
def score(task: Task) -> None:
    if earlier := as_list(task.config.history):
        whole = replace(task.config.data, start=None, end=None, condition_on=None)
        history = task.history_from(task.read(earlier, conversion.read_options(whole)))
        events = manifest.in_memory(task.events)
        found = score_after(task.model, events, history, task.session_for(events))
    else:
        found = score_of(task.on(task.events))
    output.show_facts(
        {
            "Log-likelihood": f"{found.log_likelihood:.2f}",
            "Score": digest.score_line(asdict(found)),
            "AIC": f"{found.aic:.2f} ({found.parameters:,} parameters)",
            "BIC": f"{found.bic:.2f}",
        }
    )
    task.write(pa.Table.from_pylist([asdict(found)]))


@_command("residuals.parquet", by_event=True)
def residuals(task: Task) -> None:
    analysis = task.on(task.events)
    tests = ks_tests(analysis, exact_p_values)[0].sort_by("p_value")
    failing = np.sum(tests["p_value"].to_numpy() < 0.05)
    print(f"{failing:,} of {len(tests):,} nodes fail a KS test at the 5% level. The worst:")
    output.show_table(tests)
    columns = UserColumns(analysis.events)

    def produce(parts: rows.Parts) -> list[str]:
        return list(chain(*with_residuals(analysis, partial(rows.residual_rows, columns, parts))))

    task.write_rows(produce)
    print(f"\nWritten: {task.file}")


@_command("forecast.csv")
def forecast(task: Task) -> None:
    config, model = task.config, task.model
    if config.horizon is None:
        raise InputError(f"Say how far ahead with horizon=, in {model.unit or 'time unit'}s.")
    events, analysis = task.events, task.on(task.events)
    table, total_bounds = forecast_of(
        analysis,
        config.horizon,
        config.steps,
        config.sequence,
        config.simulations,
        config.level,
        config.seed,
    )
    clock, length = events._clock, length_of(config.horizon, events)
    several = len(events.ends) > 1 and config.sequence is None
    since = "each sequence's end" if len(events.ends) > 1 else clock.show(events.ends[0])
    when = f"in the {clock.show_span(length)}" if length < math.inf else "to descend from these"
    print(f"{pc.sum(table['expected']).as_py():,.1f} events are expected {when} after {since}.")
    if config.data.min_mark is not None:
        print(f"Only events with a mark of {config.data.min_mark:g} or more are counted.")
    if total_bounds is not None:
        print(
            f"{100 * config.level:g}% of simulated futures have {total_bounds[0]:,.0f} to "
            f"{total_bounds[1]:,.0f} in all. Like lower and upper below, that allows for chance, "
            "and not for error in the model."
        )
    if held := _held_factors(model):
        print(f"It assumes that {held}.")
    summary = task.folder.summary() if task.folder.config() else {}
    if caution := digest.about_uncertain_power_law(summary.get("estimates", [])):
        print(caution)
    output.show_table(table if config.steps else table.sort_by([("expected", "descending")]))
    if config.simulations and not several:
        draws = next_event_of(
            analysis, config.sequence, config.simulations, config.seed
        ).drop_null()
        if len(draws):
            low, middle, high = map(clock.show_span, np.quantile(draws["wait"], [0.05, 0.5, 0.95]))
            ((node, count),) = Counter(draws["node"].to_pylist()).most_common(1)
            where = f", most likely on {node} ({count / config.simulations:.0%})"
            line = f"\nThe median wait for the next event is {middle} (90%: {low} to {high})"
            line += f"{where}." if len(model.nodes) > 1 else "."
            print(output.printable(line))
    task.write(table)


def _held_factors(model: hd.Model) -> str:
    """What a forecast takes for granted about the base rates."""
    factors = model.baseline if isinstance(model.baseline, tuple) else ()
    held = ["the trend stays at its last level"] * any(f.kind == "trend" for f in factors)
    if model._covariates is not None:
        held.append("each covariate keeps its last value, unless covariates= gives later ones")
    return ", and that ".join(held)


@_command("attribution.parquet", by_event=True)
def attribute(task: Task) -> None:
    analysis = task.on(task.events)
    columns, scored = UserColumns(analysis.events), analysis.totals.sum()

    def produce(parts: rows.Parts) -> list[str]:
        found = replayed(analysis, partial(rows.cause_rows, columns, parts), parents=True)
        share = sum(background for _, background in found) / max(scored, 1)
        print(f"{share:.1%} of {scored:,} events are background.")
        return [name for names, _ in found for name in names]

    task.write_rows(produce)
    print("\nThe expected descendants of one event:")
    output.show_table(
        task.model.influence().sort_by([("total", "descending"), ("direct", "descending")])
    )
    print(f"\nWritten: {task.file}")


@_command("edges.csv")
def edges(task: Task) -> None:
    if task.has_events and (task.model._evidence is None or task.files):
        task.model._evidence = measured(task.on(task.fitted_events))
    table = shown = _with_evidence(task.model, task.model.edges())
    if task.config.errors and task.has_events:
        events = task.fitted_events
        table = errors_of(
            task.model,
            events,
            task.session_for(events),
            task.config.level,
            totals=task.config.totals,
        )
        table = _with_evidence(task.model, table)
        shown = table.filter(pc.field("parameter") != "mu").sort_by(
            [("parameter", "descending"), ("events", "descending"), ("estimate", "descending")]
        )
        print("Intervals hold the zero edges at zero, and do not allow for the choice of edges.")
    output.show_table(shown, 15)
    task.write(table)


def _with_evidence(model: hd.Model, table: pa.Table) -> pa.Table:
    """Each row of an edge gets the events and worth of its pair of nodes, if they are known."""
    found, nodes = model._evidence, len(model.nodes)
    if found is None:
        return table
    target, source = (
        positions(table[end].to_pylist(), model.nodes).astype(np.int64)
        for end in ("target", "source")
    )
    places = pc.index_in(np.where(source < 0, -1, target * nodes + source), pa.array(found.pairs))
    for name in ("events", "worth"):
        table = table.append_column(name, pa.array(getattr(found, name)).take(places))
    return table


@_command(REPORT, endings=(".html",))
def report(task: Task) -> None:
    from hawkes_dist.report.page import Report

    areas, events = task.config.map, task.events if task.has_events else None
    page = Report.of(
        task.model,
        events,
        task.session_for(events),
        areas.geojson,
        areas.key,
        as_list(areas.nodes),
    )
    if task.folder.config() and not task.files:
        page.summary = task.folder.summary()
        page.history = task.folder.history()
    with task.writing() as file:
        page.write(file, output.with_fit_keys)
    print(f"Written: {task.file}")


@_command("simulated.parquet")
def simulate(task: Task) -> None:
    config, model = task.config, task.model
    if earlier := as_list(config.history):
        options = {"events": config.events, "max_events": config.max_events}
        history = task.history_from(task.as_in_run(earlier))
        new = hd.simulate(model, config.end, config.seed, history=history, **options)
        with task.writing() as file:
            output.write_tables(file, [new.to_table()])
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

    with task.writing() as file:
        output.write_tables(file, tables())
    print(f"{count:,} events written: {task.file}")
