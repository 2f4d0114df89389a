"""Bytes to UTF-8 text, whatever they were saved as."""

from __future__ import annotations

import codecs
import io
from collections.abc import Iterator
from itertools import islice

import pyarrow as pa

from hawkes_dist.errors import InputError
from hawkes_dist.io.files import Location
from hawkes_dist.io.limits import LARGEST_DOCUMENT, LONGEST_LINE
from hawkes_dist.machine import show_bytes

_BLOCK = 2**20
_CODE_PAGES = (  # the two defaults, and then those of Windows, DOS and the Mac in other languages
    "utf-8 cp1252 cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp1257 cp874 cp932 gb18030 cp949 cp950 "
    "euc_jp koi8_r cp866 cp850 mac_roman"
).split()
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_latin1(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    bad = error.object[error.start : error.end]
    return "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in bad), error.end


codecs.register_error("hawkes-dist-cp1252", _as_latin1)


class Text:
    """A text file. With no mark or stated encoding, bytes that are not UTF-8 are cp1252."""

    def __init__(
        self, location: Location, encoding: str | None, notes: list[str], skip_lines: int = 0
    ) -> None:
        self.location, self.notes, self.skip_lines = location, notes, skip_lines
        with location.unpacked() as file:
            start = file.read(4096)
        self._encoding = next(
            (name for mark, name in _MARKS.items() if start.startswith(mark)), encoding
        )
        if self._encoding is None and start.count(0) > len(start) / 4:
            self._encoding = (
                "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
            )

    def adopt_encoding_of(self, names: list[str]) -> None:
        """Take the code page in which the header has these names, if the default does not."""
        if self._encoding is not None or all(name.isascii() for name in names):
            return
        with self.location.unpacked() as file:
            start = file.read(2**16)
        pages = (p for p in _CODE_PAGES if all(n in start.decode(p, "replace") for n in names))
        if (page := next(pages, None)) not in (None, *_CODE_PAGES[:2]):
            self._encoding = page
            self.notes.append(
                f"{self.location.name} was read as {page}, in which it has the columns that were "
                "named. If labels look wrong, set encoding=."
            )

    def blocks(self, longest: int = LONGEST_LINE) -> Iterator[bytes]:
        """The text after `skip_lines` as UTF-8, in pieces that end at the end of a line."""
        to_skip = self.skip_lines
        for block in self._all_blocks(longest):
            if to_skip:
                lines = block.splitlines(keepends=True)
                block, to_skip = b"".join(lines[to_skip:]), max(to_skip - len(lines), 0)
            if block:
                yield block

    def _all_blocks(self, longest: int) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self._encoding or "utf-8")()
        held: list[bytes] = []
        with self.location.unpacked() as file:
            while True:
                raw = file.read(_BLOCK)
                block = self._decoded(decoder, raw)
                cut = block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
                if cut or not raw:
                    yield b"".join([*held, block[: cut if raw else None]])
                    held = []
                if not raw:
                    return
                held.append(block[cut:])
                if sum(map(len, held)) > longest:
                    raise too_long(self.location, longest)

    def head(self) -> str:
        """The first megabyte or two, in whole lines."""
        return b"".join(islice(self.blocks(), 2)).decode()

    def start(self, size: int = 4096) -> str:
        """About the first `size` bytes' characters, however long their line."""
        if self.skip_lines:
            return next(self.blocks(), b"")[:size].decode(errors="ignore")
        with self.location.unpacked() as file:
            return file.read(size).decode(self._encoding or "utf-8", "ignore")

    def whole(self) -> bytes:
        require_document_size(self.location)
        return b"".join(self.blocks(4 * LARGEST_DOCUMENT))

    def _decoded(self, decoder: codecs.IncrementalDecoder, raw: bytes) -> bytes:
        if self._encoding is None and raw.isascii() and not decoder.getstate()[0]:
            return raw
        try:
            return decoder.decode(raw, final=not raw).encode()
        except UnicodeError:
            if self._encoding is not None:
                raise InputError(
                    f"{self.location} is not valid {self._encoding}. "
                    "Name its encoding with encoding=."
                ) from None
        note = (
            f"{self.location.name} is not UTF-8, and was read as cp1252. "
            "If labels look wrong, set encoding=."
        )
        if note not in self.notes:
            self.notes.append(note)
        decoder.errors = "hawkes-dist-cp1252"
        return decoder.decode(raw, final=not raw).encode()


def too_long(location: Location, longest: int = LONGEST_LINE) -> InputError:
    return InputError(
        f"{location} has a row longer than {longest // 2**20} MiB, which is the limit. "
        "Check that it is a table, and that no quote is left open."
    )


def require_document_size(location: Location) -> None:
    """Refuse a file that is too large to read whole, without holding any of it."""
    size = location.info().size
    with location.unpacked() as file:
        if not isinstance(file, pa.NativeFile) or not file.seekable():  # it is compressed
            size = 0
            while size <= LARGEST_DOCUMENT and (block := file.read(_BLOCK)):
                size += len(block)
    if size > LARGEST_DOCUMENT:
        raise too_large(location)


def too_large(location: Location) -> InputError:
    return InputError(
        f"{location} is over {show_bytes(LARGEST_DOCUMENT)} when unpacked, which is the limit for "
        "a format that is read whole. Save it as CSV, JSON Lines or Parquet."
    )


class BlockStream(io.RawIOBase):
    """A file over blocks of bytes."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._rest = blocks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        while not self._rest:
            if (block := next(self._blocks, None)) is None:
                return 0
            self._rest = memoryview(block)
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size
