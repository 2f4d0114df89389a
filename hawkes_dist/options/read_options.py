"""How a table is read as events. docs/data.md describes each option."""

from __future__ import annotations

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.errors import InputError, one_of, whole_number
from hawkes_dist.options.units import unit_name

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column] | None


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    time: Columns = None
    node: Columns = None
    sequence: Columns = None
    unit: str | None = None
    start: Any = None
    end: Any = None
    where: Mapping[Column, Any] | None = None
    time_format: str | None = None
    timezone: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: Column | None = None
    merge_sequences: bool = False
    min_count: int = 1
    max_nodes: int | None = None
    bad_rows: str = "error"
    ties: str = "strict"
    seed: int = 0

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
        try:
            if self.timezone:
                pc.assume_timezone(pa.array([0], pa.timestamp("s")), self.timezone)
        except pa.ArrowException:
            raise InputError(
                f"Unknown timezone {self.timezone!r}. Use a name such as America/Chicago or UTC."
            ) from None

    @property
    def column_names(self) -> list[str]:
        """The columns that were asked for by name."""
        asked = [c for role in (self.time, self.node, self.sequence) for c in as_list(role)]
        return [column for column in asked if isinstance(column, str)]


def as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple | set | frozenset) else [value]
