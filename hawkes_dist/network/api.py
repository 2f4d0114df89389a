"""Who excites whom."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.cluster.group import WorkerGroup
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import InputError, recorded_warnings, warn
from hawkes_dist.events.events import Events, require_events
from hawkes_dist.events.labels import label_column
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.network import blocks, counts, screening, sequences, sharing
from hawkes_dist.network.background import base_rates
from hawkes_dist.network.columns import Share
from hawkes_dist.network.correlograms import Correlogram, correlograms
from hawkes_dist.network.delays import Delays
from hawkes_dist.network.discoveries import found, table_of
from hawkes_dist.network.linear_model import LinearModel
from hawkes_dist.network.memory import require_room
from hawkes_dist.network.neighbours import Neighbours
from hawkes_dist.network.search import Tests, search
from hawkes_dist.options.analysis_options import AnalysisOptions
from hawkes_dist.options.cluster_options import ClusterOptions, ComputeOptions
from hawkes_dist.options.declaration import describes_options
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.record.check import RecordCheck
from hawkes_dist.record.mends import mended

_CURVES = 12
_BIN_OF_DELAYS = 4.0  # so that a parent and its child mostly share a bin
_SEVERAL = 4  # associations, from which it means something that most have no direction
_CASCADES = (
    "The sequences look like cascades: a node fires once in each at most, and is then no longer at "
    "risk. The mirror test, the test of inhibition, cycles and trends do not hold there, and are "
    "skipped. So q_directed is empty: read q_value. A source then sets off a target that is at "
    "risk with the chance 1 - exp(-alpha)."
)
_ACROSS = (
    "The sequences are busy at the same moments, more than chance allows. If the "
    "sequences excite each other, say which with neighbours=, as a table or as all. Otherwise "
    "they share a drive."
)


@dataclass(frozen=True)
class Graph:
    events: EventMetadata  # as they were mended
    table: pa.Table
    warnings: list[str]
    are_cascades: bool
    curves: list[Correlogram]  # of the table's first rows

    @property
    def edges(self) -> pa.Table:
        return self.table.filter(
            found(self.table, "q_value" if self.are_cascades else "q_directed")
        )


@describes_options(AnalysisOptions, ClusterOptions, ComputeOptions)
def graph(
    events: Events,
    neighbours: Any = AnalysisOptions.neighbours,
    *,
    mend: Any = None,
    workers: int | None = ClusterOptions.workers,
    device: str = ComputeOptions.device,
    address: str | None = ClusterOptions.address,
) -> pa.Table:
    """Test which nodes excite or inhibit which, with control of false discoveries.

    It needs no fitted model and no tuning. Keep the rows whose `q_directed` is under 0.05. Reasons
    to doubt the answer are raised as `FitWarning`s.

    Parameters
    ----------
    events : Events
        On two nodes or more.
    mend : list of str, optional
        Which of gaps and clock to mend, where the record needs it. By default both, as `auto` does.
    {options}

    Returns
    -------
    pyarrow.Table
        A row for each pair that was tested, the surest first: `source`, `target`; `sign`, which is
        1 or -1; `alpha`, the events that one source event adds to the target, with its 95%
        interval from `lower` to `upper`; the median `delay`; `q_value`, for an association; and
        `q_directed`, for one that a common cause does not explain.
    """
    require_events(events)
    compute = ComputeOptions(device=device)
    with Session(ClusterOptions(compute=compute, workers=workers, address=address)) as session:
        result = graph_of(session, events, neighbours, mend)
    for message in result.warnings:
        warn(message)
    return result.table


def graph_of(
    session: Session, events: EventMetadata, neighbours: Any = None, mend: Any = None
) -> Graph:
    _require_testable(events)
    asked = FitOptions(auto=True, mend=mend).mends
    with recorded_warnings() as doubts:
        links = Neighbours.read(neighbours, events)
    rooms = session.run(lambda group: group.rooms())
    has_room = partial(require_room, rooms, len(events), links.copies(events) if links else 0)
    has_room(min(len(events.nodes), 8), 16)  # at the least, before any event is loaded
    record = RecordCheck.on(session, events)
    events, mends = mended(record, asked)
    record = RecordCheck.on(session, events) if mends else record
    tests, delays, are_cascades = _tests_of(session, record, links, has_room)
    table, order = table_of(tests, delays, label_column(events.nodes), not are_cascades)
    strong = tests.taken(order[found(table, "q_value" if are_cascades else "q_directed")][:_CURVES])
    curves = session.run(
        lambda group: correlograms(
            group, strong.pairs, strong.responses, delays, record.stats.sources
        )
    )
    doubts += [*mends.values(), *map(str, record.findings())]
    doubts += [_CASCADES] if are_cascades else _about_hidden_drives(table)
    if len(events.nodes) > screening.MOST_SOURCES:
        doubts.append(_about_screening(table, events))
    usual = table["delay"].filter(found(table, "q_value")).to_numpy()
    if links is None and not are_cascades and len(usual) and sequences.share_a_clock(events):
        width = _BIN_OF_DELAYS * float(np.median(usual))
        doubts += [_ACROSS] * session.run(
            lambda group: sequences.move_together(group, events, width)
        )
    return Graph(events, table, doubts, are_cascades, curves)


def _require_testable(events: EventMetadata) -> None:
    if len(events.nodes) < 2:
        raise InputError(
            "A graph needs two nodes or more, and the events have one. Name the column of labels "
            "with node=."
        )
    if events._ties == "ordered":
        raise InputError(
            "With ties=ordered, the order of the rows would pass for the direction of edges. Read "
            "the events without it, or with ties=jitter."
        )


def _tests_of(
    session: Session,
    record: RecordCheck,
    links: Neighbours | None,
    has_room: Callable[[float, int], None],
) -> tuple[Tests, Delays, bool]:
    """With the delays that they used, and whether the sequences are cascades."""
    step, events = record.resolution or 0.0, counts.between_outermost(record.events)
    session.hold(events)
    stats, observation = (
        record.stats if events is record.events else session.stats(events),
        events._observation,
    )
    if not stats.events or not stats.duration or not stats.gaps.any():
        raise InputError(
            "No scored event comes after another. Check time= and sequence=, or give the windows "
            "with start= and end=."
        )
    delays = Delays.suiting(stats, step, events._ties == "strict", 1 + bool(links))
    pairs = session.run(lambda group: screening.candidates(group, stats.totals, stats.sources))
    has_room(stats.totals[pairs.target].sum() / len(events), len(delays))
    are_cascades = session.run(lambda group: sequences.are_cascades(group, events, stats))
    stats = replace(stats, resolution=record.resolution)
    base, base_costs = (None, 0.0) if are_cascades else base_rates(session, events, stats)

    def on_workers(group: WorkerGroup) -> Tests:
        sizes = counts.scored_by_sequence(group, len(events.starts))
        whole = Share(delays, observation, base, sizes, observation.lengths, are_cascades)
        shares = sharing.shares(group, whole, links)
        costs = np.sum(group.on_workspaces(blocks.backgrounds, shares), axis=0)
        costs[:, blocks.BASE_RATES] = base_costs
        dispersions = counts.dispersions(group, stats.sources, delays.step)
        model = LinearModel(group, delays, costs, stats.totals, dispersions, pairs)
        tests = search(model, are_cascades)
        group.on_workspaces(blocks.forget, [None] * group.size)
        return tests

    return session.run(on_workers), delays, are_cascades


def _about_hidden_drives(table: pa.Table) -> list[str]:
    associated, directed = (int(found(table, name).sum()) for name in ("q_value", "q_directed"))
    if associated < _SEVERAL or 2 * directed >= associated:
        return []
    return [
        f"{associated - directed:,} of the {associated:,} associations fail the mirror test. So "
        "the nodes probably share a hidden drive, or excite each other both ways. Trust "
        "q_directed, and do not read q_value as cause."
    ]


def _about_screening(table: pa.Table, events: EventMetadata) -> str:
    nodes = len(events.nodes)
    return (
        f"Of {nodes * (nodes - 1):,} pairs, {len(table):,} passed a screen and were tested. It "
        f"looks for excitation within a sequence, up to {screening.longest_lag(len(events)):,} "
        f"events back, and keeps {screening.MOST_SOURCES} sources of a target at most. So it can "
        f"miss inhibition and slow edges. With max_nodes={screening.MOST_SOURCES} every pair is "
        "tested."
    )
