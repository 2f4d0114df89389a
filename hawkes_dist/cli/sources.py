"""Where a fit's events come from: a simulation, the workers' own reading, or a read here."""

from __future__ import annotations

import logging

from hawkes_dist.analysis.prediction.simulation import simulate
from hawkes_dist.cli.config import schema
from hawkes_dist.cli.config.conversion import read_options, required_files
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import InputError
from hawkes_dist.events.events import Events
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.io.read import announce, read
from hawkes_dist.io.sorted_parquet import manifest, shard_plans
from hawkes_dist.io.sorted_parquet.order_check import UncheckedParquet
from hawkes_dist.model.model import Model
from hawkes_dist.options.read_options import ReadOptions


def truth_of(synthetic: schema.Synthetic) -> Model | None:
    return (
        None
        if synthetic.mu is None
        else Model(synthetic.mu, synthetic.alpha, synthetic.gamma, synthetic.nodes)
    )


def simulated(synthetic: schema.Synthetic) -> Events | None:
    truth = truth_of(synthetic)
    return simulate(truth, events=synthetic.events, seed=synthetic.seed) if truth else None


def events_for(config: schema.Fit, session: Session, run_version: int) -> EventMetadata:
    if (events := simulated(config.synthetic)) is not None:
        if config.files:
            raise InputError(
                "This experiment simulates its own events. Name files, or the experiment; not both."
            )
        return events
    files = required_files(config, config.download)
    return opened(files, read_options(config.data, run_version), session, session.distributed)


def opened(
    files: list[str], options: ReadOptions, session: Session, for_workers: bool
) -> EventMetadata:
    """Sorted Parquet stays where it is, if it is `for_workers` or too large to read here."""
    if (folder := manifest.find(files)) is not None:
        found: shard_plans.ParquetEvents | None = manifest.open_folder(folder, options)
    else:
        candidate = UncheckedParquet.find(files, options)
        if candidate is None or not (for_workers or len(candidate) > shard_plans.IN_MEMORY):
            return read(files, options)
        found = session.run(lambda group: candidate.confirmed(group.size, group.map))
    if found is None:
        logging.getLogger(__name__).info(
            "The rows need sorting or filtering, so they are read here and sent to the workers."
        )
        return read(files, options)
    if not for_workers and len(found) <= shard_plans.IN_MEMORY:
        return manifest.in_memory(found)
    announce(found)
    return found
