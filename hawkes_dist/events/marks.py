"""The marks that some events have, as a table that stays small however many the events are."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_EXACT = 4096  # distinct marks
_DROPPED_BITS = 40  # beyond that, marks that agree in their first 12 bits become their mean


class MarkTable(NamedTuple):
    values: np.ndarray  # rising
    counts: np.ndarray

    @classmethod
    def of(cls, marks: np.ndarray, counts: np.ndarray | None = None) -> MarkTable:
        counts = np.ones(len(marks)) if counts is None else counts
        values, group = np.unique(marks, return_inverse=True)
        if len(values) > _EXACT:
            group = np.unique(marks.view(np.int64) >> _DROPPED_BITS, return_inverse=True)[1]
            values = np.bincount(group, marks * counts) / np.bincount(group, counts)
        order = np.argsort(values)
        return cls(values[order], np.bincount(group, counts, len(values))[order])

    @classmethod
    def merged(cls, parts: list[MarkTable]) -> MarkTable:
        nothing = cls(np.zeros(0), np.zeros(0))
        return cls.of(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def drawn(self, random: np.random.Generator, size: int) -> np.ndarray:
        reached = np.cumsum(self.counts)
        return self.values[
            np.searchsorted(reached[:-1], random.random(size) * reached[-1], "right")
        ]
