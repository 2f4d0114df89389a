"""`hawkes-dist inspect`."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np

from hawkes_dist import machine
from hawkes_dist.cli import output
from hawkes_dist.cli.config import compose, conversion
from hawkes_dist.cli.config.arguments import Arguments
from hawkes_dist.cluster.group import OneShard
from hawkes_dist.errors import listing
from hawkes_dist.events.events import shard_of
from hawkes_dist.events.metadata import window_of
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.fit_warnings import EVENTS_A_PARAMETER
from hawkes_dist.fitting.setup.memory import memory_needed
from hawkes_dist.fitting.setup.starting_options import with_start_checked
from hawkes_dist.io.columns import FILE, choose_roles
from hawkes_dist.io.formats.detect import open_tables
from hawkes_dist.io.read import read
from hawkes_dist.io.sorted_parquet import manifest
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.options.read_options import FILE_COLUMN
from hawkes_dist.record.check import RecordCheck

_SHOWN = 5


def command(arguments: Arguments) -> None:
    config = compose.one_config(arguments, arguments.files)
    files = conversion.required_files(config)
    reading = conversion.read_options(config.data)
    events, fitting = read(files, reading), with_start_checked(FitOptions(**asdict(config.model)))
    stats = EventStats.of(shard_of(events), events._observation)
    show = events._clock.show_span
    lines = {"Columns": "prepared events"}
    if manifest.find(files) is None:
        table = next(open_tables(files, reading))
        roles = choose_roles(table, reading)
        chosen = {
            role: [FILE_COLUMN if c == FILE else table.columns[c] for c in getattr(roles, role)]
            for role in ("time", "node", "sequence", "mark", "count")
        }
        lines["Columns"] = "; ".join(
            f"{role} {listing(names)}" for role, names in chosen.items() if names
        )
    busiest = np.argsort(-stats.totals, kind="stable")[:_SHOWN]
    kernels = fitting.kernels if isinstance(fitting.kernels, int) else 1
    record = RecordCheck.of(OneShard(shard_of(events)), events, stats)
    resolution, findings = record.resolution, record.findings()
    ratio = len(events) / (stats.nodes + kernels * (stats.nodes**2 + 1))
    lines |= {
        "Events": f"{len(events):,}"
        + (f" in {len(events.starts):,} sequences" if len(events.starts) > 1 else ""),
        "Window": f"{window_of(events)} ({show(stats.duration)} observed)",
        "Unit": events.unit or "that of the times",
        "Resolution": "exact times" if resolution is None else show(resolution),
        "Nodes": f"{stats.nodes:,}; busiest "
        + ", ".join(f"{events.nodes[p]} ({stats.totals[p]:,.0f})" for p in busiest),
        "Tied": f"{stats.tied_share:.1%} of events share their time with another",
        "Duplicates": f"{record.pairs.repeats:,} events repeat another's time and node",
        "Records": f"{sum(events.ledger.values()):,}: "
        + "; ".join(f"{count:,} {kind}" for kind, count in events.ledger.items()),
        "Dropped rows": "; ".join(f"{count:,} {reason}" for reason, count in events.dropped.items())
        or "none",
        "Doubts": ", ".join(finding.topic.lower() for finding in findings) or "none",
        "Events a parameter": f"{ratio:,.3g}"
        + (" (few: fit with penalty=auto)" if ratio < EVENTS_A_PARAMETER else ""),
        "Memory for a fit": f"about {machine.show_bytes(memory_needed(events, fitting))}, of "
        f"{machine.show_bytes(machine.memory())} here",
    }
    output.show_facts(lines)
    for finding in findings:
        print(f"\n{finding.topic}: {output.printable(output.with_fit_keys(str(finding)))}")
