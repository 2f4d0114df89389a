"""What the analyses' functions and their commands both take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from hawkes_dist.options.declaration import option


@dataclass(frozen=True, kw_only=True)
class AnalysisOptions:
    horizon: float | None = option(None, "How far past the window's end to look, in time units.")
    sequence: Any = option(None, "The label of the sequence that is meant, among several.")
    level: float = option(0.95, "The probability that an interval holds.")
    seed: int = option(0, "The seed of the random draws.")
    end: float | None = option(None, "Simulate from time 0 to this time.")
    events: int | None = option(None, "Simulate this many events, in place of giving an end.")
    max_events: int | None = option(
        None, "Give up beyond this many events. For an explosive model it is 10 million by default."
    )
