"""Where some sequences end, the state that each leaves there, and draws of what follows."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from hawkes_dist.analysis import alignment
from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.prediction.branching import Branching, Draws
from hawkes_dist.errors import whole_number
from hawkes_dist.events.shards import Shard

_ENTRIES_AT_ONCE = 2**22


class Future:
    def __init__(self, analysis: Analysis, horizon: float, sequence: Any, seed: int) -> None:
        self.analysis, model, events = analysis, analysis.model, analysis.events
        span = events.ends.min(), events.ends.max() + horizon
        self.aligned = aligned = AlignedModel(model, events, span)
        self.numbers = range(len(events.ends))
        if sequence is not None:
            number = analysis.sequence_number(sequence)
            self.numbers = range(number, number + 1)
        self.ends = events.ends[list(self.numbers)]
        ahead = aligned.basis.integrals(self.ends, self.ends + horizon)
        alignment.warn_of_unobserved(model, aligned.basis, ahead)
        random = np.random.default_rng(whole_number("seed", seed, least=0))
        self.branching = Branching(aligned.at, random, model._marks and model._marks.table)

    def all_decayed(self) -> np.ndarray:
        """`decayed`, summed over the sequences."""
        return self.analysis.summed(partial(_left_by_all, self.aligned, self.numbers))

    def each_decayed(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each sequence's number and `decayed`."""
        step = max(1, _ENTRIES_AT_ONCE // (len(self.aligned.at.gamma) * self.aligned.nodes))
        for first in range(0, len(self.numbers), step):
            some = self.numbers[first : first + step]
            found = np.zeros((len(some), len(self.aligned.at.gamma), self.aligned.nodes))
            for part in self.analysis.on_shards(partial(_left_by_each, self.aligned, some)):
                for number, decayed in part.items():
                    found[number - some.start] += decayed
            yield from zip(some, found, strict=True)

    def each_decayed_with_share(self, horizon: float) -> Iterator[tuple[int, np.ndarray, float]]:
        """With about the largest share of the coming events that the sequence can have: its share
        of the children that are owed, or of the background."""
        base, children, tiny = self.aligned.base, self.aligned.children, np.finfo(float).tiny
        reach = horizon if horizon < np.inf else 0.0
        windows = zip(self.ends, self.ends + reach, self.numbers, strict=True)
        peaks = np.array([base.peak(*window).sum() for window in windows]) + tiny
        owed, shares = children(self.all_decayed()).sum() + tiny, peaks / peaks.sum()
        for (number, left), share in zip(self.each_decayed(), shares, strict=True):
            yield number, left, min(1.0, max(share, children(left).sum() / owed))

    def counts_so_far(self) -> np.ndarray:
        """The sequences' events on each node."""
        return self.analysis.summed(partial(_counts, self.aligned.nodes, self.numbers))

    def continued(
        self, number: int, decayed: np.ndarray, horizon: float, runs: int, most: float
    ) -> Draws:
        """One sequence, which leaves `decayed`, so many times over. With no end to the horizon,
        only the descendants of its events."""
        start, branching = self.aligned.ends[number], self.branching
        founders = [branching.owed(decayed, start, runs, horizon)]
        if horizon < np.inf:
            founders.append(branching.immigrants(start, start + horizon, runs, most, number))
        return branching.descendants(Draws.joined(founders), start + horizon, most)[0]


def _left_by_all(aligned: AlignedModel, numbers: range, shard: Shard) -> np.ndarray:
    return aligned.left_at_ends(shard.in_sequences(numbers))


def _left_by_each(aligned: AlignedModel, numbers: range, shard: Shard) -> dict[int, np.ndarray]:
    own = shard.in_sequences(numbers)
    return {number: aligned.left_at_ends(own.in_sequence(number)) for number in own.sequences}


def _counts(nodes: int, numbers: range, shard: Shard) -> np.ndarray:
    return shard.in_sequences(numbers).totals(nodes)
