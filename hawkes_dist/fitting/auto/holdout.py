"""The part of the training events on which trials are fitted. It is cut out on the workers."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hawkes_dist.cluster.session import Session
from hawkes_dist.events.metadata import EventMetadata, metadata_of
from hawkes_dist.events.statistics import EventStats

MANY_SEQUENCES = 50  # from which a fifth of them is a fair sample of the rest
_HELD_OUT = 0.2
_OTHER_CUTS = 0.65, 0.9, 0.5, 0.97, 0.3, 0.1  # for events that crowd one end of their window
_FEWEST = 100  # events, of which any are held out


@dataclass(frozen=True)
class Holdout:
    ends: np.ndarray | None  # for `Session.restrict`; None if nothing is held out
    events: EventMetadata  # with the shorter windows
    stats: EventStats

    @property
    def is_by_time(self) -> bool:
        return self.ends is not None and not np.isnan(self.ends).any()

    @classmethod
    def of(cls, session: Session, events: EventMetadata, whole: EventStats) -> Holdout:
        """A fifth of many sequences, or else the end of each window."""
        for ends in _cuts(events) if whole.events >= _FEWEST else []:
            part = replace(metadata_of(events), ends=np.where(np.isnan(ends), events.starts, ends))
            if not np.any(part.ends > part.starts):
                continue
            session.restrict(ends)
            stats = session.stats(part)
            if _HELD_OUT / 2 <= 1 - stats.events / whole.events <= 2.5 * _HELD_OUT:
                return cls(ends, part, stats)
        session.restrict(None)
        return cls(None, events, whole)


def _cuts(events: EventMetadata) -> list[np.ndarray]:
    starts, ends = events.starts, events.ends
    cuts = [starts + share * (ends - starts) for share in (1 - _HELD_OUT, *_OTHER_CUTS)]
    if len(starts) < MANY_SEQUENCES:
        return cuts
    drawn = np.random.default_rng(1).permutation(len(starts)) < _HELD_OUT * len(starts)
    return [np.where(drawn, np.nan, ends), *cuts]
