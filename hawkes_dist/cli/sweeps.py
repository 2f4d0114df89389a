"""Several fits, and one table that compares them."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from hawkes_dist.cli import output
from hawkes_dist.cli.config import conversion, schema
from hawkes_dist.cli.config.compose import Job
from hawkes_dist.cli.side_by_side import Drivers
from hawkes_dist.cluster.session import is_on_cluster, share_of_cluster
from hawkes_dist.errors import ClusterError, InputError, counted
from hawkes_dist.io import recognition
from hawkes_dist.io.files import Location
from hawkes_dist.io.ownership import OwnedFolder
from hawkes_dist.io.run_folder import RunFolder
from hawkes_dist.model.model import Model
from hawkes_dist.options.cluster_options import ClusterOptions

TABLE, FIGURE = "table.csv", "figure.png"
_RunFit = Callable[[schema.Fit, Location], None]


def run_sweep(jobs: list[Job], out: Location, run_fit: _RunFit) -> int:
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
        RunFolder(folder).check(config.overwrite, config.resume, config.report)
    names = [TABLE, FIGURE] if config.report else [TABLE]
    comparison = comparison_in(out, names, config.overwrite or config.resume)
    clusters = [conversion.cluster_options(job.config) for job in jobs]
    # A sweep over the cluster's own keys is a race, which sharing it would spoil.
    if is_on_cluster(clusters[0]) and len(set(clusters)) == 1:
        errors = _side_by_side(jobs, folders, run_fit, clusters[0])
    else:
        errors = [_in_turn(*run, run_fit) for run in zip(jobs, folders, strict=True)]
    rows, models, failures = [], {}, []
    for job, folder, error in zip(jobs, folders, errors, strict=True):
        if error is not None:
            failures.append(f"{_title(job)}: {error}")
            continue
        swept = {
            key.removeprefix("data.where."): _short(key, value) for key, value in job.swept.items()
        }
        rows.append({"run": folder.name, **swept, **_row(RunFolder(folder).summary())})
        models[", ".join(swept.values())] = Model.load(folder)
    if rows:
        table = pa.Table.from_pylist(rows)
        table = table.select(
            [name for name in table.column_names if table[name].null_count < len(table)]
        )
        print("\nThe runs compared:")
        output.show_table(table, len(table))
        with comparison.drafting() as draft:
            draft.outdated = [FIGURE]
            output.write_tables(draft.file(TABLE), [table])
            if config.report:
                from hawkes_dist.report import model_plots, rendering

                draft.file(FIGURE).write(rendering.png(model_plots.matrices(models)))
        print(f"\nTable: {out / TABLE}" + f"\nFigure: {out / FIGURE}" * config.report)
    if failures:
        raise InputError(f"{len(failures)} of {len(jobs)} runs failed. The first: {failures[0]}")
    return 0


def comparison_in(out: Location, names: list[str], replace: bool) -> OwnedFolder:
    """The folder for a table and its figure. It is refused now, and not after the fits."""
    folder = OwnedFolder(out, recognition.COMPARISON, replace)
    folder.require_free(names)
    output.destination(str(out / TABLE), replace, (".csv",))
    return folder


def _in_turn(job: Job, folder: Location, run_fit: _RunFit) -> str | None:
    """The run's error, if it fails."""
    print(f"\n== {output.printable(_title(job))}")
    try:
        run_fit(job.config, folder)
    except (InputError, ClusterError, MemoryError) as error:
        message = str(error) or "Out of memory."
        logging.getLogger(__name__).warning("This run failed: %s", message)
        return message
    return None


def _side_by_side(
    jobs: list[Job], folders: list[Location], run_fit: _RunFit, options: ClusterOptions
) -> list[str | None]:
    share, at_once = share_of_cluster(options, len(jobs))
    print(
        f"{len(jobs)} fits, {at_once} at a time, each on {counted(share.workers or 1, 'worker')}:"
    )
    fits = []
    for number, (job, folder) in enumerate(zip(jobs, folders, strict=True)):
        print(f"[{number}] {output.printable(_title(job))}")
        cluster = replace(job.config.cluster, workers=share.workers, threads=share.compute.threads)
        fits.append(partial(run_fit, replace(job.config, cluster=cluster), folder))
    return Drivers().run(fits, at_once)


def _title(job: Job) -> str:
    return " ".join(f"{key}={value}" for key, value in job.swept.items())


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
