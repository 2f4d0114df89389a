"""What the analyses' functions and their commands both take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from hawkes_dist.options.declaration import option


@dataclass(frozen=True, kw_only=True)
class AnalysisOptions:
    horizon: Any = option(
        None, "How far past the window's end to look: in time units, as 7d, or inf for a cascade."
    )
    steps: int | None = option(None, "Cut the horizon into this many equal steps.")
    sequence: Any = option(None, "The label of the sequence that is meant, among several.")
    neighbours: Any = option(
        None, "Sequences that excite each other: a table of sequence and neighbour, or all."
    )
    level: float = option(0.95, "The probability that an interval holds.")
    seed: int = option(0, "The seed of the random draws.")
    end: Any = option(None, "Simulate to this time, from 0 or from the end of a history.")
    events: int | None = option(None, "Simulate this many events, in place of giving an end.")
    max_events: int | None = option(
        None, "Give up beyond this many events. For an explosive model it is 10 million by default."
    )
