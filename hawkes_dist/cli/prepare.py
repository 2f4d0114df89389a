"""`hawkes-dist prepare`."""

from __future__ import annotations

from hawkes_dist.cli import output
from hawkes_dist.cli.config import compose, conversion
from hawkes_dist.cli.config.arguments import Arguments
from hawkes_dist.errors import InputError
from hawkes_dist.events.metadata import window_of
from hawkes_dist.io.files import Location
from hawkes_dist.io.read import announce
from hawkes_dist.io.sorted_parquet.external_sort import prepare


def command(arguments: Arguments) -> None:
    config = compose.one_config(arguments, arguments.files)
    files = conversion.required_files(config)
    reading = conversion.read_options(config.data)
    if config.out is None:
        raise InputError("Name the folder to write, with out=.")
    folder = Location.of(config.out)
    events = prepare(files, reading, folder, config.memory, config.scratch, config.overwrite)
    announce(events)
    output.show_facts(
        {
            "Events": f"{len(events):,} on {len(events.nodes):,} nodes",
            "Window": window_of(events),
            "Prepared": str(folder),
        }
    )
