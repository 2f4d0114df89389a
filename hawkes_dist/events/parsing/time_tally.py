"""What a column of times has been so far, under one way of reading it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from hawkes_dist.events.parsing.instants import AGAINST, UNSURE, Fault, Instants


@dataclass
class Tally:
    rows: int = 0
    unread: int = 0
    rises: int = 0  # from one row to the next
    falls: int = 0
    latest_row: int | None = None  # its time, in seconds
    first: int | None = None
    last: int | None = None
    zoned: bool = False
    wall: bool = False
    fractions: bool = False
    # The fault that the column may have, its signs, and the tally without it.
    fault: Fault | None = None
    signs: frozenset[str] = field(default_factory=frozenset)
    repaired: Tally | None = None

    def add(self, instants: Instants) -> None:
        if repair := instants.repair:
            self.fault, self.signs = repair.fault, self.signs | repair.signs
        if self.repaired or (repair and repair.times):
            self.repaired = replace(self.repaired or self)  # other tallies may share the earlier
            self.repaired._count(instants.repaired)
        self._count(instants)

    def _count(self, instants: Instants) -> None:
        self.rows += len(instants.valid)
        self.unread += int((~instants.valid).sum())
        if extent := instants.extent():
            self.fractions |= bool(instants.part.any())
            self.first = extent[0] if self.first is None else min(self.first, extent[0])
            self.last = extent[1] if self.last is None else max(self.last, extent[1])
        if extent and instants.whole is not None and instants.zoned is not None:
            self.zoned |= bool(instants.zoned[instants.valid].any())
            self.wall |= not instants.zoned[instants.valid].all()
            seconds = instants.whole[instants.valid]
            steps = np.diff(seconds, prepend=self.latest_row or seconds[0])
            self.rises += int((steps > 0).sum())
            self.falls += int((steps < 0).sum())
            self.latest_row = int(seconds[-1])

    @property
    def disorder(self) -> int:
        """The steps against the rows' own direction, be that oldest or newest first."""
        return min(self.rises, self.falls)

    @property
    def span(self) -> int:
        return (self.last or 0) - (self.first or 0)

    def verdict(self) -> tuple[Tally, list[str]]:
        """The tally to go by, which is the repaired one if that is tidier; and what to say."""
        signs, other = self.signs - {UNSURE}, self.repaired
        if self.fault is None or AGAINST in signs or len(signs) < self.fault.least_signs:
            return self, []
        if other is not None and UNSURE not in self.signs:
            if (
                other.unread < self.unread
                or other.span < self.span
                or other.disorder < self.disorder
            ):
                return other, [self.fault.if_repaired]
        return self, [self.fault.if_not]
