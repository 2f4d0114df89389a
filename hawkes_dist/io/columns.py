"""Which columns hold the time, the node and the sequence."""

from __future__ import annotations

from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Integral
from typing import Any

from hawkes_dist.errors import InputError, listing
from hawkes_dist.events.parsing.date_patterns import looks_like_date
from hawkes_dist.events.parsing.numbers import looks_like_number
from hawkes_dist.io import hints
from hawkes_dist.io.formats.layout import TIME_NAMES, name_key
from hawkes_dist.io.formats.table import Table
from hawkes_dist.options.read_options import FILE_COLUMN, ReadOptions, as_list

FILE = -1  # in place of a column's position: the file's name
_CALENDAR_NAMES = [
    {"year", "yr", "yyyy"},
    {"month", "mon", "mo"},
    {"day", "dy", "dd"},
    {"hour", "hours", "hr", "hh"},
    {"minute", "minutes", "min", "mi"},
    {"second", "seconds", "sec", "ss"},
]
# These can mean other things, so they count only straight after the part before.
_NEXT_CALENDAR_NAMES = [(), (), (), ("hrs", "ho"), ("mins", "mn"), ("secs", "sc", "se")]
_NODE_NAMES = {"node", "nodes", "nodeid", "mark", "label", "eventtype", "typeevent", "dimension"}
_LABEL_OPTIONS = "node", "sequence", "where"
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

    def unused(self, table: Table) -> list[int]:
        return [column for column in range(len(table.columns)) if column not in self.columns]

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
    if column == FILE_COLUMN and table.file_label is not None and option in _LABEL_OPTIONS:
        return FILE
    close = get_close_matches(str(column), names, 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    if table.why_unnamed:
        hint += f" {table.why_unnamed}"
    raise InputError(
        f"{table.name} has no column {column!r} for {option}=.{hint} Its columns are "
        f"{listing(names)}; "
        f"give one by name, or by position from 0.{_on_encoding(table)}"
    )


def _on_encoding(table: Table) -> str:
    is_guessed = any("encoding=" in note for note in table.notes)
    return " If they look garbled, name the file's encoding with encoding=." * is_guessed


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
        free = [column for column in range(len(table.columns)) if column not in taken]
        time = _guess_time(table, named(TIME_NAMES))
        time, finer = _completed(table, time, [c for c in free if c not in time], options)
        rivals = _other_dates(table, time)
        others = f" Dates are in {shown(rivals)} too." if rivals else ""
        if finer:
            others += f" That leaves out {shown(finer)}, which may hold a finer part of the time."
        notes.append(
            f"Guessed that times are in {shown(time)}.{others} Name another column with time=."
        )
    elif options.time_format is None and sorted(time) == sorted(_calendar(table)[: len(time)]):
        time = _calendar(table)[: len(time)]
    if not node:
        if len(node := named(_NODE_NAMES)) > 1:
            raise _unclear(table, "node")
        is_mark = bool(node) and name_key(table.columns[node[0]]) == "mark"
        if is_mark and hints.holds_measurements(table, node[0]):
            notes.append(
                f"All events are on one node, since {shown(node)} holds measurements. To have them "
                "scale excitation, name it with mark=; to make them nodes, with node=."
            )
            node = []
        elif node:
            notes.append(
                f"Guessed that nodes are in {shown(node)}. Name another column with node=."
                + " If it holds sizes and not labels, name it with mark=." * is_mark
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
    keys, found = [*map(name_key, table.columns), ""], list[int]()
    for names, next_names in zip(_CALENDAR_NAMES, _NEXT_CALENDAR_NAMES, strict=True):
        columns = _named(table, names)
        if found and not columns:
            before, after = keys[found[-1]], keys[found[-1] + 1]
            is_next = after in next_names or (after == "mm" and before in ("yyyy", "hh"))
            columns = [found[-1] + 1] * is_next
        if len(columns) != 1:
            break
        found += columns
    return found if len(found) >= 3 else []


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


def _completed(
    table: Table, time: list[int], unused: list[int], options: ReadOptions
) -> tuple[list[int], list[int]]:
    """A date with its one clock time, or a clock time with its one date; and the columns that are
    left, and may hold a finer part. A format is written for the columns as they were guessed."""
    is_day = time == _calendar(table)[:3] or time == hints.day_columns(table, time)
    if options.time_format is None:
        if is_day and len(clocks := hints.clock_columns(table, unused)) == 1:
            if hints.is_time_of_day(table, clocks[0], time[0]):
                return _completed(
                    table, time + clocks, [c for c in unused if c not in clocks], options
                )
        elif time == hints.clock_columns(table, time):
            days = hints.day_columns(table, unused)
            time = days + time if len(days) == 1 else time
    return time, hints.finer_columns(table, unused, has_clock=not is_day)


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
        + _on_encoding(table)
    )
