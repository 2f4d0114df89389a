"""The files that paths, folders and globs name, by one rule on every filesystem."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatchcase
from typing import Any, TypeVar

from pyarrow import fs

from hawkes_dist.errors import InputError
from hawkes_dist.io.files import Location, PathLike, without_secrets

Result = TypeVar("Result")

_WILD = re.compile(r"[*?\[]")
_HIDDEN = ".", "_", "~$"  # as in Hive and Spark, such names are not data. Nor are Office's locks.
_REQUESTS_AT_ONCE = 32


def expand(places: Sequence[PathLike]) -> list[Location]:
    """Each file once."""
    return list({str(f): f for files in in_parallel(_named_by, places) for f in files}.values())


def in_parallel(request: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """In order. A request to an object store spends nearly all its time waiting."""
    if len(items := list(items)) < 2:
        return list(map(request, items))
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        return list(pool.map(request, items))


def _named_by(place: PathLike) -> list[Location]:
    location = Location.of(place)
    kind = location.info().type
    if kind == fs.FileType.Directory:
        files = _outside_runs(_matches(location, ["**"]))
    elif kind != fs.FileType.NotFound:
        files = [location]
    elif wild := _WILD.search(location.path):
        root = location.at(location.path[: wild.start()].rpartition("/")[0])
        files = _matches(root, location.path[len(root.path) :].strip("/").split("/"))
    else:
        files = []
    if not files:
        what = "does not exist" if kind == fs.FileType.NotFound else "holds no files"
        raise InputError(f"{without_secrets(os.fspath(place))} {what}. Check the path.")
    return files


def _outside_runs(files: list[Location]) -> list[Location]:
    paths = {file.path for file in files}
    runs = tuple(
        file.parent.path + "/"
        for file in files
        if file.name == "history.jsonl" and (file.parent / "config.yaml").path in paths
    )
    return [file for file in files if not file.path.startswith(runs)]


def _matches(folder: Location, pattern: list[str]) -> list[Location]:
    """Only a `**` lists more than the folders that the pattern leads through."""
    first, *rest = pattern
    if first == "**":
        inside = len(folder.path.rstrip("/")) + 1
        return [f for f in folder.children(True) if _fits(f.path[inside:].split("/"), pattern)]
    found = [each for each in folder.listing(False) if _fits([each.base_name], [first])]
    if not rest:
        return [folder.at(each.path) for each in found if each.is_file]
    folders = [folder.at(each.path) for each in found if each.type == fs.FileType.Directory]
    return [f for files in in_parallel(lambda each: _matches(each, rest), folders) for f in files]


def _fits(names: list[str], pattern: list[str]) -> bool:
    """A hidden name fits only a part of the pattern that begins as it does."""
    if not names or not pattern:
        return not names and not pattern
    name, part = names[0], pattern[0]
    if part == "**":
        if len(pattern) == 1:
            return not any(each.startswith(_HIDDEN) for each in names)
        deeper = not name.startswith(_HIDDEN) and _fits(names[1:], pattern)
        return deeper or _fits(names, pattern[1:])
    shown = not name.startswith(_HIDDEN) or part.startswith(_HIDDEN)
    return shown and (name == part or fnmatchcase(name, part)) and _fits(names[1:], pattern[1:])
