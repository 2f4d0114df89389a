"""Prepared events: sorted Parquet and a manifest. docs/formats.md describes them."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError
from hawkes_dist.events.assembly import Assembled
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.events import Events
from hawkes_dist.events.labels import label_column
from hawkes_dist.events.ledger import EVENT
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.observation import Observation
from hawkes_dist.events.spans import Spans
from hawkes_dist.io import documents, recognition
from hawkes_dist.io.files import Location
from hawkes_dist.io.formats.detect import paths_in
from hawkes_dist.io.ownership import Draft, OwnedFolder
from hawkes_dist.io.sorted_parquet.shard_plans import ParquetEvents, RowGroup
from hawkes_dist.options.read_options import ReadOptions

FORMAT_VERSION = 4
MANIFEST, _NODES, _SEQUENCES = "_events.json", "_nodes.parquet", "_sequences.parquet"
_WINDOWS = "_windows.parquet"


def _finder(folder: Location) -> Callable[[str], Location]:
    return OwnedFolder(folder, recognition.PREPARED).finder()


def find(source: Any) -> Location | None:
    """The folder, if the source is prepared events."""
    folders = [Location.of(path) for path in paths_in(source) or []]
    folders = [place if place.is_folder() else place.parent for place in folders]
    found = [folder for folder in folders if _finder(folder)(MANIFEST).exists()]
    if found and (len(folders) > 1 or not Location.of((paths_in(source) or [])[0]).is_folder()):
        raise InputError(
            f"{found[0]} holds prepared events, which are read whole and alone. "
            "Name only that folder."
        )
    return found[0] if found else None


def write_metadata(draft: Draft, events: EventMetadata, parts: dict[str, list[int]]) -> None:
    """`parts` has the size of each row group of each file. The manifest goes last."""
    windows = {"start": events.starts, "end": events.ends, "events": np.diff(events._offsets)}
    labels = {} if events.sequences is None else {"sequence": label_column(events.sequences)}
    nodes = {"node": label_column(events.nodes), "group": events._observation.group_of}
    documents.write_parquet(draft.file(_NODES), pa.table(nodes))
    if events._windows is not None:
        documents.write_parquet(draft.file(_WINDOWS), _as_table(events._observation))
    documents.write_parquet(draft.file(_SEQUENCES), pa.table(labels | windows))
    head = {
        "format": "hawkes-dist events",
        "format_version": FORMAT_VERSION,
        **events._clock.to_json(),
    }
    reading = {
        "dropped": dict(events.dropped),
        "ledger": dict(events.ledger),
        "resolution": events._resolution,
        "default_edges": events._default_edges,
        "zone_assumed": events._clock.zone_assumed,
        "node_spellings": list(events._node_spellings.items()),
        "marked": events._marked,
        "condition_on": events.condition_on,
        "has_gaps": events._windows is not None,
    }
    documents.write_json(draft.file(MANIFEST), head | reading | {"parts": parts})


def _as_table(observation: Observation) -> pa.Table:
    sequence, starts, ends = map(np.concatenate, zip(*observation.groups, strict=True))
    group = np.repeat(
        np.arange(len(observation.groups)), [len(w.starts) for w in observation.groups]
    )
    return pa.table({"group": group, "sequence": sequence, "start": starts, "end": ends})


def _from_table(table: pa.Table, group_of: np.ndarray, sequences: int) -> Observation:
    group, *columns = (table[name].to_numpy() for name in ("group", "sequence", "start", "end"))
    groups = [Spans(*columns).taken(group == each) for each in range(group_of.max() + 1)]
    return Observation(groups, group_of, sequences)


def _migrated(head: dict[str, Any]) -> dict[str, Any]:
    """Version 3 had no gaps, and version 2 no marks or conditioning. Version 1 kept only the rows
    that were dropped."""
    head = {"marked": False, "condition_on": None, "has_gaps": False} | head
    if head["format_version"] > 1:
        return head
    events = sum(map(sum, head["parts"].values()))
    return head | {
        "ledger": {EVENT: events} | head["dropped"],
        "resolution": None,
        "default_edges": 0.0,
        "zone_assumed": False,
        "node_spellings": [],
    }


def _decode(arrays: list[pa.Array]) -> list[np.ndarray]:
    return [array.to_numpy() for array in arrays]


def open_folder(folder: Location, options: ReadOptions) -> ParquetEvents:
    unset = ReadOptions()
    given = [
        f.name
        for f in fields(options)
        if not isinstance(value := getattr(options, f.name), str | int | None)
        or value not in (getattr(unset, f.name), f.name)
    ]
    if given:
        raise InputError(
            f"{folder} is already prepared, so {', '.join(given)} cannot apply. "
            "Give that to `prepare`."
        )
    file_named = _finder(folder)
    with documents.intact(folder, "prepared events"):
        head = json.loads(file_named(MANIFEST).read())
        documents.check_version(folder, head, FORMAT_VERSION)
        head = _migrated(head)
        windows = documents.read_parquet(file_named(_SEQUENCES))
        nodes, gapped = documents.read_parquet(file_named(_NODES)), None
        if head["has_gaps"]:
            table = documents.read_parquet(file_named(_WINDOWS))
            gapped = _from_table(table, nodes["group"].to_numpy(), len(windows))
        return ParquetEvents(
            groups=[
                RowGroup(file_named(name), *group)
                for name, sizes in head["parts"].items()
                for group in enumerate(sizes)
            ],
            columns=["time", "node", *["mark"] * head["marked"]],
            _marked=head["marked"],
            condition_on=head["condition_on"],
            decode=_decode,
            nodes=nodes["node"].to_pylist(),
            _windows=gapped,
            sequences=windows["sequence"].to_pylist()
            if "sequence" in windows.column_names
            else None,
            starts=windows["start"].to_numpy(),
            ends=windows["end"].to_numpy(),
            _offsets=np.r_[0, np.cumsum(windows["events"].to_numpy())],
            _clock=replace(Clock.from_json(head), zone_assumed=head["zone_assumed"]),
            _resolution=head["resolution"],
            _least_gap=head["resolution"],
            _default_edges=head["default_edges"],
            _node_spellings=dict(head["node_spellings"]),
            ledger=head["ledger"],
            dropped=head["dropped"],
        )


def in_memory(events: EventMetadata) -> Events:
    if isinstance(events, Events):
        return events
    assert isinstance(events, ParquetEvents)
    shard = events.plans(1)[0].load(None)
    return Events._of(Assembled(events, shard.time, shard.node, shard.mark))
