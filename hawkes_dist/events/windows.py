"""Each sequence's observation window."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hawkes_dist.errors import InputError
from hawkes_dist.events.labels import plain, positions


@dataclass(frozen=True)
class Windows:
    """NaN stands where no edge was given, and the first or last event will be it."""

    sequences: list[Any] | None
    starts: np.ndarray
    ends: np.ndarray
    renumbered: np.ndarray  # for each sequence that has rows, its place in `sequences`
    condition_on: str | None = None

    @classmethod
    def given(
        cls,
        labels: list[Any] | None,
        start: Any,
        end: Any,
        convert: Callable[[str, Sequence[Any]], np.ndarray],
        condition_on: str | None = None,
    ) -> Windows:
        """Edges are one time, a mapping from label to time, or an array in the labels' order."""
        edges = {
            name: _by_label(name, edge, labels) for name, edge in (("start", start), ("end", end))
        }
        sequences = labels
        for name, edge in edges.items():
            if isinstance(edge, Mapping):
                if sequences is None:
                    raise InputError(
                        f"{name} is given by sequence. Name the sequences with sequence=."
                    )
                unseen = np.array(list(edge), object)[positions(list(edge), sequences) < 0]
                sequences = [*sequences, *map(plain, unseen)]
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
        return cls(sequences, times[0], times[1], renumbered, condition_on)

    def outside(self, time: np.ndarray, sequence: np.ndarray | None) -> np.ndarray:
        which = 0 if sequence is None else sequence
        early = (time < self.starts[which]) & (self.condition_on != "earlier")
        return early | (time > self.ends[which])

    def closed(self, sizes: np.ndarray, firsts: np.ndarray, lasts: np.ndarray) -> dict[str, Any]:
        """Fields of `EventMetadata`, given each sequence's size and its first and last time.

        A sequence with no events counts only if both its edges were given.
        """
        starts = np.where(np.isnan(self.starts) & (sizes > 0), firsts, self.starts)
        ends = np.where(np.isnan(self.ends) & (sizes > 0), lasts, self.ends)
        ends = np.where(ends < starts, starts, ends)  # where all of a sequence is history
        if self.condition_on == "first":  # with no first event there is nothing to go on from
            starts = np.where(sizes > 0, firsts, np.nan)
        kept = np.flatnonzero(~np.isnan(starts + ends))
        labels = self.sequences and [self.sequences[s] for s in kept]
        offsets = np.r_[0, np.cumsum(sizes[kept])]
        default_edges = np.isnan([self.starts[kept], self.ends[kept]])
        default_edges[0] &= self.condition_on != "first"
        return {
            "condition_on": self.condition_on,
            "sequences": labels,
            "starts": starts[kept],
            "ends": ends[kept],
            "_offsets": offsets,
            "_default_edges": float(default_edges.sum() / max(len(kept), 1)),
        }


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
