"""Output folders that know which of their files hawkes-dist wrote, and touch no others.

A folder's record has the checksum of each such file. A change to the folder is first written in
full as a draft. One atomic write of the record then commits it, and only after that do its files
move into place. If they are interrupted on the way, readers find the rest in the draft, and the
next writer finishes the move. So a reader sees the old result or the new one, and never a mix.
"""

from __future__ import annotations

import hashlib
import json
import logging
import os
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from itertools import count
from typing import NamedTuple

from hawkes_dist.errors import InputError, OutageError
from hawkes_dist.io import documents
from hawkes_dist.io.files import DRAFT, Location
from hawkes_dist.io.patterns import in_parallel

FORMAT_VERSION = 1
HIDDEN_FOLDER = ".hawkes-dist"
_GROWING = "growing"  # in place of a checksum, for a file that is appended to
_BLOCK = 2**22
_INDEXED = ".parquet", ".npz"  # these end in an index of the whole, so their ends suffice


class Recognised(NamedTuple):
    """The files whose contents show where they came from."""

    certain: Iterable[str] = ()
    likely: Iterable[str] = ()  # a user may have edited these, so they are never deleted


class Kind(NamedTuple):
    """A kind of result. Two kinds may share a folder, and then each has its own record."""

    name: str
    recognise: Callable[[Location], Recognised]  # for releases that kept no record
    keeps_record: bool = True  # between changes

    def record_in(self, folder: Location) -> Location:
        return folder / HIDDEN_FOLDER / f"{self.name}.json"


@dataclass
class _Record:
    files: dict[str, str] = field(default_factory=dict)  # checksums, by path within the folder
    likely: dict[str, str] = field(default_factory=dict)
    drafts: list[str] = field(default_factory=list)
    # A committed change: its draft, the checksums of its files, and the files that it outdates.
    committed: str | None = None
    arriving: dict[str, str] = field(default_factory=dict)
    leaving: list[str] = field(default_factory=list)


@dataclass
class Draft:
    """A change to a folder. Its files move into place in the order in which they were named."""

    folder: Location
    names: list[str] = field(default_factory=list)
    outdated: list[str] = field(default_factory=list)

    def file(self, name: str) -> Location:
        """Where to write the file that is to have this name."""
        self.names.append(name)
        (self.folder / name).parent.make_folder()
        return self.folder / name


class OwnedFolder:
    """The files of one result in a folder.

    One that has changed since it was written is never deleted. If its name is needed it is set
    aside: with `overwrite`, or if it is still recognised, as an edited config.yaml is.
    """

    def __init__(self, location: Location, kind: Kind, overwrite: bool = False) -> None:
        self.location, self._kind, self.overwrite = location, kind, overwrite
        self._record_file = kind.record_in(location)
        self._one_thread = threading.Lock()

    def has_record(self) -> bool:
        return self._record_file.exists()

    def names(self) -> list[str]:
        """The files that were written here. Some may since have been changed or removed."""
        record = self._record()
        return sorted({*record.files, *record.arriving} - set(record.leaving))

    def unproven(self) -> list[str]:
        """The files that only seem to be an earlier release's, or that outlived their result."""
        return [name for name in self._record().likely if (self.location / name).exists()]

    def finder(self) -> Callable[[str], Location]:
        """Finds files by name for a reader, even if their move into place was interrupted."""
        try:
            record = _read(self._record_file) if self.has_record() else _Record()
        except OutageError:
            raise
        except InputError:  # a result opens without its record
            record = _Record()

        def find(name: str) -> Location:
            if record.committed is not None and name in record.arriving:
                waiting = self._draft_folder(record.committed) / name
                if waiting.exists():
                    return waiting
            return self.location / name

        return find

    def is_free(self, name: str) -> bool:
        return self._is_free(self._record(), name)

    def require_free(self, names: Iterable[str]) -> None:
        self._require_free(self._record(), names)

    @contextmanager
    def drafting(self) -> Iterator[Draft]:
        """The change takes effect on leaving, or after an error not at all."""
        was_there, name = self.location.exists(), uuid.uuid4().hex[:8]
        draft = Draft(self._draft_folder(name))
        in_use = ExitStack()
        try:
            with self._editing() as record:
                record.drafts.append(name)
                draft.folder.make_folder()
                in_use.enter_context(_locked(draft.folder))
            yield draft
            checksums = in_parallel(_checksum, [draft.folder / each for each in draft.names])
            with self._editing() as record:
                self._require_free(record, draft.names)
                for folder in {(self.location / each).parent.path for each in draft.names}:
                    self.location.at(folder).require_writable()
                record.committed = name
                record.arriving = dict(zip(draft.names, checksums, strict=True))
                record.leaving = [each for each in draft.outdated if each not in record.arriving]
        except OutageError:  # the next writer tidies up
            raise
        except BaseException:
            with suppress(InputError):
                self._abandon(name, was_there)
            raise
        finally:
            in_use.close()

    @contextmanager
    def replacing_all(self) -> Iterator[Draft]:
        """A draft of a whole new result, for a folder that holds one."""
        self.tidy()
        with self.drafting() as draft:
            yield draft
            draft.outdated = self.names()

    def write(self, name: str, data: bytes) -> None:
        with self.drafting() as draft:
            draft.file(name).write(data)

    def remove(self, names: Iterable[str]) -> None:
        with self._editing() as record:
            self._remove(record, names)

    def claim(self, name: str) -> None:
        """Own a file that is about to be written in place, until a draft replaces it."""
        with self._editing() as record:
            self._require_free(record, [name])
            self._make_way(record, name)
            record.files[name] = _GROWING

    def give_up(self, names: Iterable[str]) -> None:
        """These are the user's from now on."""
        with self._editing() as record:
            for name in names:
                record.files.pop(name, None)
                record.likely.pop(name, None)

    def tidy(self) -> None:
        """Remove the drafts that a killed writer left."""
        if self.has_record():
            with self._editing() as record:
                for name in list(record.drafts):
                    if not _is_locked(self._draft_folder(name)):
                        self._draft_folder(name).remove()
                        record.drafts.remove(name)

    def _record(self) -> _Record:
        if self.has_record():
            return _read(self._record_file)
        if self.location.exists() and not self.location.is_folder():
            raise InputError(f"{self.location} is a file. Name a folder.")
        certain, likely = (
            {name: _checksum(self.location / name) for name in names}
            for names in self._kind.recognise(self.location)
        )
        return _Record(certain, likely)

    @contextmanager
    def _editing(self) -> Iterator[_Record]:
        """The record, which is saved on leaving. A change that it commits is then carried out."""
        if not self.has_record():
            self._record()  # which refuses a file in the folder's place
            (self.location / HIDDEN_FOLDER).make_folder()
        with self._one_thread, _locked(self.location / HIDDEN_FOLDER):
            record = self._record()
            self._carry_out(record)
            yield record
            try:
                self._save(record)
                self._carry_out(record)
            except KeyboardInterrupt:  # other programs read these files too, and know no drafts
                self._carry_out(self._record())
                raise

    def _carry_out(self, record: _Record) -> None:
        """Each step bears repeating."""
        if record.committed is None:
            return
        draft = self._draft_folder(record.committed)
        for name in [name for name in record.arriving if (draft / name).exists()]:
            self._make_way(record, name)
            (self.location / name).parent.make_folder()
            (self.location / name).take(draft / name)
        self._remove(record, record.leaving)
        draft.remove()
        record.files |= record.arriving
        record.drafts = [name for name in record.drafts if name != record.committed]
        record.committed, record.arriving, record.leaving = None, {}, []
        self._save(record)
        if not (self._kind.keeps_record or record.drafts):
            self._forget()

    def _make_way(self, record: _Record, name: str) -> None:
        if (self.location / name).is_taken() and not self._is_as_written(record, name):
            _set_aside(self.location / name)
        record.likely.pop(name, None)

    def _forget(self) -> None:
        self._record_file.remove()
        (self.location / HIDDEN_FOLDER).remove_if_empty()

    def _abandon(self, draft: str, keep_folder: bool) -> None:
        """The draft goes first, since the disk may be too full to save the record."""
        if self._record().committed == draft:
            return
        self._draft_folder(draft).remove()
        with self._editing() as record:
            record.drafts = [name for name in record.drafts if name != draft]
        if record == _Record() or not (self._kind.keeps_record or record.drafts):
            self._forget()
            if not keep_folder:
                self.location.remove_if_empty()

    def _remove(self, record: _Record, names: Iterable[str]) -> None:
        for name in [name for name in names if name in record.files]:
            if self._is_as_written(record, name):
                (self.location / name).remove()
            elif (self.location / name).is_file():
                record.likely[name] = record.files[name]
            del record.files[name]

    def _require_free(self, record: _Record, names: Iterable[str]) -> None:
        for name in names:
            if not self._is_free(record, name):
                is_known = name in record.files | record.likely
                cause = "has been changed" if is_known else "is not one of its own"
                raise InputError(
                    f"hawkes-dist will not replace {self.location / name}, which {cause}. "
                    "Move or delete that file, or write somewhere else."
                )

    def _is_free(self, record: _Record, name: str) -> bool:
        file = self.location / name
        if not file.is_taken() or self._is_as_written(record, name):
            return True
        if name not in record.files | record.likely or not file.is_file():
            return False
        if self.overwrite or record.likely.get(name) == _checksum(file):
            return True
        return name in self._kind.recognise(self.location).certain

    def _is_as_written(self, record: _Record, name: str) -> bool:
        known = [each[name] for each in (record.files, record.arriving) if name in each]
        file = self.location / name
        return bool(known) and file.is_file() and (_GROWING in known or _checksum(file) in known)

    def _save(self, record: _Record) -> None:
        head = {"format": "hawkes-dist files", "format_version": FORMAT_VERSION}
        documents.write_json(self._record_file, head | asdict(record))

    def _draft_folder(self, name: str) -> Location:
        return self.location / HIDDEN_FOLDER / (name + DRAFT)


def _read(file: Location) -> _Record:
    with documents.intact(file, "a record of files", "Delete it, and it is made again."):
        fields = json.loads(file.read())
        documents.check_version(file, fields, FORMAT_VERSION)
        record = _Record(**{name: fields[name] for name in asdict(_Record())})
        # A folder may have come from someone else.
        names = [*record.files, *record.likely, *record.arriving, *record.leaving, *record.drafts]
        for name in [*names, record.committed or ""]:
            if ".." in name.replace("\\", "/").split("/"):
                raise ValueError(f"{name} is outside the folder")
    return record


def _checksum(file: Location) -> str:
    with file.explained("read"), file.open() as stream:
        size, digest = stream.size(), hashlib.sha256()
        starts = range(0, size, _BLOCK)
        if file.name.endswith(_INDEXED) and size > _BLOCK:
            starts = range(0, size - _BLOCK + 1, size - _BLOCK)
        for start in starts:
            digest.update(stream.read_at(min(_BLOCK, size - start), start))
    return f"{size}:{digest.hexdigest()[:32]}"


def _set_aside(file: Location) -> None:
    places = (file.parent / f"{file.name}.{number}.old" for number in count(1))
    aside = next(place for place in places if not place.is_taken())
    aside.take(file)
    logging.getLogger(__name__).warning(
        "%s may have been edited since it was written, so it is kept as %s.",
        file,
        aside.name,
    )


@contextmanager
def _locked(folder: Location, wait: bool = True) -> Iterator[bool]:
    """Commands may write to one run at once. Gives False if it would have had to wait.

    Object stores and some file servers have no locks.
    """
    if not folder.local or os.name != "posix" or not folder.exists():
        yield True
        return
    import fcntl

    with folder.explained("write"):
        descriptor, is_ours = os.open(folder.path, os.O_RDONLY), True
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError as error:
            is_ours = not isinstance(error, BlockingIOError)
        yield is_ours
    finally:
        os.close(descriptor)


def _is_locked(folder: Location) -> bool:
    with _locked(folder, wait=False) as is_ours:
        return not is_ours
