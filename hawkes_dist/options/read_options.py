"""How a table is read as events."""

from __future__ import annotations

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from hawkes_dist.errors import InputError, finite_number, flag, one_of, switch, whole_number
from hawkes_dist.options.declaration import option
from hawkes_dist.options.units import Duration, unit_name

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column] | None
FILE_COLUMN = "file"  # each file's name, where the table has no column of that name


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    time: Columns = option(None, "The column of times, by name or by position from 0.")
    node: Columns = option(
        None, "The column of node labels, or file for each file's name. Several are joined."
    )
    sequence: Columns = option(None, "The column that tells independent sequences apart, or file.")
    mark: Column | None = option(None, "A column of numbers that scale each event's excitation.")
    min_mark: float | None = option(
        None, "Leave out events with a smaller mark, as below a catalogue's completeness."
    )
    max_mark: float | None = option(None, "Leave out events with a larger mark, such as 99.9.")
    count: Column | None = option(None, "A column that says how many events each row stands for.")
    condition_on: str | None = option(
        None, "Events that excite but are not scored: earlier (than start, or in gaps), or first."
    )
    unit: str | None = option(None, "The unit that dates become (else hour), or that numbers have.")
    start: Any = option(None, "When observation began. By default, each sequence's first event.")
    end: Any = option(None, "When observation ended. By default, each sequence's last event.")
    windows: Any = option(
        None, "A table of the times observed: start, end, and perhaps sequence and node."
    )
    where: Mapping[Column, Any] | None = option(None, "For some columns, the values to keep.")
    time_format: str | None = option(
        None, "A strptime format, or number, excel, unix_s, unix_ms, unix_us or unix_ns."
    )
    timezone: str | None = option(None, "The zone of wall-clock times, such as America/Chicago.")
    day_first: bool | None = option(None, "Whether 01/02 is 1 February, where no row settles it.")
    decimal: str | None = option(None, "The decimal mark, '.' or ',', where no row settles it.")
    encoding: str | None = option(None, "The text's encoding. By default Unicode, else cp1252.")
    separator: str | None = option(None, "The character between cells. By default it is found.")
    skip_rows: int = option(0, "Lines at the top of a text file or a sheet to pass over.")
    header: bool | None = option(None, "Whether the first row names the columns. Else it is found.")
    sheet: Column | None = option(None, "A workbook's sheet, by name or by position from 0.")
    labels_as_text: bool = option(False, "Keep labels as written, so that 0389 and 389 differ.")
    merge_sequences: bool = option(False, "Put all sequences on one time line.")
    min_count: int = option(1, "Leave out the nodes that have fewer events.")
    max_nodes: int | None = option(None, "Keep only this many nodes, the busiest.")
    bad_rows: str = option("error", "What an unreadable row is: an error, or a counted drop.")
    drop_repeats: bool = option(False, "Keep one of any rows that are alike in all that is read.")
    ties: str = option("strict", "How equal times are treated: strict, jitter or ordered.")
    resolution: float | str | None = option(
        None, "The clock's step: time units, or such as 15min or 1d. By default it is estimated."
    )
    seed: int = option(0, "The seed of the jitter.")
    _centred_jitter: bool = False  # as in version 1 run folders, which must read as they did

    def __post_init__(self) -> None:
        one_of("bad_rows", self.bad_rows, ("error", "drop"))
        one_of("ties", self.ties, ("strict", "jitter", "ordered"))
        for name in ("min_mark", "max_mark"):
            if getattr(self, name) is not None:
                finite_number(name, getattr(self, name))
                if self.mark is None:
                    raise InputError(f"{name} applies to a column of marks. Name it with mark=.")
        if self.condition_on is not None:
            one_of("condition_on", self.condition_on, ("earlier", "first"))
        if self.condition_on == "earlier" and self.start is None and self.windows is None:
            raise InputError("condition_on=earlier scores the events from start on. Give start=.")
        whole_number("min_count", self.min_count)
        whole_number("seed", self.seed, least=0)
        whole_number("skip_rows", self.skip_rows, least=0)
        if self.header is not None:  # 0 is refused, since to pandas it means that there is one
            object.__setattr__(self, "header", flag("header", self.header))
        if self.day_first is not None:
            object.__setattr__(self, "day_first", switch("day_first", self.day_first))
        for name in ("merge_sequences", "labels_as_text", "drop_repeats"):
            object.__setattr__(self, name, switch(name, getattr(self, name)))
        if self.resolution is not None:
            Duration.of("resolution", self.resolution)
        if self.max_nodes is not None:
            whole_number("max_nodes", self.max_nodes)
        if self.decimal is not None:
            one_of("decimal", self.decimal, (".", ","))
        if self.unit is not None:
            object.__setattr__(self, "unit", unit_name("unit", self.unit))
        if self.where is not None and not isinstance(self.where, Mapping):
            raise InputError("where must map columns to values, as in {'Type': ['THEFT']}.")
        if self.separator in ("\\t", "tab"):
            object.__setattr__(self, "separator", "\t")
        if self.separator is not None and (
            len(self.separator) != 1 or not self.separator.isascii() or self.separator in '"\r\n\0'
        ):
            raise InputError(f"separator must be one character, or tab; not {self.separator!r}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"Unknown encoding {self.encoding!r}. Try utf-8 or cp1252.") from None
        if self.timezone:
            _require_zone(self.timezone)

    @property
    def column_names(self) -> list[str]:
        """The table's own columns that were asked for by name."""
        asked = [
            c
            for role in (self.time, self.node, self.sequence, self.mark, self.count)
            for c in as_list(role)
        ]
        return [column for column in asked if isinstance(column, str) and column != FILE_COLUMN]


def as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple | set | frozenset) else [value]


def _require_zone(timezone: str) -> None:
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        pc.assume_timezone(pa.array([0], pa.timestamp("s")), timezone)
    except pa.ArrowException:
        raise InputError(
            f"Unknown timezone {timezone!r}. Use a name such as America/Chicago or UTC."
        ) from None
