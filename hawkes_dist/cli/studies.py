"""Running one of the paper's studies, and writing its table and figure."""

from __future__ import annotations

import importlib
import logging
from dataclasses import asdict

import pyarrow as pa

from hawkes_dist.cli import output
from hawkes_dist.cli.config import compose, conversion
from hawkes_dist.cli.sweeps import FIGURE, TABLE, comparison_in
from hawkes_dist.errors import InputError, one_of, whole_number
from hawkes_dist.experiments.study import Plan
from hawkes_dist.io.files import Location
from hawkes_dist.report.rendering import png

_CONFIG = "study.yaml"


def run_study(jobs: list[compose.Job], out: Location) -> int:
    config, sizes = jobs[0].config, asdict(jobs[0].config.study)
    name = one_of("study.name", sizes.pop("name"), ("scaling", "ablation", "recovery"))
    if len(jobs) > 1 or config.files:
        raise InputError(
            f"The {name} study makes its own events and sweep. Give no files and no --multirun."
        )
    for key, least in (("events", 100), ("nodes", 2), ("workers", 1)):
        if not sizes[key] and key != "workers":
            raise InputError(f"study.{key} is empty. Give a list, such as [{least},{10 * least}].")
        for value in sizes[key]:
            whole_number(f"Each of study.{key}", value, least)
    folder = comparison_in(out, [TABLE, FIGURE, _CONFIG], config.overwrite)
    study, rows = importlib.import_module(f"hawkes_dist.experiments.{name}"), []
    for row in study.rows(Plan(**sizes, cluster=conversion.cluster_options(config))):
        rows.append(row)
        logging.getLogger(__name__).info(
            ", ".join(f"{key} {output.cell_text(v)}" for key, v in row.items())
        )
        with folder.drafting() as draft:  # as it goes, since a study can take hours
            output.write_tables(draft.file(TABLE), [pa.Table.from_pylist(rows)])
            draft.file(_CONFIG).write(compose.as_yaml(config).encode())
            draft.outdated = [FIGURE]
    folder.write(FIGURE, png(study.figure(rows)))
    output.show_table(pa.Table.from_pylist(rows), len(rows))
    print(f"\nTable: {out / TABLE}\nFigure: {out / FIGURE}")
    return 0
