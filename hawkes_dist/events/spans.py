"""Sets of stretches of time, in any number of sequences."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Spans(NamedTuple):
    """Closed intervals. Those from `union` are in order of sequence and time, and do not meet."""

    sequence: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def one_each(cls, starts: np.ndarray, ends: np.ndarray) -> Spans:
        return cls(np.arange(len(starts)), starts, ends)

    @classmethod
    def always(cls, sequences: int) -> Spans:
        return cls.one_each(np.full(sequences, -np.inf), np.full(sequences, np.inf))

    @classmethod
    def union(cls, *parts: Spans) -> Spans:
        """Of any intervals, in any order."""
        return _covered_by(1, parts)

    def intersection(self, other: Spans) -> Spans:
        return _covered_by(2, (self, other))

    def complement(self, sequences: int) -> Spans:
        """The rest of all time. It shares their end points."""
        always = Spans.always(sequences)
        sequence = np.r_[always.sequence, self.sequence]
        starts, ends = np.r_[always.starts, self.ends], np.r_[always.ends, self.starts]
        rest = Spans(
            np.sort(sequence),
            starts[np.lexsort((starts, sequence))],
            ends[np.lexsort((ends, sequence))],
        )
        return rest.taken(rest.starts < rest.ends)

    def clipped(self, starts: np.ndarray, ends: np.ndarray) -> Spans:
        """To a window for each sequence."""
        inside = self._replace(
            starts=np.maximum(self.starts, starts[self.sequence]),
            ends=np.minimum(self.ends, ends[self.sequence]),
        )
        return inside.taken(inside.starts <= inside.ends)

    def taken(self, which: np.ndarray | slice) -> Spans:
        return Spans(*(column[which] for column in self))

    def in_sequences(self, first: int, stop: int) -> Spans:
        """Those of a run of sequences, which are then numbered from 0."""
        some = self.taken(slice(*np.searchsorted(self.sequence, [first, stop])))
        return some._replace(sequence=some.sequence - first)

    def renumbered(self, places: np.ndarray) -> Spans:
        """With sequence s as `places[s]`, or left out where that is -1."""
        moved = self._replace(sequence=places[self.sequence].astype(np.int64))
        return Spans.union(moved.taken(moved.sequence >= 0))

    @property
    def lengths(self) -> np.ndarray:
        return self.ends - self.starts

    @property
    def duration(self) -> float:
        return float(self.lengths.sum())

    def extent(self, sequences: int) -> tuple[np.ndarray, np.ndarray]:
        """Each sequence's first start and last end; or inf and -inf, where it has none."""
        starts, ends = np.full(sequences, np.inf), np.full(sequences, -np.inf)
        np.minimum.at(starts, self.sequence, self.starts)
        np.maximum.at(ends, self.sequence, self.ends)
        return starts, ends

    def following(self, time: np.ndarray, sequence: np.ndarray) -> np.ndarray:
        """For each time, the first interval of its sequence that has not ended by then; or -1."""
        place = np.searchsorted(sort_keys(self.sequence, self.ends), sort_keys(sequence, time))
        return np.where(np.r_[self.sequence, -1][place] == sequence, place, -1)

    def holding(self, time: np.ndarray, sequence: np.ndarray) -> np.ndarray:
        """For each time, the interval that it lies in; or -1."""
        place = self.following(time, sequence)
        return np.where(np.r_[self.starts, np.inf][place] <= time, place, -1)

    def equals(self, other: Spans) -> bool:
        return all(map(np.array_equal, self, other))


def sort_keys(sequence: np.ndarray, time: np.ndarray) -> np.ndarray:
    """NumPy orders complex numbers by their real parts and then their imaginary ones, and searches
    them far faster than records."""
    keys = np.empty(len(time), complex)
    keys.real, keys.imag = sequence, time
    return keys


def _covered_by(least: int, parts: tuple[Spans, ...]) -> Spans:
    """Where at least so many of the intervals overlap."""
    sequence, starts, ends = map(np.concatenate, zip(*parts, strict=True))
    sequence, time = np.tile(sequence, 2), np.r_[starts, ends]
    step = np.repeat([1, -1], len(starts))
    order = np.lexsort((-step, time, sequence))  # at one time, intervals open before any closes
    sequence, time, step = sequence[order], time[order], step[order]
    depth = np.cumsum(step)
    opens, closes = (step > 0) & (depth == least), (step < 0) & (depth == least - 1)
    return Spans(sequence[opens].astype(np.int64), time[opens], time[closes])
