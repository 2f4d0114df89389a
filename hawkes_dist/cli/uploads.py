"""Local files that go along with a job, in the folder that Ray uploads and starts it in."""

from __future__ import annotations

import os
import shutil
from itertools import count
from pathlib import Path

from hawkes_dist import machine
from hawkes_dist.errors import InputError
from hawkes_dist.io.patterns import expand

MOST_BYTES = 100 * 10**6
_OBEYED_BY_RAY = ".gitignore", ".rayignore"  # it would leave out the files that they list


class Upload:
    def __init__(self, folder: Path) -> None:
        self.folder, self._numbers, self._bytes = folder, count(), 0

    def of(self, path: str) -> list[str]:
        """Copy what a path or a glob names, and return its names in the job. A URI stays."""
        if "://" in path:
            return [path]
        whole = Path(os.path.abspath(os.path.expanduser(path)))
        if whole.is_dir():  # with all that it holds, since it may be a run or prepared events
            files = [file for file in whole.rglob("*") if file.is_file()]
            files = [file for file in files if file.name not in _OBEYED_BY_RAY]
        else:
            files = [Path(file.path) for file in expand([path])]
        self._bytes += sum(file.stat().st_size for file in files)
        if self._bytes > MOST_BYTES:
            raise InputError(
                f"--upload takes {machine.show_bytes(MOST_BYTES)} at most, and {path} goes over "
                "that. Put it where the cluster can read it, and leave out --upload."
            )
        home = Path("sent", str(next(self._numbers)))
        for file in files:
            (self.folder / _under(home, file)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, self.folder / _under(home, file))
        return [str(_under(home, each)) for each in ([whole] if whole.is_dir() else files)]


def _under(home: Path, file: Path) -> Path:
    """Its folders are kept, since those named key=value count as columns."""
    return home / file.relative_to(file.anchor)
