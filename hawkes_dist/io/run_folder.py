"""The run folder. docs/formats.md describes it."""

from __future__ import annotations

import json
import logging
import math
import os
import re
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from hawkes_dist.errors import InputError
from hawkes_dist.io import documents, recognition
from hawkes_dist.io.files import Location, PathLike
from hawkes_dist.io.ownership import HIDDEN_FOLDER, Draft, OwnedFolder
from hawkes_dist.io.patterns import expand

FORMAT_VERSION = 2  # version 1 differs only in its jitter, which was centred on each time
CONFIG, HISTORY, SUMMARY, REPORT = "config.yaml", "history.jsonl", "summary.json", "report.html"
MODEL, CHECKPOINTS = "model", "checkpoints"
# While a fit replaces a finished one, the folder has two of these.
NEXT_CONFIG = f"{HIDDEN_FOLDER}/next-config.yaml"
_LAST_HISTORY = f"{HIDDEN_FOLDER}/last-history.jsonl"
_MODEL_HEAD = f"{MODEL}/model.json"
_ALWAYS_WRITTEN = (
    CONFIG,
    HISTORY,
    SUMMARY,
    _MODEL_HEAD,
    *(f"{MODEL}/{table}.parquet" for table in ("nodes", "edges", "evidence")),
)
_UPLOAD_SECONDS = 10.0
_WriteModel = Callable[[Callable[[str], Location]], None]  # is told where each of its files goes


def new_name(stem: str) -> str:
    """A folder that no other run, here or on a cluster, will also choose."""
    stem = re.sub(r"\W+", "-", stem).strip("-")[:40] or "fit"
    return f"runs/{stem}-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"


def finite(value: Any) -> Any:
    """JSON has no infinity, so it becomes null."""
    if isinstance(value, dict):
        return {key: finite(each) for key, each in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


class RunFolder:
    """A finished fit stays whole in it until the fit that replaces it has finished too."""

    def __init__(self, place: PathLike | Location) -> None:
        self.location = Location.of(place)
        self.files = OwnedFolder(self.location, recognition.RUN)
        self.version = FORMAT_VERSION
        self._config = b""
        self._earlier_model: bytes | None = None  # its model.json
        self._overwrites = False
        self._lines: list[str] = []
        self._uploaded, self._behind = 0.0, False
        self._lock: int | None = None

    def check(self, overwrite: bool, resume: bool, report: bool = False) -> None:
        """Refuse early, before any data is read."""
        folder = self.location
        if overwrite and resume:
            raise InputError("overwrite and resume contradict each other. Give one.")
        if folder.exists() and not folder.is_folder():
            raise InputError(f"out={folder} is a file. Name a folder.")
        self.files.overwrite = overwrite
        is_run = any((folder / name).exists() for name in self.files.names() if name[0] != ".")
        is_run |= self.config() is not None
        if is_run and not (overwrite or resume):
            raise InputError(
                f"{folder} already holds a run. Name another out=, go on with resume=true, or "
                "replace it with overwrite=true."
            )
        taken = [name for name in (MODEL, CHECKPOINTS) if (folder / name).is_taken()]
        if taken := [name for name in taken if not (is_run and (folder / name).is_folder())]:
            raise InputError(
                f"{folder} has files of its own named {', '.join(taken)}. Name another out=."
            )
        self.files.require_free([*_ALWAYS_WRITTEN, *[REPORT] * report])
        for name in (MODEL, CHECKPOINTS):
            (folder / name).require_writable()

    def keep_version(self, resuming: bool = False) -> None:
        """Take on the version of the run that is there, to read it or to go on with it."""
        config = self._read(NEXT_CONFIG if resuming and self.is_being_replaced() else CONFIG)
        if found := re.match(rb"# hawkes-dist run.*format version (\d+)", config or b""):
            self.version = int(found[1])
            documents.check_version(self.location, {"format_version": self.version}, FORMAT_VERSION)

    def open(self, overwrite: bool, resume: bool, inputs: Sequence[PathLike] = ()) -> None:
        """A command's result that is among the fit's `inputs` becomes the user's own."""
        self.location.make_folder()
        self._take_lock()
        self.check(overwrite, resume)
        self.files.tidy()
        self._earlier_model, self._overwrites = self._read(_MODEL_HEAD), overwrite
        if self.config() is not None:
            read = {_real_path(file) for file in expand(inputs)}
            results = [child for child in self.location.children() if _is_derived(child.name)]
            self.files.give_up([file.name for file in results if _real_path(file) in read])

    def begin(self, config: str, passes: int) -> None:
        """Forget the steps after a checkpoint at `passes`, which are about to be taken again."""
        self._config = f"{recognition.RUN_HEADER}, format version {self.version}\n{config}".encode()
        steps = _steps(self._read(HISTORY))
        self._lines = [json.dumps(step) + "\n" for step in steps if step["passes"] <= passes]
        with self.files.drafting() as draft:
            if self._earlier_model is None:
                draft.file(CONFIG).write(self._config)
                draft.outdated += [NEXT_CONFIG, _LAST_HISTORY]
            else:
                if not self.is_being_replaced():
                    draft.file(_LAST_HISTORY).write(self._read(HISTORY) or b"")
                draft.file(NEXT_CONFIG).write(self._config)
            if self._overwrites:
                draft.outdated += [n for n in self.files.names() if n.startswith(f"{CHECKPOINTS}/")]
        self.files.claim(HISTORY)
        self.flush()

    def append(self, step: dict[str, Any]) -> None:
        """A fit must not end for want of its history, all of which `flush` writes again."""
        self._lines.append(json.dumps(finite(step)) + "\n")
        file = self.location / HISTORY
        try:
            if file.local:
                with file.explained("write"), open(file.path, "a", encoding="utf-8") as stream:
                    stream.write(self._lines[-1])
            elif time.monotonic() - self._uploaded > _UPLOAD_SECONDS:  # objects take no appends
                self.flush()
        except InputError as error:
            if not self._behind:
                logging.getLogger(__name__).warning(
                    "The fit goes on without its history: %s", error
                )
            self._behind, self._uploaded = True, time.monotonic()

    def flush(self) -> None:
        (self.location / HISTORY).write("".join(self._lines).encode())
        self._uploaded = time.monotonic()

    def keep_model(self, write_model: _WriteModel) -> None:
        """Save the model ahead of the summary, which could fail, unless that would replace one."""
        if self._earlier_model is None:
            with self.files.drafting() as draft:
                self._add_model(draft, write_model)

    def finish(self, write_model: _WriteModel, summary: dict[str, Any]) -> None:
        """The summary goes last: a folder that has one is whole."""
        with self.files.drafting() as draft:
            self._add_model(draft, write_model)
            draft.file(CONFIG).write(self._config)
            draft.file(HISTORY).write("".join(self._lines).encode())
            head = {"format_version": self.version}
            documents.write_json(draft.file(SUMMARY), head | finite(summary))
            draft.outdated += [NEXT_CONFIG, _LAST_HISTORY]
            if self._overwrites or (draft.folder / _MODEL_HEAD).read() != self._earlier_model:
                draft.outdated += filter(_is_derived, self.files.names())
        if left := self.files.unproven():
            logging.getLogger(__name__).warning(
                "The folder's %s may describe an earlier model. Delete what you do not need.",
                ", ".join(left),
            )

    def _add_model(self, draft: Draft, write_model: _WriteModel) -> None:
        write_model(lambda name: draft.file(f"{MODEL}/{name}"))
        draft.outdated += [name for name in self.files.names() if name.startswith(f"{MODEL}/")]

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def is_being_replaced(self) -> bool:
        return self._read(NEXT_CONFIG) is not None

    def history(self) -> list[dict[str, Any]]:
        """Of the model that is there."""
        return _steps(self._read(_LAST_HISTORY if self.is_being_replaced() else HISTORY))

    def summary(self) -> dict[str, Any]:
        file = self.location / SUMMARY
        with documents.intact(file, "a run's summary"):
            if (text := self._read(SUMMARY)) is None:
                return {}
            summary = json.loads(text)
            documents.check_version(file, summary, FORMAT_VERSION)
        return summary

    def config(self) -> str | None:
        """None if this is no run."""
        text = self._read(CONFIG) or b""
        return text.decode() if text.startswith(recognition.RUN_HEADER.encode()) else None

    def _read(self, name: str) -> bytes | None:
        if not self.location.is_folder():
            return None
        file = self.files.finder()(name)
        return file.read() if file.is_file() else None

    def _take_lock(self) -> None:
        """Two fits must not share a folder. The lock goes with the process, however that ends."""
        if not self.location.local or os.name != "posix":
            return
        import fcntl

        self._lock = os.open(self.location.path, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another fit is writing to {self.location}. Wait for it, or name another out=."
            ) from None
        except OSError:  # some network filesystems have no locks
            self.close()


def _is_derived(name: str) -> bool:
    """Whether a file of the run describes its model: the report, and other commands' results."""
    return "/" not in name and name not in (CONFIG, HISTORY, SUMMARY)


def _real_path(file: Location) -> str:
    return os.path.realpath(file.path) if file.local else file.path


def _steps(history: bytes | None) -> list[dict[str, Any]]:
    steps = []
    for line in (history or b"").splitlines():
        with suppress(ValueError):  # a line that a kill cut short
            steps.append(json.loads(line))
    return steps
