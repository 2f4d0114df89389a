"""The run folder. docs/formats.md describes it."""

from __future__ import annotations

import json
import logging
import math
import os
import re
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from hawkes_dist.errors import InputError
from hawkes_dist.io import documents
from hawkes_dist.io.files import Location, PathLike
from hawkes_dist.io.patterns import expand

FORMAT_VERSION = 2  # version 1 differs only in its jitter, which was centred on each time
CONFIG, HISTORY, SUMMARY, REPORT = "config.yaml", "history.jsonl", "summary.json", "report.html"
_OWN = SUMMARY, "model", "checkpoints", REPORT, HISTORY, CONFIG  # in the order they are cleared
# What the other commands write by default, which would describe a model that is gone.
_DERIVED = re.compile(
    r"(score|residuals|forecast|attribution|edges|simulated|report)(-.*-[0-9a-f]{4})?\.(csv|parquet|html)"
)
_UPLOAD_SECONDS = 10.0


def new_name(stem: str) -> str:
    """A folder that no other run, here or on a cluster, will also choose."""
    return f"runs/{stem}-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"


def finite(value: Any) -> Any:
    """JSON has no infinity, so it becomes null."""
    if isinstance(value, dict):
        return {key: finite(each) for key, each in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


class RunFolder:
    def __init__(self, place: PathLike | Location) -> None:
        self.location = Location.of(place)
        self.version = FORMAT_VERSION
        self._lines: list[str] = []
        self._uploaded, self._behind = 0.0, False
        self._lock: int | None = None

    def check(self, overwrite: bool, resume: bool) -> None:
        """Refuse early, before any data is read."""
        folder = self.location
        if overwrite and resume:
            raise InputError("overwrite and resume contradict each other. Give one.")
        if folder.exists() and not folder.is_folder():
            raise InputError(f"out={folder} is a file. Name a folder.")
        names = {child.name for child in folder.children()}
        if names & set(_OWN) and not self._is_run():
            raise InputError(
                f"{folder} has files of its own named {', '.join(names & set(_OWN))}. "
                "Name another out=."
            )
        if CONFIG in names and not (overwrite or resume):
            raise InputError(
                f"{folder} already holds a run. Name another out=, go on with resume=true, or "
                "replace it with overwrite=true."
            )

    def keep_version(self) -> None:
        """Take on the version of the run that is there, to read it or to go on with it."""
        if found := re.match(r".*format version (\d+)", self.config() or ""):
            self.version = int(found[1])
            documents.check_version(self.location, {"format_version": self.version}, FORMAT_VERSION)

    def open(
        self, config: str, overwrite: bool, resume: bool, inputs: Sequence[PathLike] = ()
    ) -> None:
        """No file among the fit's `inputs` is cleared, whatever its name."""
        folder = self.location
        folder.make_folder()
        self._take_lock()
        self.check(overwrite, resume)
        if overwrite and self._is_run():
            derived = [child.name for child in folder.children() if _DERIVED.fullmatch(child.name)]
            read = {file.path for file in expand(inputs)} if derived else set()
            derived = [name for name in derived if (folder / name).path not in read]
            for name in (*_OWN[:-1], *derived):
                (folder / name).remove()
        if not resume or not (folder / CONFIG).exists():
            self.write_config(config)

    def write_config(self, config: str) -> None:
        (self.location / CONFIG).write(
            f"# hawkes-dist run, format version {self.version}\n{config}".encode()
        )

    def rewind(self, passes: int) -> None:
        """Forget the steps after a checkpoint, which are about to be taken again."""
        self._lines = [
            json.dumps(step) + "\n" for step in self.history() if step["passes"] <= passes
        ]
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

    def finish(self, summary: dict[str, Any]) -> None:
        """The summary goes last: a folder that has one is whole."""
        self.flush()
        documents.write_json(
            self.location / SUMMARY, {"format_version": self.version} | finite(summary)
        )

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def history(self) -> list[dict[str, Any]]:
        file, steps = self.location / HISTORY, []
        for line in file.read().splitlines() if file.exists() else []:
            with suppress(ValueError):  # a line that a kill cut short
                steps.append(json.loads(line))
        return steps

    def summary(self) -> dict[str, Any]:
        file = self.location / SUMMARY
        if not file.exists():
            return {}
        with documents.intact(file, "a run's summary"):
            summary = json.loads(file.read())
            documents.check_version(file, summary, FORMAT_VERSION)
        return summary

    def config(self) -> str | None:
        return (self.location / CONFIG).read().decode() if self._is_run() else None

    def _is_run(self) -> bool:
        file = self.location / CONFIG
        return (
            self.location.is_folder()
            and file.exists()
            and file.read().startswith(b"# hawkes-dist run")
        )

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
