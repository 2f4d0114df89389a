"""Which columns hold the time, the node and the sequence."""

from __future__ import annotations

from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Integral
from typing import Any

from hawkes_dist.errors import InputError, listing
from hawkes_dist.io.formats.layout import name_key
from hawkes_dist.io.formats.table import Table
from hawkes_dist.options.read_options import ReadOptions, as_list

_TIME_NAMES = {
    "time",
    "times",
    "timestamp",
    "datetime",
    "date",
    "t",
    "ts",
    "eventtime",
    "createdat",
}
_TIME_NAMES |= {"seconds", "minutes", "hours", "days"}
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
    where: list[int]
    notes: list[str]

    @property
    def columns(self) -> list[int]:
        return [*self.time, *self.node, *self.sequence, *self.where]

    def split(self, arrays: list[Any]) -> list[list[Any]]:
        """Arrays in the order of `columns`, as (time, node, sequence, where)."""
        rest = iter(arrays)
        return [
            [next(rest) for _ in role] for role in (self.time, self.node, self.sequence, self.where)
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
        return [
            i for i, name in enumerate(table.columns) if name_key(name) in names and i not in taken
        ]

    def shown(columns: list[int]) -> str:
        return " and ".join(repr(table.columns[column]) for column in columns)

    time = given("time")
    node = given("node")
    sequence = given("sequence")
    notes = []
    taken = {*time, *node, *sequence}
    if not time:
        time = named(_TIME_NAMES) or table.dated_columns()
        if len(table.columns) == 1 and not time:
            time = [0]
        if {name_key(table.columns[column]) for column in time} == {"date", "time"} and len(
            time
        ) == 2:
            time.sort(key=lambda column: name_key(table.columns[column]))
        elif len(time) != 1:
            raise _unclear(table, "time")
        notes.append(f"Guessed that times are in {shown(time)}. Name another column with time=.")
    if not node:
        if len(node := named(_NODE_NAMES)) > 1:
            raise _unclear(table, "node")
        if node:
            notes.append(
                f"Guessed that nodes are in {shown(node)}. Name another column with node=."
            )
        elif len(table.columns) > len(time) + len(sequence):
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
    return Roles(time, node, sequence, where, notes)


def _unclear(table: Table, role: str) -> InputError:
    return InputError(
        f"It is not clear which column of {table.name} holds the {role}. Its columns are "
        f"{listing(table.columns)}. Give one with {role}=, by name or by position from 0."
    )
