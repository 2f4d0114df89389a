"""Times as they were read, before an origin is subtracted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.events.clock import Clock
from hawkes_dist.options.units import SECOND


@dataclass(frozen=True)
class Instants:
    """Dates are `whole` seconds since 1970 and `part` nanoseconds. Numbers are `whole` + `part`."""

    whole: np.ndarray | None  # int64; None for numbers that float64 holds as they are
    part: np.ndarray  # float64
    valid: np.ndarray
    zoned: np.ndarray | None = None  # dates only: which are in UTC, and not wall-clock time

    @property
    def dated(self) -> bool:
        return self.zoned is not None

    def in_zone(self, timezone: str | None) -> Instants:
        """Wall-clock times as UTC. A repeated hour is its first, and a skipped time the change."""
        if timezone is None or self.zoned is None or self.whole is None or self.zoned.all():
            return self
        wall = pa.array(self.whole * self.valid, pa.timestamp("s"))
        moment = pc.assume_timezone(wall, timezone, ambiguous="earliest", nonexistent="latest")
        whole = np.where(self.zoned, self.whole, moment.cast(pa.int64()).to_numpy())
        return Instants(whole, self.part, self.valid, np.ones(len(whole), bool))

    def on(self, clock: Clock) -> np.ndarray:
        """Units since the clock's origin, which is subtracted in integers."""
        if self.whole is None:
            return self.part - clock.origin
        if not self.dated:
            return (self.whole - clock.origin) + self.part
        seconds, nanoseconds = divmod(clock.origin, SECOND)
        if clock.tick < SECOND:
            return (self.whole - seconds) * float(SECOND // clock.tick) + (
                self.part - nanoseconds
            ) / clock.tick
        return ((self.whole - seconds) + (self.part - nanoseconds) / SECOND) / (clock.tick / SECOND)

    def extent(self) -> tuple[int, int] | None:
        """The first and last valid time: in nanoseconds for dates, else the whole parts."""
        if self.whole is None or not self.valid.any():
            return None
        whole, part = self.whole[self.valid], self.part[self.valid]
        first, last = int(whole.min()), int(whole.max())
        if not self.dated:
            return first, last
        return first * SECOND + int(part[whole == first].min()), last * SECOND
