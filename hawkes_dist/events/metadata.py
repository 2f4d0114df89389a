"""Everything about a set of events but the events."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from hawkes_dist.events.clock import Clock
from hawkes_dist.events.labels import Spellings
from hawkes_dist.events.ledger import FAULTS
from hawkes_dist.events.observation import Observation
from hawkes_dist.events.spans import Spans


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EventMetadata:
    """Everything about a set of events but the events. It is small, however many they are."""

    nodes: list[Any]
    sequences: list[Any] | None  # None where there is one, with no label
    starts: np.ndarray
    ends: np.ndarray
    _offsets: np.ndarray  # sequence s is events _offsets[s]:_offsets[s + 1]
    _clock: Clock
    condition_on: str | None = None
    _windows: Observation | None = None  # if there is unobserved time between `starts` and `ends`
    _marked: bool = False
    _began: np.ndarray | None = None  # where sequences began before their windows, as in a split
    # The clock's step, if it was given, or was estimated before ties were moved apart.
    _resolution: float | None = None
    _least_gap: float | None = None  # then, the shortest gap that still means something
    _ties: str = "strict"  # or how they were moved apart
    _default_edges: float = 0.0  # of a window's two edges, how many are only its outermost events
    _doubts: tuple[tuple[str, str, str], ...] = ()  # `Finding`s that only the rows as read showed
    _node_spellings: Spellings = field(default_factory=dict)
    _sequence_spellings: Spellings = field(default_factory=dict)
    ledger: Mapping[str, int] = field(default_factory=dict)  # every record, by what became of it
    dropped: Mapping[str, int] = field(default_factory=dict)  # rows left out, by reason
    notes: Sequence[str] = ()  # what was guessed in reading

    def __len__(self) -> int:
        return int(self._offsets[-1])

    def __repr__(self) -> str:
        sequences = f" in {len(self.starts):,} sequences" if len(self.starts) > 1 else ""
        return f"<{len(self):,} events on {len(self.nodes):,} nodes{sequences}, {window_of(self)}>"

    @property
    def unit(self) -> str | None:
        return self._clock.unit

    @property
    def origin(self) -> datetime | int:
        """What a time of 0 stands for: a date, or a number subtracted to keep every digit."""
        return self._clock.zero

    @property
    def _beginnings(self) -> np.ndarray:
        """The times from which the sequences' ages count."""
        return self.starts if self._began is None else self._began

    @cached_property
    def _observation(self) -> Observation:
        """When each node was observed."""
        if self._windows is None:
            whole = Spans.one_each(self.starts, self.ends)
            return Observation.of(whole, len(self.nodes), len(self.starts))
        return self._windows.changed(lambda windows: windows.clipped(self.starts, self.ends))

    @property
    def _duration(self) -> float:
        """The time that the sequences were observed for."""
        return self._observation.windows.duration

    @property
    def _span(self) -> tuple[float, float]:
        """From the first window's start to the last one's end."""
        _, starts, ends = self._observation.windows
        return float(starts.min(initial=self.ends.max())), float(
            ends.max(initial=self.starts.min())
        )

    @property
    def dropped_rows(self) -> int:
        """Rows left out because their time or a label was empty or unreadable."""
        return sum(count for reason, count in self.dropped.items() if reason in FAULTS)


def metadata_of(events: EventMetadata) -> EventMetadata:
    """Without whatever a subclass adds, such as the events."""
    return EventMetadata(
        **{each.name: getattr(events, each.name) for each in fields(EventMetadata)}
    )


def with_nodes(events: EventMetadata, places: np.ndarray, labels: list[Any]) -> dict[str, Any]:
    """The fields for node p as `places[p]` among these labels, or left out where that is -1."""
    windows = events._windows and events._windows.on_nodes(places, len(labels))
    return {"nodes": labels, "_windows": windows}


def label_order(events: EventMetadata) -> np.ndarray:
    """The sequences in the order of a whole read. Workers keep the order of the files."""
    labels = events.sequences or [0]
    if len({type(label) for label in labels}) > 1:
        return np.arange(len(labels))
    return np.array(sorted(range(len(labels)), key=labels.__getitem__))


def window_of(events: EventMetadata) -> str:
    return " to ".join(map(events._clock.show, events._span))
