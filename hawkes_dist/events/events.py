"""Events, in order, with their windows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError
from hawkes_dist.events import arrays
from hawkes_dist.events.assembly import Assembled
from hawkes_dist.events.joining import joined
from hawkes_dist.events.metadata import EventMetadata, metadata_of, window_of, with_nodes
from hawkes_dist.events.parsing.times import on_clock
from hawkes_dist.events.shards import Shard, of_sequences
from hawkes_dist.events.splits import Split, of_part
from hawkes_dist.events.user_columns import UserColumns
from hawkes_dist.events.window_rows import window_table
from hawkes_dist.options.declaration import describes_options
from hawkes_dist.options.read_options import ReadOptions


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Events(EventMetadata):
    """Timed, labelled events in one or more sequences, in order of sequence, time and node.

    Make them with `read_events`, `from_arrays` or `from_tick`. They cannot be changed.

    Attributes
    ----------
    time : ndarray
        Each event's time, in `unit`s since `origin`.
    node, sequence : ndarray
        Each event's position in `nodes` and in `sequences`.
    mark : ndarray or None
        Each event's mark.
    scored : ndarray
        Whether each event is scored.
    condition_on : str or None
        Which events are not: the "earlier" ones, or each sequence's "first".
    nodes : list
        The nodes' labels.
    sequences : list or None
        The sequences' labels, or None where there is one with no label.
    starts, ends : ndarray
        When each sequence's first window opens, and when its last one closes.
    windows : pyarrow.Table
        Every window in which a sequence or a node was observed, as `windows=` takes them.
    unit : str or None
        The unit of time, if it is known.
    origin : datetime or int
        What a time of 0 stands for.
    dropped : mapping
        The rows that were left out, by reason. `dropped_rows` counts the empty and unreadable ones.
    ledger : mapping
        What became of every record that was read: an event, a header, title or comment, or a drop.
    notes : sequence of str
        What was guessed in reading.
    """

    time: np.ndarray
    node: np.ndarray
    mark: np.ndarray | None = None

    def __post_init__(self) -> None:
        for array in (self.time, self.node, self.starts, self.ends, self.mark):
            if array is not None:
                array.flags.writeable = False

    @classmethod
    @describes_options(ReadOptions)
    def from_arrays(
        cls,
        time: Any,
        node: Any = None,
        sequence: Any = None,
        start: Any = None,
        end: Any = None,
        nodes: Any = None,
        *,
        mark: Any = None,
        count: Any = None,
        windows: Any = ReadOptions.windows,
        condition_on: str | None = ReadOptions.condition_on,
        unit: str | None = None,
        drop_repeats: bool = ReadOptions.drop_repeats,
        ties: str = ReadOptions.ties,
        resolution: float | str | None = ReadOptions.resolution,
        seed: int = ReadOptions.seed,
    ) -> Events:
        """Make events from parallel arrays, in any order.

        Parameters
        ----------
        time : array_like
            Numbers or dates. None may be NaN or empty.
        node : array_like, optional
            Each event's label. By default there is one node.
        sequence : array_like, optional
            The label of each event's sequence. By default there is one sequence.
        start : time, mapping or array_like, optional
            When observation began: one time, a mapping from sequence label to time, or an array in
            the order of the sorted labels. By default, each sequence's first event.
        end : time, mapping or array_like, optional
            Likewise. By default, each sequence's last event.
        nodes : list, optional
            The labels in the order wanted. It may list nodes that have no events.
        mark : array_like, optional
            A number for each event, which scales its excitation.
        count : array_like, optional
            How many events each entry stands for.
        {options}

        Returns
        -------
        Events
        """
        options = ReadOptions(
            start=start,
            end=end,
            windows=windows,
            unit=unit,
            drop_repeats=drop_repeats,
            ties=ties,
            resolution=resolution,
            seed=seed,
            condition_on=condition_on,
        )
        return Events._of(arrays.assemble_arrays(time, node, sequence, nodes, options, mark, count))

    @classmethod
    def from_tick(cls, timestamps: Any, *, start: Any = None, end: Any = None) -> Events:
        """Make events from the lists that the tick library uses.

        Parameters
        ----------
        timestamps : list
            An array of times for each node, or a list of such lists, one for each sequence.
        start, end : float or array_like, optional
            As in `from_arrays`. tick itself starts at 0.

        Returns
        -------
        Events
            Their nodes are numbered from 0.
        """
        return Events._of(arrays.assemble_tick(timestamps, start, end))

    @classmethod
    def concat(cls, parts: Iterable[Events]) -> Events:
        """Join records whose windows do not overlap.

        Nodes and sequences are matched by label. Any time between the parts' windows is a gap: it
        is not scored, and excitation carries across it.

        Parameters
        ----------
        parts : list of Events
            In any order.

        Returns
        -------
        Events
            With the first part's unit and origin, and its nodes first.
        """
        parts = [parts] if isinstance(parts, Events) else list(parts)
        if not parts:
            raise InputError("There is nothing to join. Give a list of Events.")
        for part in parts:
            require_events(part, "Each of the parts")
        return Events._of(joined([Assembled(p, p.time, p.node, p.mark) for p in parts]))

    @staticmethod
    def _of(assembled: Assembled) -> Events:
        metadata, time, node, mark = assembled
        return Events(time=time, node=node, mark=mark, **vars(metadata_of(metadata)))

    @cached_property
    def sequence(self) -> np.ndarray:
        """Each event's position in `sequences`."""
        return np.repeat(np.arange(len(self.starts), dtype=np.int32), np.diff(self._offsets))

    @cached_property
    def scored(self) -> np.ndarray:
        """Whether each event is scored, and does not only excite."""
        return shard_of(self).scored()

    @property
    def windows(self) -> pa.Table:
        """Every window in which a sequence or a node was observed."""
        return window_table(self)

    def between(self, start: Any = None, end: Any = None) -> Events:
        """The events from one time up to another, with their windows cut to match.

        Parameters
        ----------
        start : time, optional
            A date, or a number as in `to_table`. With dates, a number counts units from `origin`.
        end : time, optional
            An event at this very time is left out, unless its sequence ends there. So slices that
            meet share no event, and `concat` joins them again.

        Returns
        -------
        Events
            On the same nodes and clock. Sequences that were not observed then are left out.
        """
        low, high = (
            beyond if time is None else on_clock(name, [time], self._clock, ReadOptions())[0]
            for name, time, beyond in (("start", start, -np.inf), ("end", end, np.inf))
        )
        starts, ends = np.maximum(self.starts, low), np.minimum(self.ends, high)
        windows = self._observation.windows
        inside = (windows.starts < high) & ((windows.ends > low) | (windows.starts >= low))
        kept = np.isin(np.arange(len(ends)), windows.sequence[inside])
        if not (low < high and kept.any()):
            raise InputError(
                f"No time was observed from {start} to {end}. The events run from "
                f"{window_of(self)}."
            )
        if self.condition_on == "first":  # an event at a new start is not its sequence's first
            starts = np.where(starts > self.starts, np.nextafter(starts, -np.inf), starts)
        early = (self.time < high) | (self.ends <= high)[self.sequence]
        part = self._part(kept[self.sequence] & (self.time >= low) & early, kept, starts, ends)
        is_uncut = np.mean([starts == self.starts, ends == self.ends], where=kept)
        return replace(part, _default_edges=self._default_edges * float(is_uncut))

    def to_table(self) -> pa.Table:
        """The events with their own labels, and with dates where they had dates.

        Returns
        -------
        pyarrow.Table
            time and node; and sequence and mark, where there are any.
        """
        return pa.table(UserColumns(self).of(shard_of(self)))

    def split(
        self, fraction: float = 0.8, *, by: str = "time", seed: int = 0
    ) -> tuple[Events, Events]:
        """Split the events in two, for validation.

        Parameters
        ----------
        fraction : float, default 0.8
            The share that goes to the first part.
        by : {"time", "sequence"}, default "time"
            Whether that is the beginning of each window, or whole sequences drawn at random.
        seed : int, default 0
            The seed of that draw.

        Returns
        -------
        first, rest : Events
            After a split by time, score `rest` with `history=first`.
        """
        split = Split(fraction, by, seed)
        if by == "time":
            cuts = split.cuts(self)
            early = self.time <= cuts[self.sequence]
            every = np.ones(len(cuts), bool)
            parts = (
                self._part(early, every, self.starts, cuts),
                replace(self._part(~early, every, cuts, self.ends), condition_on=None),
            )
        else:
            chosen = split.chosen(self)
            first, rest = (
                self._part(s[self.sequence], s, self.starts, self.ends) for s in (chosen, ~chosen)
            )
            parts = first, rest
        if not all(part.scored.any() for part in parts):
            raise split.refusal()
        return parts

    def _part(
        self, rows: np.ndarray, kept: np.ndarray, starts: np.ndarray, ends: np.ndarray
    ) -> Events:
        sizes = np.bincount(self.sequence[rows], minlength=len(kept))
        return replace(
            self,
            time=self.time[rows],
            node=self.node[rows],
            mark=None if self.mark is None else self.mark[rows],
            **of_part(self, kept, sizes, starts, ends),
        )


def on_nodes(events: Events, kept: np.ndarray) -> Events:
    """The events on some of the nodes, in the same windows."""
    part = events._part(
        kept[events.node], np.ones(len(events.starts), bool), events.starts, events.ends
    )
    nodes = [events.nodes[p] for p in np.flatnonzero(kept)]
    places = np.where(kept, np.cumsum(kept, dtype=np.int32) - 1, -1)
    return replace(part, node=places[part.node], **with_nodes(events, places, nodes))


def shard_of(events: Events) -> Shard:
    filled = np.diff(events._offsets) > 0
    return Shard(
        events.time,
        events.node,
        np.r_[0, events._offsets[1:][filled]],
        events.ends[filled],
        **of_sequences(events, filled),
        mark=events.mark,
    )


def require_events(events: object, name: str = "events") -> None:
    if not isinstance(events, Events):
        raise InputError(
            f"{name} must be Events, not {type(events).__name__}. "
            "Make them with read_events or Events.from_arrays."
        )
