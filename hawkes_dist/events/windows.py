"""The windows that a user gave, while events are being read."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hawkes_dist.errors import InputError, listing, warn
from hawkes_dist.events.labels import plain, positions
from hawkes_dist.events.observation import Observation
from hawkes_dist.events.spans import Spans
from hawkes_dist.events.window_rows import WindowRows


@dataclass(frozen=True)
class Windows:
    """NaN stands where no edge was given, and the first or last event will be it."""

    sequences: list[Any] | None
    starts: np.ndarray
    ends: np.ndarray
    renumbered: np.ndarray  # for each sequence that has rows, its place in `sequences`
    condition_on: str | None = None
    observation: Observation | None = None  # from a table. Its windows may have no limits.

    @classmethod
    def given(
        cls,
        labels: list[Any] | None,
        start: Any,
        end: Any,
        convert: Callable[[str, Sequence[Any]], np.ndarray],
        condition_on: str | None,
        rows: WindowRows | None,
        nodes: list[Any],
    ) -> Windows:
        """Edges are one time, a mapping from label to time, or an array in the labels' order."""
        edges = {
            name: _by_label(name, edge, labels) for name, edge in (("start", start), ("end", end))
        }
        sequences = labels
        named = {name: list(edge) for name, edge in edges.items() if isinstance(edge, Mapping)}
        if rows and rows.sequence_labels:
            named["windows"] = rows.sequence_labels
        for name, own in named.items():
            if sequences is None:
                raise InputError(f"{name} is given by sequence. Name the sequences with sequence=.")
            unseen = [
                label for label, s in zip(own, positions(own, sequences), strict=True) if s < 0
            ]
            sequences = [*sequences, *map(plain, unseen)]
            if unseen and name == "windows":
                warn(
                    "windows names sequences that have no events, and each counts as observed and "
                    f"empty: {listing(unseen)}. If they are misspelt, or their events were left "
                    "out, correct those rows, since empty time makes the rest look excited."
                )
        if sequences is not None and len({type(label) for label in sequences}) == 1:
            sequences = sorted(sequences)
        times = np.full((2, len(sequences or [0])), np.nan)
        for row, (name, edge) in zip(times, edges.items(), strict=True):
            if isinstance(edge, Mapping):
                row[positions(list(edge), sequences or [])] = convert(name, list(edge.values()))
            elif edge is not None:
                row[:] = convert(name, [edge])
        if (times[0] > times[1]).any():
            raise InputError("A window's start is after its end. Swap or correct them.")
        unchanged = sequences is None or labels is None or sequences == labels
        renumbered = (
            np.arange(times.shape[1], dtype=np.int32)
            if unchanged
            else positions(labels or [], sequences or [])
        )
        found = cls(sequences, times[0], times[1], renumbered, condition_on)
        return found._with(rows.observation(sequences, nodes, convert)) if rows else found

    def _with(self, observation: Observation) -> Windows:
        """A sequence runs from the start of its first window to the end of its last."""
        starts, ends = observation.windows.extent(len(self.starts))
        starts = np.fmax(self.starts, np.where(np.isfinite(starts), starts, np.nan))
        ends = np.fmin(self.ends, np.where(np.isfinite(ends), ends, np.nan))
        return replace(self, starts=starts, ends=ends, observation=observation)

    def outside(
        self, time: np.ndarray, node: np.ndarray, sequence: np.ndarray | None
    ) -> np.ndarray:
        """Which rows are left out."""
        which = np.zeros(len(time), np.int32) if sequence is None else sequence
        unobserved = time < self.starts[which]
        if self.observation is not None:
            unobserved |= ~self.observation.holds(time, node, which)
        return (unobserved & (self.condition_on != "earlier")) | (time > self.ends[which])

    def on_nodes(self, kept: np.ndarray) -> Windows:
        places = np.where(kept, np.cumsum(kept) - 1, -1)
        own = self.observation and self.observation.on_nodes(places, int(kept.sum()))
        return replace(self, observation=own)

    def closed(self, sizes: np.ndarray, firsts: np.ndarray, lasts: np.ndarray) -> dict[str, Any]:
        """Fields of `EventMetadata`, given each sequence's size and its first and last time.

        A sequence with no events counts only if both its edges were given.
        """
        opens, closes = (np.where(sizes > 0, times, np.nan) for times in (firsts, lasts))
        # A sequence with no edges of its own takes in its nodes' windows.
        for windows in self.observation.groups[1:] if self.observation else []:
            low, high = windows.extent(len(sizes))
            opens = np.fmin(opens, np.where(np.isfinite(low), low, np.nan))
            closes = np.fmax(closes, np.where(np.isfinite(high), high, np.nan))
        starts = np.where(np.isnan(self.starts), opens, self.starts)
        ends = np.where(np.isnan(self.ends), closes, self.ends)
        ends = np.where(ends < starts, starts, ends)  # where all of a sequence is history
        if self.condition_on == "first":  # with no first event there is nothing to go on from
            starts = np.where(sizes > 0, firsts, np.nan)
        kept = np.flatnonzero(~np.isnan(starts + ends))
        labels = self.sequences and [self.sequences[s] for s in kept]
        offsets = np.r_[0, np.cumsum(sizes[kept])]
        default_edges = np.isnan([self.starts, self.ends]) & [starts == firsts, ends == lasts]
        default_edges = default_edges[:, kept]
        default_edges[0] &= self.condition_on != "first"
        return {
            "condition_on": self.condition_on,
            "sequences": labels,
            "starts": starts[kept],
            "ends": ends[kept],
            "_windows": self._gapped(~np.isnan(starts + ends), starts[kept], ends[kept]),
            "_offsets": offsets,
            "_default_edges": float(default_edges.sum() / max(len(kept), 1)),
        }

    def _gapped(self, kept: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Observation | None:
        """None where `starts` and `ends` say it all."""
        if self.observation is None:
            return None
        found = self.observation.of_kept_sequences(kept).changed(lambda w: w.clipped(starts, ends))
        is_plain = not found.differs_by_node and found.windows.equals(Spans.one_each(starts, ends))
        return None if is_plain else found


def _by_label(name: str, edge: Any, labels: list[Any] | None) -> Any:
    if isinstance(edge, Mapping) or np.ndim(edge) == 0:
        return edge[()] if isinstance(edge, np.ndarray) else edge
    if len(edge) == len(labels or [0]):
        return dict(zip(labels, edge, strict=True)) if labels else next(iter(edge))
    if labels and set(labels) <= set(range(len(edge))):
        return dict(enumerate(edge))
    raise InputError(
        f"{name} has {len(edge)} values for {len(labels or [0])} sequences. Give one for each, "
        "or a mapping from sequence label to time."
    )
