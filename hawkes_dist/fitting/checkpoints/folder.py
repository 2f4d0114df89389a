"""Checkpoints: a solver's state in a zip of plain arrays, with a fingerprint of what it is for."""

from __future__ import annotations

import hashlib
import io
import json
import logging
import re
import zipfile
import zlib
from dataclasses import dataclass
from itertools import count
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from hawkes_dist.errors import InputError
from hawkes_dist.events.metadata import EventMetadata, label_order
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.checkpoints import stored_names
from hawkes_dist.fitting.results import Checkpoint
from hawkes_dist.io.documents import check_version
from hawkes_dist.io.files import Location
from hawkes_dist.io.ownership import OwnedFolder
from hawkes_dist.io.run_folder import CHECKPOINTS

FORMAT_VERSION = 4
_KEPT = 2  # so that a damaged checkpoint has one before it
_NAME = re.compile(rf"{CHECKPOINTS}/\d{{8}}\.npz")
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    LookupError,
    ValueError,
    NotImplementedError,
)


def _spelled(value: Any) -> Any:
    """A value as JSON, with digests for arrays."""
    if isinstance(value, np.ndarray):
        return hashlib.sha256(np.ascontiguousarray(value, "<f8").tobytes()).hexdigest()[:16]
    if isinstance(value, dict):
        return {name: _spelled(each) for name, each in value.items()}
    return value


def fingerprint(
    events: EventMetadata, stats: EventStats, settings: dict[str, Any]
) -> dict[str, Any]:
    labels = hashlib.sha256(
        json.dumps([str(label) for label in events.nodes]).encode()
    ).hexdigest()[:16]
    data = {"number of events": stats.events, "nodes": labels, "times": f"{stats.digest:016x}"}
    # A part, such as validation's, must look the same whether the driver or the workers cut it.
    order = slice(None) if events._began is None else label_order(events)
    data["windows"] = _spelled(np.r_[events.starts[order], events.ends[order]])
    gapped = events._windows and events._observation
    data["gaps"] = gapped and _spelled(np.r_[gapped.group_of, *gapped.changes])
    data["conditioning"] = events.condition_on
    return {"data": data, "settings": _spelled(settings)}


@dataclass
class CheckpointFolder:
    run: OwnedFolder
    fingerprint: dict[str, Any]
    nodes: int

    def save(self, checkpoint: Checkpoint) -> None:
        """Older checkpoints go only once the new one is whole."""
        arrays: dict[str, Any] = {}
        records = []
        for number, record in enumerate(map(stored_names.to_stored, checkpoint.records)):
            arrays |= {
                f"{number}.{name}": v for name, v in record.items() if isinstance(v, np.ndarray)
            }
            records.append({name: v for name, v in record.items() if not isinstance(v, np.ndarray)})
        head = {
            "format_version": FORMAT_VERSION,
            **self.fingerprint,
            "passes": checkpoint.passes,
            "records": records,
        }
        earlier = self._own()
        serials = count(int(PurePosixPath(earlier[0]).stem) + 1 if earlier else 1)
        names = (f"{CHECKPOINTS}/{serial:08d}.npz" for serial in serials)
        name = next(name for name in names if not (self.run.location / name).is_taken())
        with self.run.drafting() as draft, draft.file(name).replacing() as file:
            text = np.frombuffer(json.dumps(head).encode(), np.uint8)
            np.savez(file, allow_pickle=False, head=text, **arrays)
            draft.outdated = earlier[_KEPT - 1 :]

    def load(self) -> Checkpoint | None:
        """The newest whole checkpoint, or None if none was ever written."""
        folder, file_named = self.run.location / CHECKPOINTS, self.run.finder()
        # One that the run has no record of, such as a restored copy, may be read but not removed.
        present = [f"{CHECKPOINTS}/{file.name}" for file in reversed(folder.children())]
        names = dict.fromkeys([*self._own(), *filter(_NAME.fullmatch, present)])
        files = {name: file_named(name) for name in names if file_named(name).is_file()}
        for number, file in enumerate(files.values()):
            try:
                head, checkpoint = _read(file, self.nodes)
            except InputError:
                raise
            except _DAMAGE as error:
                logging.getLogger(__name__).warning(
                    "The checkpoint %s is damaged (%s).", file, error
                )
                continue
            self._require_same(file, head)
            if damaged := list(files)[:number]:  # or one would be kept in place of this one
                self.run.remove(damaged)
            return checkpoint
        if files:
            raise InputError(
                f"Every checkpoint in {folder} is damaged. Start again with overwrite=true."
            )
        return None

    def _own(self) -> list[str]:
        """Newest first."""
        return sorted(filter(_NAME.fullmatch, self.run.names()), reverse=True)

    def _require_same(self, file: Location, head: dict[str, Any]) -> None:
        for part, own in self.fingerprint.items():
            if changed := [name for name, value in own.items() if head[part].get(name) != value]:
                raise InputError(
                    f"The checkpoint {file} is for other {part} (differing: {', '.join(changed)}). "
                    f"Resume with the {part} of the last fit that began there, name a new out=, or "
                    "start again with overwrite=true."
                )


def _read(file: Location, nodes: int) -> tuple[dict[str, Any], Checkpoint]:
    # Read whole, since zipfile would report a store's outage as damage.
    with np.load(io.BytesIO(file.read()), allow_pickle=False) as archive:
        head = json.loads(archive["head"].tobytes())
        check_version(file, head, FORMAT_VERSION)
        for key in set(archive.files) - {"head"}:
            number, name = key.split(".")
            head["records"][int(number)][name] = archive[key]
    if head["format_version"] == 1:
        head["settings"] = stored_names.settings_of_version_1(head, nodes)
    head["records"] = [stored_names.with_factors_apart(head, r, nodes) for r in head["records"]]
    return head, Checkpoint(head["passes"], [stored_names.from_stored(r) for r in head["records"]])
