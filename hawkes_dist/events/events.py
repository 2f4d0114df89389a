"""Events, in order, with their windows."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError, one_of, probability
from hawkes_dist.events import arrays
from hawkes_dist.events.assembly import Assembled
from hawkes_dist.events.labels import label_column
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.shards import Shard
from hawkes_dist.options.read_options import ReadOptions


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Events(EventMetadata):
    """Timed, labelled events in one or more sequences. Build them with `from_arrays` or
    `read_events`.

    They are in order of sequence, then time, then node. `time` counts `unit`s, `node` holds
    positions in `nodes`, and sequence s is observed from `starts[s]` to `ends[s]`.
    """

    time: np.ndarray
    node: np.ndarray

    def __post_init__(self) -> None:
        for array in (self.time, self.node, self.starts, self.ends):
            array.flags.writeable = False

    @classmethod
    def from_arrays(
        cls,
        time: Any,
        node: Any = None,
        sequence: Any = None,
        start: Any = None,
        end: Any = None,
        nodes: Any = None,
        *,
        unit: str | None = None,
        ties: str = ReadOptions.ties,
        seed: int = ReadOptions.seed,
    ) -> Events:
        """Events from parallel arrays, in any order.

        `start` and `end` are one time for all sequences, a mapping from sequence label to time, or
        an array in the order of the sorted labels. `nodes` fixes the labels' order, and may list
        silent nodes.
        """
        options = ReadOptions(start=start, end=end, unit=unit, ties=ties, seed=seed)
        return Events._of(arrays.assemble_arrays(time, node, sequence, nodes, options))

    @classmethod
    def from_tick(cls, timestamps: Any, *, start: Any = None, end: Any = None) -> Events:
        """Events from a list of arrays, one a node, or from a list of such realisations."""
        return Events._of(arrays.assemble_tick(timestamps, start, end))

    @staticmethod
    def _of(assembled: Assembled) -> Events:
        metadata, time, node = assembled
        shared = {each.name: getattr(metadata, each.name) for each in fields(EventMetadata)}
        return Events(time=time, node=node, **shared)

    @cached_property
    def sequence(self) -> np.ndarray:
        """Each event's position in `sequences`."""
        return np.repeat(np.arange(len(self.starts), dtype=np.int32), np.diff(self._offsets))

    def to_table(self) -> pa.Table:
        """The events with their own labels, and dates where they had dates."""
        columns = {
            "time": self._clock.column(self.time),
            "node": label_column(self.nodes).take(self.node),
        }
        if self.sequences is not None:
            columns["sequence"] = label_column(self.sequences).take(self.sequence)
        return pa.table(columns)

    def split(
        self, fraction: float = 0.8, *, by: str = "time", seed: int = 0
    ) -> tuple[Events, Events]:
        """A first part with `fraction` of each window (or of the sequences), and the rest.

        After a split by time, score the rest with `history=` the first part.
        """
        probability("fraction", fraction)
        if one_of("by", by, ("time", "sequence")) == "time":
            cuts = self.starts + fraction * (self.ends - self.starts)
            early = self.time <= cuts[self.sequence]
            every = np.ones(len(cuts), bool)
            parts = (
                self._part(early, every, self.starts, cuts),
                self._part(~early, every, cuts, self.ends),
            )
        else:
            count = len(self.starts)
            chosen = np.random.default_rng(seed).permutation(count) < round(fraction * count)
            first, rest = (
                self._part(s[self.sequence], s, self.starts, self.ends) for s in (chosen, ~chosen)
            )
            parts = first, rest
        if not all(map(len, parts)):
            raise InputError(
                f"A split by {by} at {fraction} leaves one part with no events. Split otherwise."
            )
        return parts

    def _part(
        self, rows: np.ndarray, kept: np.ndarray, starts: np.ndarray, ends: np.ndarray
    ) -> Events:
        sizes = np.bincount(self.sequence[rows], minlength=len(kept))[kept]
        labels = self.sequences and [self.sequences[s] for s in np.flatnonzero(kept)]
        return replace(
            self,
            time=self.time[rows],
            node=self.node[rows],
            sequences=labels,
            starts=starts[kept],
            ends=ends[kept],
            _offsets=np.r_[0, np.cumsum(sizes)],
        )


def on_nodes(events: Events, kept: np.ndarray) -> Events:
    """The events on some of the nodes, in the same windows."""
    part = events._part(
        kept[events.node], np.ones(len(events.starts), bool), events.starts, events.ends
    )
    nodes = [events.nodes[p] for p in np.flatnonzero(kept)]
    return replace(part, node=(np.cumsum(kept, dtype=np.int32) - 1)[part.node], nodes=nodes)


def shard_of(events: Events) -> Shard:
    filled = np.diff(events._offsets) > 0
    return Shard(
        events.time, events.node, np.r_[0, events._offsets[1:][filled]], events.ends[filled]
    )


def require_events(events: object, name: str = "events") -> None:
    if not isinstance(events, Events):
        raise InputError(
            f"{name} must be Events, not {type(events).__name__}. "
            "Make them with read_events or Events.from_arrays."
        )
