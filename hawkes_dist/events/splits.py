"""Where events are split in two, for validation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from hawkes_dist.errors import InputError, one_of, probability
from hawkes_dist.events.metadata import EventMetadata, label_order


@dataclass(frozen=True)
class Split:
    """The first part is a `fraction` of each window, or of the sequences."""

    fraction: float
    by: str
    seed: int = 0

    def __post_init__(self) -> None:
        probability("fraction", self.fraction)
        one_of("by", self.by, ("time", "sequence"))

    def cuts(self, events: EventMetadata) -> np.ndarray:
        """Of a split by time. An event at its sequence's cut goes to the first part."""
        if events._windows is None:
            return events.starts + self.fraction * (events.ends - events.starts)
        # That share of the observed time, with all the windows laid end to end.
        windows, cuts = events._observation.windows, events.starts.copy()
        reached = np.r_[0, np.cumsum(windows.lengths)]
        present, firsts, sizes = np.unique(windows.sequence, return_index=True, return_counts=True)
        wanted = reached[firsts] + self.fraction * (reached[firsts + sizes] - reached[firsts])
        place = np.clip(np.searchsorted(reached, wanted) - 1, firsts, firsts + sizes - 1)
        cuts[present] = windows.starts[place] + wanted - reached[place]
        return cuts

    def chosen(self, events: EventMetadata) -> np.ndarray:
        """Whether each sequence goes to the first part of a split by sequence."""
        count = len(events.starts)
        drawn = np.random.default_rng(self.seed).permutation(count) < round(self.fraction * count)
        return drawn[np.argsort(label_order(events))]

    def refusal(self) -> InputError:
        return InputError(
            f"A split by {self.by} at {self.fraction} leaves one part with no events. "
            "Split otherwise."
        )


def of_part(
    events: EventMetadata, kept: np.ndarray, sizes: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> dict[str, Any]:
    """The metadata's fields for the `kept` sequences, given every sequence's size and window."""
    return {
        "sequences": events.sequences and [events.sequences[s] for s in np.flatnonzero(kept)],
        "starts": starts[kept],
        "ends": ends[kept],
        "_windows": events._windows and events._windows.of_kept_sequences(kept),
        "_began": events._beginnings[kept],
        "_offsets": np.r_[0, np.cumsum(sizes[kept])],
    }
