"""Which columns hold the time, the node and the sequence."""

from __future__ import annotations

from dataclasses import dataclass
from difflib import get_close_matches
from itertools import takewhile
from numbers import Integral
from typing import Any

from hawkes_dist.errors import InputError, listing
from hawkes_dist.events.parsing.dates import looks_like_date
from hawkes_dist.events.parsing.numbers import looks_like_number
from hawkes_dist.io.formats.layout import TIME_NAMES, name_key
from hawkes_dist.io.formats.table import Table
from hawkes_dist.options.read_options import ReadOptions, as_list

_CALENDAR_NAMES = [
    {"year", "yr", "yyyy"},
    {"month", "mon", "mo"},
    {"day", "dy", "dd"},
    {"hour", "hours", "hr", "hh"},
    {"minute", "minutes", "min", "mi"},
    {"second", "seconds", "sec", "ss"},
]
_NODE_NAMES = {"node", "nodes", "nodeid", "mark", "label", "eventtype", "typeevent", "dimension"}
# Never guessed: in a market feed, "sequence" numbers the rows.
_SEQUENCE_NAMES = {
    "sequence",
    "sequenceid",
    "seq",
    "seqid",
    "cascade",
    "cascadeid",
    "trial",
    "session",
}


@dataclass(frozen=True)
class Roles:
    time: list[int]
    node: list[int]
    sequence: list[int]
    mark: list[int]
    count: list[int]
    where: list[int]
    notes: list[str]

    @property
    def columns(self) -> list[int]:
        return [*self.time, *self.node, *self.sequence, *self.mark, *self.count, *self.where]

    def split(self, arrays: list[Any]) -> list[list[Any]]:
        """Arrays in the order of `columns`, as (time, node, sequence, mark, count, where)."""
        rest = iter(arrays)
        return [
            [next(rest) for _ in role]
            for role in (self.time, self.node, self.sequence, self.mark, self.count, self.where)
        ]


def find_column(table: Table, column: Any, option: str) -> int:
    """By exact name, else by name in any case or spacing, else by position from 0."""
    names = table.columns
    if not isinstance(column, Integral):
        column = str(column)
        found = [i for i, name in enumerate(names) if name == column]
        found = found or [i for i, name in enumerate(names) if name_key(name) == name_key(column)]
        if len(found) > 1:
            raise InputError(
                f"{table.name} has {len(found)} columns named {column!r}. "
                f"Give {option}= by position: {listing(found)}."
            )
        if found:
            return found[0]
    if str(column).isdecimal() and int(column) < len(names):
        return int(column)
    close = get_close_matches(str(column), names, 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    if table.why_unnamed:
        hint += f" {table.why_unnamed}"
    raise InputError(
        f"{table.name} has no column {column!r} for {option}=.{hint} Its columns are "
        f"{listing(names)}; "
        "give one by name, or by position from 0."
    )


def choose_roles(table: Table, options: ReadOptions) -> Roles:
    def given(role: str) -> list[int]:
        asked = getattr(options, role)
        return [
            find_column(table, c, role)
            for c in as_list(table.roles.get(role) if asked is None else asked)
        ]

    def named(names: set[str]) -> list[int]:
        return [column for column in _named(table, names) if column not in taken]

    def shown(columns: list[int]) -> str:
        return " and ".join(repr(table.columns[column]) for column in columns)

    time = given("time")
    node = given("node")
    sequence = given("sequence")
    notes = []
    mark, count = given("mark"), given("count")
    if len(mark) > 1 or len(count) > 1:
        raise InputError("mark= and count= each take one column.")
    taken = {*time, *node, *sequence, *mark, *count}
    if not time:
        time = _guess_time(table, named(TIME_NAMES))
        rivals = _other_dates(table, time)
        others = f" Dates are in {shown(rivals)} too." if rivals else ""
        notes.append(
            f"Guessed that times are in {shown(time)}.{others} Name another column with time=."
        )
    elif options.time_format is None and sorted(time) == sorted(_calendar(table)[: len(time)]):
        time = _calendar(table)[: len(time)]
    if not node:
        if len(node := named(_NODE_NAMES)) > 1:
            raise _unclear(table, "node")
        if node:
            notes.append(
                f"Guessed that nodes are in {shown(node)}. Name another column with node=."
            )
        elif len(table.columns) > len(time) + len(sequence) + len(mark) + len(count):
            notes.append(
                "All events are on one node. To tell nodes apart, name a column with node=."
            )
    if options.merge_sequences:
        sequence = []
    elif not sequence and (hinted := named(_SEQUENCE_NAMES)):
        notes.append(
            "All events are in one sequence. "
            f"If {shown(hinted[:1])} tells them apart, name it with sequence=."
        )
    where = [find_column(table, column, "where") for column in options.where or {}]
    return Roles(time, node, sequence, mark, count, where, notes)


def _named(table: Table, names: set[str]) -> list[int]:
    return [column for column, name in enumerate(table.columns) if name_key(name) in names]


def _calendar(table: Table) -> list[int]:
    """The columns of the year, month and day, and of as much of the clock time as there is."""
    found = list(
        takewhile(lambda each: len(each) == 1, (_named(table, n) for n in _CALENDAR_NAMES))
    )
    return [column for (column,) in found] if len(found) >= 3 else []


def _guess_time(table: Table, named: list[int]) -> list[int]:
    """`named` are the columns with a name such as time or date."""
    calendar = _calendar(table)
    if calendar and set(named) <= set(calendar) and not table.dated_columns():
        return calendar
    nested = [c for c, n in enumerate(table.columns) if n.removeprefix("properties.") in TIME_NAMES]
    time = named or table.dated_columns() or nested
    if len(table.columns) == 1:
        return [0]
    if sorted(name_key(table.columns[column]) for column in time) == ["date", "time"]:
        return sorted(time, key=lambda column: name_key(table.columns[column]))
    if len(time) != 1:
        raise _unclear(table, "time")
    cells = {row[time[0]] for row in table.sample if time[0] < len(row)}
    if cells and all(map(looks_like_number, cells)):
        # A time of upload is shared by many rows, and so says less than the events' own dates.
        for rival in _other_dates(table, time):
            if len({row[rival] for row in table.sample}) > len(cells):
                raise _unclear(table, "time")
    return time


def _other_dates(table: Table, time: list[int]) -> list[int]:
    """Other columns that hold dates."""
    rows = table.sample[:20]
    written = [
        column
        for column, cells in enumerate(zip(*rows, strict=False))
        if sum(map(looks_like_date, cells)) > len(cells) / 2
    ]
    return [column for column in written or table.dated_columns() if column not in time]


def _unclear(table: Table, role: str) -> InputError:
    return InputError(
        f"It is not clear which column of {table.name} holds the {role}. Its columns are "
        f"{listing(table.columns)}. Give one with {role}=, by name or by position from 0."
    )
