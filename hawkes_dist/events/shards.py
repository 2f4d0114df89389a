"""Contiguous runs of events, for a worker, a thread or a batch."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.observation import Observation
from hawkes_dist.events.spans import Spans


@dataclass(frozen=True)
class Shard:
    """Events in order of sequence, then time. No group of tied events crosses its edges."""

    time: np.ndarray  # float64
    node: np.ndarray  # int32
    offsets: np.ndarray  # int64: sequence s is offsets[s]:offsets[s + 1], and is never empty
    ends: np.ndarray  # float64: where each sequence's window ends
    until: float | None = None  # the next event's time, if the last sequence goes on
    first: int = 0  # where it begins among the events that it was cut from
    sequences: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))  # their numbers
    mark: np.ndarray | None = None
    starts: np.ndarray | None = None  # of the windows, if some events are not scored:
    first_is_given: bool = False  # those before them, or else also those at them
    observation: Observation | None = None  # of all the sequences, if those have gaps

    def __len__(self) -> int:
        return len(self.time)

    @property
    def is_all_scored(self) -> bool:
        return self.starts is None and self.observation is None

    def scored(self) -> np.ndarray:
        scored = np.ones(len(self), bool)
        if self.starts is not None:
            starts = np.repeat(self.starts, np.diff(self.offsets))
            scored = self.time > starts if self.first_is_given else self.time >= starts
        if self.observation is not None:
            scored &= self.observation.holds(self.time, self.node, self.sequence_of_each())
        return scored

    def windows(self) -> Spans:
        """Those of its sequences, which are numbered from 0 here. It must have an `observation`."""
        assert self.observation is not None
        own = self.observation.windows.in_sequences(self.sequences[0], self.sequences[-1] + 1)
        places = np.full(self.sequences[-1] + 1 - self.sequences[0], -1)
        places[self.sequences - self.sequences[0]] = np.arange(len(self.sequences))
        starts = np.full(len(self.ends), -np.inf) if self.starts is None else self.starts
        return own.renumbered(places).clipped(starts, self.ends)

    def totals(self, nodes: int) -> np.ndarray:
        """The number of events on each node."""
        totals = np.zeros(nodes)
        for first in range(0, len(self), 2**20):  # bincount copies its input to 64 bits
            totals += np.bincount(self.node[first : first + 2**20], minlength=nodes)
        return totals

    def split(self, parts: int) -> list[Shard]:
        """Cut into exactly `parts` shards, as even as ties allow. Some may be empty."""
        cuts = [self._next_cut(len(self) * part // parts) for part in range(parts + 1)]
        return [self.between(first, last) for first, last in pairwise(cuts)]

    def batches(self, size: int) -> list[Shard]:
        """Cut into shards of `size` events or fewer, but for ties. None is empty."""
        parts = max(1, -(-len(self) // size))
        return [batch for batch in self.split(parts) if len(batch)]

    def head(self, count: int) -> Shard:
        return self.between(0, self._next_cut(min(count, len(self))))

    def in_sequence(self, number: int) -> Shard:
        return self.in_sequences(range(number, number + 1))

    def in_sequences(self, numbers: range) -> Shard:
        """Its events of these sequences, which may be none."""
        low, high = np.searchsorted(self.sequences, [numbers.start, numbers.stop])
        return self.between(int(self.offsets[low]), int(self.offsets[high]))

    def until_ends(self, ends: np.ndarray) -> Shard:
        """The events up to an earlier end for each of all the sequences. NaN leaves one out."""
        ends, offsets = ends[self.sequences], self.offsets
        sizes = np.array(
            [
                0 if np.isnan(end) else np.searchsorted(self.time[first:last], end, side="right")
                for first, last, end in zip(offsets, offsets[1:], ends, strict=False)
            ],
            np.int64,
        )
        kept, reached = sizes > 0, np.r_[0, np.cumsum(sizes)]
        rows: slice | np.ndarray = slice(reached[-1])  # a view, since a shard may be on disk
        if (reached[:-1] != offsets[:-1])[kept].any():
            rows = np.arange(reached[-1]) + np.repeat(offsets[:-1] - reached[:-1], sizes)
        goes_on = self.until is not None and self.until <= ends[-1]
        return Shard(
            self.time[rows],
            self.node[rows],
            np.r_[0, reached[1:][kept]],
            ends[kept],
            self.until if goes_on else None,
            **self._extras(rows, kept),
        )

    def sequence_of_each(self) -> np.ndarray:
        """Each event's sequence, by its number among all of them."""
        return np.repeat(self.sequences, np.diff(self.offsets))

    def _next_cut(self, position: int) -> int:
        if position in (0, len(self)):
            return position
        sequence_end = self.offsets[np.searchsorted(self.offsets, position)]
        rest = self.time[position:sequence_end]
        return position + int(np.searchsorted(rest, self.time[position - 1], side="right"))

    def between(self, first: int, last: int) -> Shard:
        if first == last:
            return Shard(
                self.time[:0],
                self.node[:0],
                np.zeros(1, np.int64),
                self.ends[:0],
                **self._extras(slice(0), slice(0)),
            )
        low = int(np.searchsorted(self.offsets, first, side="right")) - 1
        high = int(np.searchsorted(self.offsets, last))
        until = self.until
        if last < len(self):
            until = None if self.offsets[high] == last else float(self.time[last])
        offsets = np.clip(self.offsets[low : high + 1], first, last) - first
        return Shard(
            self.time[first:last],
            self.node[first:last],
            offsets,
            self.ends[low:high],
            until,
            self.first + first,
            **self._extras(slice(first, last), slice(low, high)),
        )

    def _extras(self, events: slice | np.ndarray, sequences: slice | np.ndarray) -> dict[str, Any]:
        return {
            "sequences": self.sequences[sequences],
            "mark": None if self.mark is None else self.mark[events],
            "starts": None if self.starts is None else self.starts[sequences],
            "first_is_given": self.first_is_given,
            "observation": self.observation,
        }


def of_sequences(events: EventMetadata, filled: np.ndarray) -> dict[str, Any]:
    """The fields of a shard that holds some events of each `filled` sequence."""
    return {
        "sequences": np.flatnonzero(filled),
        "starts": events.starts[filled] if events.condition_on else None,
        "first_is_given": events.condition_on == "first",
        "observation": events._windows and events._observation,
    }
