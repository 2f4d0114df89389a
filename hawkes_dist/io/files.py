"""Local paths and pyarrow filesystem URIs, alike."""

from __future__ import annotations

import bz2
import glob
import gzip
import lzma
import os
import re
import shutil
import uuid
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import IO, Any, TypeAlias

import pyarrow as pa
from pyarrow import fs

from hawkes_dist.errors import InputError, listing

PathLike: TypeAlias = str | os.PathLike[str]

_URI = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]+://")
_PACKED = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
    b"\x04\x22\x4d\x18": lambda file: pa.CompressedInputStream(file, "lz4"),
} | {b"BZh%d1AY" % level: bz2.open for level in range(1, 9)}


def without_secrets(text: str) -> str:
    """Text with the user and password of any URI in it taken out."""
    return re.sub(r"(?<=://)[^/@\s]*(:[^@\s]*)?@", "", text)


@dataclass(frozen=True)
class Location:
    """A file or a folder. It can be sent to a worker."""

    filesystem: Any
    path: str
    prefix: str = ""  # the URI's scheme, and
    query: str = ""  # its options, to show it by

    @classmethod
    def of(cls, place: PathLike | Location) -> Location:
        if isinstance(place, Location):
            return place
        text = os.fspath(place)
        if not (scheme := _URI.match(text)):
            return cls(fs.LocalFileSystem(), os.path.abspath(os.path.expanduser(text)))
        try:
            filesystem, path = fs.FileSystem.from_uri(text)
        except (pa.ArrowException, OSError) as error:
            raise InputError(without_secrets(f"Cannot use the address {text}: {error}")) from None
        if isinstance(filesystem, fs.LocalFileSystem):
            return cls(filesystem, path)
        query = text[text.index("?") :] if "?" in text else ""
        return cls(filesystem, path.rstrip("/"), scheme.group(), query)

    def __str__(self) -> str:
        return f"{self.prefix}{self.path}{self.query}"

    def __truediv__(self, name: str) -> Location:
        return self.at(f"{self.path.rstrip('/')}/{name}")

    def at(self, path: str) -> Location:
        return Location(self.filesystem, path, self.prefix, self.query)

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name

    @property
    def parent(self) -> Location:
        return self.at(str(PurePosixPath(self.path).parent))

    @property
    def local(self) -> bool:
        return not self.prefix

    def info(self) -> Any:
        with self.explained("reach"):
            return self.filesystem.get_file_info(self.path)

    def exists(self) -> bool:
        return bool(self.info().type != fs.FileType.NotFound)

    def is_folder(self) -> bool:
        return bool(self.info().type == fs.FileType.Directory)

    def children(self, recursive: bool = False) -> list[Location]:
        selector = fs.FileSelector(self.path, allow_not_found=True, recursive=recursive)
        with self.explained("list"):
            found = self.filesystem.get_file_info(selector)
        return [
            self.at(path) for path in sorted(f.path for f in found if f.is_file or not recursive)
        ]

    def open(self) -> Any:
        with self.explained("read"):
            return self.filesystem.open_input_file(self.path)

    def read(self) -> bytes:
        with self.open() as file:
            return bytes(file.read())

    def unpacked(self) -> IO[bytes]:
        """The contents as a stream, decompressed as their first bytes say."""
        file = self.open()
        start = file.read(8)
        file.seek(0)
        for magic, unpack in _PACKED.items():
            if start.startswith(magic):
                return unpack(file)  # type: ignore[operator]
        if not start.startswith(b"PK\x03\x04"):
            return file
        archive = zipfile.ZipFile(file)
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(names) != 1:
            raise InputError(f"{self} holds {listing(names)}. Unzip it and name the file to read.")
        return archive.open(names[0])

    def make_folder(self) -> None:
        with self.explained("create"):
            if self.local:  # an object store has no folders
                os.makedirs(self.path, exist_ok=True)

    @contextmanager
    def replacing(self) -> Iterator[IO[bytes]]:
        """Write the file whole or not at all. An upload to an object store already is so."""
        with self.explained("write"):
            if not self.local:
                with self.filesystem.open_output_stream(self.path, compression=None) as stream:
                    yield stream
                return
            draft = self.draft()
            try:
                with open(draft.path, "wb") as file:
                    yield file
                    file.flush()
                    os.fsync(file.fileno())
                os.replace(draft.path, self.path)
            finally:
                draft.remove()

    def write(self, data: bytes) -> None:
        with self.replacing() as file:
            file.write(data)

    def draft(self) -> Location:
        """A hidden name beside this one, to build it under."""
        return self.parent / f".{self.name[:100]}.{uuid.uuid4().hex[:8]}.draft"

    def remove(self) -> None:
        if not self.is_folder():
            if self.exists():
                self.filesystem.delete_file(self.path)
        elif self.local:
            shutil.rmtree(self.path)
        else:
            self.filesystem.delete_dir(self.path)

    @contextmanager
    def explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else str(error)
            mend = (
                "Free some space." if error.errno == 28 else "Check the path and your access to it."
            )
            raise InputError(without_secrets(f"Cannot {verb} {self}: {cause}. {mend}")) from None


def expand(places: Sequence[PathLike]) -> list[Location]:
    """The files that paths, folders and globs name, each once."""
    found: dict[str, Location] = {}
    for place in places:
        location = Location.of(place)
        if location.is_folder():
            files = [f for f in location.children(True) if _visible(f.path[len(location.path) :])]
            runs = tuple(
                f.parent.path + "/"
                for f in files
                if f.name == "history.jsonl" and (f.parent / "config.yaml").exists()
            )
            files = [file for file in files if not file.path.startswith(runs)]
        elif location.exists():
            files = [location]
        else:
            files = _matches(location)
        if not files:
            what = "holds no files" if location.exists() else "does not exist"
            raise InputError(f"{without_secrets(os.fspath(place))} {what}. Check the path.")
        found |= {str(file): file for file in files}
    return list(found.values())


def _visible(path: str) -> bool:
    """As in Hive and Spark, names that start with _ or . are not data. Nor are Office's locks."""
    return not any(part.startswith((".", "_", "~$")) for part in path.split("/"))


def _matches(pattern: Location) -> list[Location]:
    if not (wild := re.search(r"[*?\[]", pattern.path)):
        return []
    if pattern.local:
        paths = sorted(filter(os.path.isfile, glob.glob(pattern.path, recursive=True)))
        return [pattern.at(path) for path in paths if _visible(os.path.basename(path))]
    root = pattern.at(pattern.path[: wild.start()].rpartition("/")[0])
    return [f for f in root.children(True) if PurePosixPath(f.path).match(pattern.path)]
