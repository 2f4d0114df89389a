"""When each node was observed.

Only observed time is scored and integrated. An event at any other time still excites what follows,
and excitation decays through a gap as it does elsewhere.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hawkes_dist.errors import InputError
from hawkes_dist.events.spans import Spans

MOST_GROUP_ENTRIES = 2**20  # groups times nodes. A pass holds three such arrays for each kernel.


class Changes(NamedTuple):
    """Every opening and closing of a window, in order of sequence and time."""

    offsets: np.ndarray  # sequence s has offsets[s]:offsets[s + 1]
    time: np.ndarray
    group: np.ndarray
    step: np.ndarray  # 1 where a window opens, and -1 where it closes


@dataclass(frozen=True, eq=False)
class Observation:
    """Nodes that were observed at the same times form a group.

    Group 0 has the sequences' own windows, and every node with none of its own. The other groups'
    windows lie inside those.
    """

    groups: list[Spans]
    group_of: np.ndarray  # by node
    sequences: int

    @classmethod
    def of(cls, windows: Spans, nodes: int, sequences: int) -> Observation:
        """The same for every node."""
        return cls([windows], np.zeros(nodes, np.int64), sequences)

    @classmethod
    def grouped(cls, sets: list[Spans], set_of: np.ndarray, sequences: int) -> Observation:
        """From sets of windows that may repeat or be unused. The first is the sequences' own."""
        numbers, groups, group_of_set = (
            dict[bytes, int](),
            list[Spans](),
            np.zeros(len(sets), np.int64),
        )
        for place in np.union1d([0], set_of).astype(int):
            key = np.concatenate(sets[place]).tobytes()
            if key not in numbers:
                numbers[key] = len(groups)
                groups.append(sets[place])
            group_of_set[place] = numbers[key]
        require_few_groups(len(groups) - 1, len(set_of))
        return cls(groups, group_of_set[set_of], sequences)

    @property
    def windows(self) -> Spans:
        """Those of the sequences."""
        return self.groups[0]

    @property
    def differs_by_node(self) -> bool:
        return len(self.groups) > 1

    @cached_property
    def of_sequences(self) -> Observation:
        """As if no node had windows of its own."""
        return Observation.of(self.windows, len(self.group_of), self.sequences)

    def members(self) -> Iterator[tuple[Spans, np.ndarray]]:
        """Each group's windows and nodes, where it has both."""
        for group, windows in enumerate(self.groups):
            if len(windows.starts) and len(nodes := np.flatnonzero(self.group_of == group)):
                yield windows, nodes

    def by_node(self, measure: Callable[[Spans], np.ndarray]) -> np.ndarray:
        """A row for each node, or one for them all, where `measure` gives one for some windows."""
        if not self.differs_by_node:
            return measure(self.windows)
        return np.array([measure(windows) for windows in self.groups])[self.group_of]

    @property
    def lengths(self) -> np.ndarray:
        """The time that each sequence was observed for."""
        return np.bincount(self.windows.sequence, self.windows.lengths, self.sequences)

    @cached_property
    def durations(self) -> np.ndarray:
        """For each node."""
        return np.array([windows.duration for windows in self.groups])[self.group_of]

    def holds(self, time: np.ndarray, node: np.ndarray, sequence: np.ndarray) -> np.ndarray:
        """Whether each event's node was observed at its time."""
        return self._end_to_end.holding(time, self._tracks(node, sequence)) >= 0

    def window_edges(self, time: np.ndarray, node: np.ndarray, sequence: np.ndarray) -> np.ndarray:
        """The start and the end of each event's window. Outside them, both are its own time."""
        every = self._end_to_end
        place = every.holding(time, self._tracks(node, sequence))
        return np.where(place >= 0, [every.starts[place], every.ends[place]], time)

    def changed(
        self, change: Callable[[Spans], Spans], sequences: int | None = None
    ) -> Observation:
        """With the same change to every group's windows."""
        groups = [change(windows) for windows in self.groups]
        return Observation.grouped(groups, self.group_of, sequences or self.sequences)

    def within(self, windows: Spans) -> Observation:
        return self.changed(windows.intersection)

    def of_kept_sequences(self, kept: np.ndarray) -> Observation:
        places = np.where(kept, np.cumsum(kept) - 1, -1)
        return self.changed(lambda windows: windows.renumbered(places), int(kept.sum()))

    def on_nodes(self, places: np.ndarray, nodes: int) -> Observation:
        """With node p as `places[p]` among so many, or left out where that is -1."""
        group_of = np.zeros(nodes, np.int64)
        group_of[places[places >= 0]] = self.group_of[places >= 0]
        return Observation.grouped(self.groups, group_of, self.sequences)

    def equals(self, other: Observation) -> bool:
        alike = len(self.groups) == len(other.groups) and (self.group_of == other.group_of).all()
        return bool(alike) and all(map(Spans.equals, self.groups, other.groups))

    @cached_property
    def changes(self) -> Changes:
        every = self._end_to_end
        group, sequence = np.divmod(np.tile(every.sequence, 2), self.sequences)
        time, step = np.r_[every.starts, every.ends], np.repeat([1.0, -1.0], len(every.starts))
        order = np.lexsort((time, sequence))
        offsets = np.searchsorted(sequence[order], np.arange(self.sequences + 1))
        return Changes(offsets, time[order], group[order], step[order])

    @cached_property
    def _end_to_end(self) -> Spans:
        """All the groups' windows, with a track for each group and sequence."""
        tracks = [
            windows._replace(sequence=group * self.sequences + windows.sequence)
            for group, windows in enumerate(self.groups)
        ]
        return Spans(*map(np.concatenate, zip(*tracks, strict=True)))

    def _tracks(self, node: np.ndarray, sequence: np.ndarray) -> np.ndarray:
        return self.group_of[node] * self.sequences + sequence


def require_few_groups(groups: int, nodes: int) -> None:
    if groups * nodes > MOST_GROUP_ENTRIES:
        raise InputError(
            f"The {nodes:,} nodes have {groups:,} different sets of windows, and the two may "
            f"multiply to {MOST_GROUP_ENTRIES:,} at most. Round the windows so that more nodes "
            "share theirs, or keep fewer nodes."
        )
