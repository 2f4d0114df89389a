"""Times as they were read, before an origin is subtracted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.events.clock import Clock
from hawkes_dist.options.units import SECOND

AGAINST, UNSURE = "against", "unsure"  # signs that rule out a fault, and that rule out its repair


class Fault(NamedTuple):
    """Something that may be wrong with a whole column, and the notes on it. See `repairs`."""

    least_signs: int
    if_repaired: str
    if_not: str
    period: int = 0  # in seconds, if the repair carries times over the end of one


class Repair(NamedTuple):
    fault: Fault
    signs: set[str]
    times: Instants | None = None  # None where they would be the same


@dataclass(frozen=True)
class Instants:
    """Dates are `whole` seconds since 1970 and `part` nanoseconds. Numbers are `whole` + `part`."""

    whole: np.ndarray | None  # int64; None for numbers that float64 holds as they are
    part: np.ndarray  # float64
    valid: np.ndarray
    zoned: np.ndarray | None = None  # dates only: which are in UTC, and not wall-clock time
    repair: Repair | None = None

    @property
    def dated(self) -> bool:
        return self.zoned is not None

    @property
    def repaired(self) -> Instants:
        return (self.repair and self.repair.times) or self

    def where(self, rows: np.ndarray, other: Instants) -> Instants:
        """Dates, with the other's in some rows."""
        names = "whole", "part", "valid", "zoned"
        return Instants(*(np.where(rows, getattr(other, n), getattr(self, n)) for n in names))

    def in_zone(self, timezone: str | None) -> Instants:
        """Wall-clock times as UTC. A repeated hour is its first, and a skipped time the change."""
        if timezone is None or self.zoned is None or self.whole is None or self.zoned.all():
            return self
        wall = pa.array(self.whole * self.valid, pa.timestamp("s"))
        moment = pc.assume_timezone(wall, timezone, ambiguous="earliest", nonexistent="latest")
        whole = np.where(self.zoned, self.whole, moment.cast(pa.int64()).to_numpy())
        if (repair := self.repair) and repair.times:
            repair = repair._replace(times=repair.times.in_zone(timezone))
        return replace(self, whole=whole, zoned=np.ones(len(whole), bool), repair=repair)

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
