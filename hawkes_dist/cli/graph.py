"""`hawkes-dist graph`."""

from __future__ import annotations

import logging
from functools import partial

from hawkes_dist.cli import output, sources
from hawkes_dist.cli.config import compose, conversion
from hawkes_dist.cli.config.arguments import Arguments, with_full_keys
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import InputError
from hawkes_dist.io import recognition
from hawkes_dist.io.files import Location
from hawkes_dist.io.outages import outlasting
from hawkes_dist.io.ownership import OwnedFolder
from hawkes_dist.io.run_folder import new_name
from hawkes_dist.network.api import Graph, graph_of
from hawkes_dist.report import graph_digest

TABLE, PAGE = "graph.csv", "graph.html"
_SHOWN = 10


def command(arguments: Arguments) -> None:
    config = compose.one_config(arguments, arguments.files)
    files = conversion.required_files(config)
    out = Location.of(config.out or new_name(f"{Location.of(files[0]).name.split('.')[0]}-graph"))
    folder = _free_folder(out, config.overwrite, [TABLE, *[PAGE] * config.report])
    reading, options = conversion.read_options(config.data), conversion.cluster_options(config)
    with Session(options) as session:
        events = sources.opened(files, reading, session, session.distributed)
        logging.getLogger(__name__).info("Testing the pairs of %s nodes.", f"{len(events.nodes):,}")
        graph = graph_of(session, events, config.neighbours, config.mend)
    output.show_facts(graph_digest.facts(graph))
    output.show_findings(graph_digest.tables(graph, _SHOWN), [*map(_with_keys, graph.warnings)])
    outlasting(options.wait, partial(_write, folder, graph, config.report))
    print()
    output.show_facts(
        {"Table": str(out / TABLE)} | ({"Report": str(out / PAGE)} if config.report else {})
    )


def _free_folder(out: Location, overwrite: bool, names: list[str]) -> OwnedFolder:
    """Refuse early, before any data is read."""
    if (out.exists() and not out.is_folder()) or out.name.lower().endswith((".csv", ".parquet")):
        raise InputError(
            f"out= names the folder for {TABLE} and {PAGE}, and {out} is a file's name."
        )
    folder = OwnedFolder(out, recognition.GRAPH, overwrite)
    if any((out / name).exists() for name in folder.names()) and not overwrite:
        raise InputError(
            f"{out} already holds a graph. Name another out=, or replace it with overwrite=true."
        )
    folder.require_free(names)
    (out / TABLE).require_writable()
    return folder


def _write(folder: OwnedFolder, graph: Graph, has_report: bool) -> None:
    with folder.drafting() as draft:
        output.write_tables(draft.file(TABLE), [graph.table])
        if has_report:
            from hawkes_dist.report import graph_page

            draft.file(PAGE).write(graph_page.html(graph, _with_keys))
        draft.outdated += folder.names()


def _with_keys(message: str) -> str:
    return with_full_keys(message, "graph")
