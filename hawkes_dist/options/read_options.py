"""How a table is read as events."""

from __future__ import annotations

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from hawkes_dist.errors import InputError, one_of, whole_number
from hawkes_dist.options.declaration import option
from hawkes_dist.options.units import unit_name

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column] | None


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    time: Columns = option(None, "The column of times, by name or by position from 0.")
    node: Columns = option(None, "The column of node labels. Several are joined into one label.")
    sequence: Columns = option(None, "The column that tells independent sequences apart.")
    unit: str | None = option(None, "The unit that dates become (else hour), or that numbers have.")
    start: Any = option(None, "When observation began. By default, each sequence's first event.")
    end: Any = option(None, "When observation ended. By default, each sequence's last event.")
    where: Mapping[Column, Any] | None = option(None, "For some columns, the values to keep.")
    time_format: str | None = option(
        None, "A strptime format, or number, excel, unix_s, unix_ms, unix_us or unix_ns."
    )
    timezone: str | None = option(None, "The zone of wall-clock times, such as America/Chicago.")
    day_first: bool | None = option(None, "Whether 01/02 is 1 February, where no row settles it.")
    decimal: str | None = option(None, "The decimal mark, '.' or ',', where no row settles it.")
    encoding: str | None = option(None, "The text's encoding. By default Unicode, else cp1252.")
    separator: str | None = option(None, "The character between cells. By default it is found.")
    sheet: Column | None = option(None, "A workbook's sheet, by name or by position from 0.")
    merge_sequences: bool = option(False, "Put all sequences on one time line.")
    min_count: int = option(1, "Leave out the nodes that have fewer events.")
    max_nodes: int | None = option(None, "Keep only this many nodes, the busiest.")
    bad_rows: str = option("error", "What an unreadable row is: an error, or a counted drop.")
    ties: str = option("strict", "How equal times are treated: strict, jitter or ordered.")
    seed: int = option(0, "The seed of the jitter.")

    def __post_init__(self) -> None:
        one_of("bad_rows", self.bad_rows, ("error", "drop"))
        one_of("ties", self.ties, ("strict", "jitter", "ordered"))
        whole_number("min_count", self.min_count)
        whole_number("seed", self.seed, least=0)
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
            len(self.separator) != 1 or not self.separator.isascii()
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
        """The columns that were asked for by name."""
        asked = [c for role in (self.time, self.node, self.sequence) for c in as_list(role)]
        return [column for column in asked if isinstance(column, str)]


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
