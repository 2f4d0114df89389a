"""Several fits in turn, and one table that compares them."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from hawkes_dist.cli import output, schema
from hawkes_dist.cli.compose import Job
from hawkes_dist.errors import InputError
from hawkes_dist.io.files import Location
from hawkes_dist.io.run_folder import RunFolder
from hawkes_dist.model.model import Model

TABLE, FIGURE = "table.csv", "figure.png"


def run_sweep(
    jobs: list[Job], out: Location, run_fit: Callable[[schema.Fit, Location], dict[str, Any]]
) -> int:
    """Runs go in numbered folders, unless out= already tells them apart.

    One that fails does not stop the rest.
    """
    named = len({job.config.out for job in jobs}) == len(jobs)
    folders = [
        Location.of(job.config.out) if named else out / str(number)
        for number, job in enumerate(jobs)
    ]
    out, config = out.parent if named else out, jobs[0].config
    for folder in folders:
        RunFolder(folder).check(config.overwrite, config.resume)
    output.destination(str(out / TABLE), None, config.overwrite or config.resume, (".csv",))
    rows, models, failures = [], {}, []
    for job, folder in zip(jobs, folders, strict=True):
        title = " ".join(f"{key}={value}" for key, value in job.swept.items())
        print(f"\n== {output.printable(title)}")
        swept = {
            key.removeprefix("data.where."): _short(key, value) for key, value in job.swept.items()
        }
        try:
            rows.append({"run": folder.name, **swept, **_row(run_fit(job.config, folder))})
            models[", ".join(swept.values())] = Model.load(folder)
        except InputError as error:
            logging.getLogger(__name__).warning("This run failed: %s", error)
            failures.append(f"{title}: {error}")
    if rows:
        table = pa.Table.from_pylist(rows)
        table = table.select(
            [name for name in table.column_names if table[name].null_count < len(table)]
        )
        print("\nThe runs compared:")
        output.show_table(table, len(table))
        output.write_tables(out / TABLE, [table])
        print(f"\nTable: {out / TABLE}")
    if rows and config.report:
        from hawkes_dist.report import model_plots, page

        (out / FIGURE).write(page.png(model_plots.matrices(models)))
        print(f"Figure: {out / FIGURE}")
    if failures:
        raise InputError(f"{len(failures)} of {len(jobs)} runs failed. The first: {failures[0]}")
    return 0


def _short(key: str, value: str) -> str:
    if key.startswith("data.where.") and value == "null":
        return "all"
    return Location.of(value).name if key == "files" else value


def _row(summary: dict[str, Any]) -> dict[str, Any]:
    held_out = summary["validation"] or {}
    return {
        "events": summary["events"],
        "nodes": summary["nodes"],
        "log_likelihood": summary["log_likelihood"],
        "per_event": summary["log_likelihood"] / (summary["events"] - held_out.get("events", 0)),
        "held_out": held_out.get("per_event"),
        "decays": " ".join(f"{rate:.3g}" for rate in summary["decays"]),
        "edges": summary["edges"],
        "radius": summary["spectral_radius"],
        "passes": summary["passes"],
        "seconds": summary["seconds"],
        "converged": summary["converged"],
    }
