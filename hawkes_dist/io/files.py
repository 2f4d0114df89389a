"""Local paths and pyarrow filesystem URIs, alike."""

from __future__ import annotations

import bz2
import errno
import gzip
import io
import lzma
import os
import re
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import IO, Any, TypeAlias
from urllib.parse import quote

import pyarrow as pa
from pyarrow import fs

from hawkes_dist.errors import InputError, listing
from hawkes_dist.io.outages import is_outage, outage_at

PathLike: TypeAlias = str | os.PathLike[str]

_URI = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]+://")
DRAFT = ".hawkes-draft"
_LARGEST_COPY = 5 * 10**9  # bytes that S3 copies in one request
_SILENT_SECONDS = 120.0  # enough for such a copy at 40 MB a second
_READ_AHEAD = 2**20  # each read from a store is a request, and Python's unpackers ask for 8 KB
_PACKED = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
    b"\x04\x22\x4d\x18": lambda file: pa.CompressedInputStream(file, "lz4"),
} | {b"BZh%d1AY" % level: bz2.open for level in range(1, 9)}


def without_secrets(text: str) -> str:
    """Text with any URI's password, and its user, taken out. A name alone may be a container's."""
    return re.sub(r"(?<=://)[^/@\s:]*:[^@\s]*@", "", text)


def _escaped(uri: str) -> str:
    """A glob's brackets may not stand in a URI's path."""
    return re.sub(r"(?<=://)([^/]*)([^?]*)", lambda m: m[1] + quote(m[2], "/%*=:@+,"), uri, count=1)


def _patient(store: Any, query: str) -> Any:
    """S3 says nothing while it copies, and its SDK gives up after 3 s. A URI cannot change that.

    So the store is made again from what pickle would keep, which lacks two TLS options.
    """
    if re.search("tls_ca_dir_path|tls_verify_certificates", query):
        return store
    make, (settings,) = store.__reduce__()
    return make(settings | {"request_timeout": _SILENT_SECONDS})


def _renamed(source: str, target: str) -> bool:
    try:
        os.replace(source, target)
    except OSError as error:
        if error.errno != errno.EXDEV or os.path.dirname(source) == os.path.dirname(target):
            raise
        return False
    return True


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
            filesystem, path = fs.FileSystem.from_uri(_escaped(text))
        except (pa.ArrowException, OSError) as error:
            if is_outage(error):
                raise outage_at(without_secrets(text), error) from None
            raise InputError(without_secrets(f"Cannot use the address {text}: {error}")) from None
        if isinstance(filesystem, fs.LocalFileSystem):
            return cls(filesystem, path)
        query = text[text.index("?") :] if "?" in text else ""
        if filesystem.type_name == "s3":
            filesystem = _patient(filesystem, query)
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

    def is_file(self) -> bool:
        return bool(self.info().type == fs.FileType.File)

    def is_taken(self) -> bool:
        """Whether anything has this name, be it only a broken link."""
        return os.path.lexists(self.path) if self.local else self.exists()

    def children(self, recursive: bool = False) -> list[Location]:
        """With `recursive`, the files at any depth, and no folders."""
        return [self.at(f.path) for f in self.listing(recursive) if f.is_file or not recursive]

    def listing(self, recursive: bool) -> list[Any]:
        selector = fs.FileSelector(self.path or "/", allow_not_found=True, recursive=recursive)
        with self.explained("list"):
            return sorted(self.filesystem.get_file_info(selector), key=lambda found: found.path)

    def open(self) -> Any:
        with self.explained("read"):
            return self.filesystem.open_input_file(self.path)

    def read(self) -> bytes:
        with self.explained("read"), self.open() as file:
            return bytes(file.read())

    def unpacked(self) -> IO[bytes]:
        """The contents as a stream, decompressed as their first bytes say."""
        file = self.open()
        start = file.read(8)
        file.seek(0)
        for magic, unpack in _PACKED.items():
            if start.startswith(magic):
                return unpack(io.BufferedReader(file, _READ_AHEAD))  # type: ignore[operator]
        if not start.startswith(b"PK\x03\x04"):
            return file
        archive = zipfile.ZipFile(io.BufferedReader(file, _READ_AHEAD))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(names) != 1:
            raise InputError(f"{self} holds {listing(names)}. Unzip it and name the file to read.")
        return archive.open(names[0])

    def make_folder(self) -> None:
        with self.explained("create"):
            if self.local:  # an object store has no folders
                os.makedirs(self.path, exist_ok=True)

    def require_writable(self) -> None:
        """Of a folder, which need not exist yet."""
        with self.explained("write to"):
            if self.local and os.path.isdir(self.path) and not os.access(self.path, os.W_OK):
                raise OSError(errno.EACCES, "")

    @contextmanager
    def replacing(self) -> Iterator[IO[bytes]]:
        """Write the file whole or not at all, by way of a draft.

        pyarrow completes an upload when it is closed, even on the way out of an error.
        """
        if self.parent.name.endswith(DRAFT) or self.parent.parent.name.endswith(DRAFT):
            with self.explained("write"), self._writing() as stream:  # nobody reads it yet
                yield stream
            return
        draft = self.draft()
        try:
            with self.explained("write"), draft._writing() as stream:
                yield stream
            self.take(draft)
        except BaseException:
            with suppress(InputError):  # a hidden draft that is left does no harm
                draft.remove()
            raise

    @contextmanager
    def _writing(self) -> Iterator[IO[bytes]]:
        if not self.local:
            with self.filesystem.open_output_stream(self.path, compression=None) as stream:
                yield stream
            return
        with open(self.path, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())

    def take(self, source: Location) -> None:
        """Move `source` here. An object store has to copy it, as does a link to another disk."""
        with self.explained("write"):
            if not self.local:
                self._copy(source)
            elif _renamed(source.path, self.path):
                return
            else:
                with source.open() as stream, self.replacing() as copy:
                    shutil.copyfileobj(stream, copy)
            self.filesystem.delete_file(source.path)

    def _copy(self, source: Location) -> None:
        if source.info().size <= _LARGEST_COPY:
            self.filesystem.copy_file(source.path, self.path)
            return
        try:
            fs.copy_files(
                source.path, self.path, self.filesystem, self.filesystem, chunk_size=2**26
            )
        except BaseException:
            self.remove()  # it may be a part, which would pass for the whole
            raise

    def write(self, data: bytes) -> None:
        with self.replacing() as file:
            file.write(data)

    def draft(self) -> Location:
        """A hidden name beside this one, to build it under."""
        return self.parent / f".{self.name[:100]}.{uuid.uuid4().hex[:8]}{DRAFT}"

    def remove(self) -> None:
        kind = self.info().type
        with self.explained("remove"):
            if kind == fs.FileType.Directory and self.local:
                shutil.rmtree(self.path)
            elif kind == fs.FileType.Directory:
                self.filesystem.delete_dir(self.path)
            elif kind != fs.FileType.NotFound:
                self.filesystem.delete_file(self.path)

    def remove_if_empty(self) -> None:
        if self.local:  # an object store has no folders
            with suppress(OSError):
                os.rmdir(self.path)

    @contextmanager
    def explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if is_outage(error):
                raise outage_at(self, error) from None
            cause = os.strerror(error.errno) if error.errno else str(error)
            mend = (
                "Free some space."
                if error.errno == errno.ENOSPC
                else "Check the path and your access to it."
            )
            raise InputError(without_secrets(f"Cannot {verb} {self}: {cause}. {mend}")) from None
