"""What tests and plots need of residuals, added up batch by batch and then over the shards."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Protocol, Self

import numpy as np

from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.residual_replay import Residuals, with_residuals
from hawkes_dist.events.ties import tied

_KS_BINS = 2**22  # for all nodes together


class Tally(Protocol):
    def add(self, found: Residuals) -> None: ...

    def merge(self, other: Self) -> None: ...


def tallied(analysis: Analysis, *makers: Callable[[], Tally]) -> list[Any]:
    """One of each kind of tally, from one replay."""
    totals = [make() for make in makers]
    for parts in with_residuals(analysis, partial(_on_shard, makers)):
        for total, part in zip(totals, parts, strict=True):
            total.merge(part)
    return totals


def _on_shard(makers: Sequence[Callable[[], Tally]], batches: Iterator[Residuals]) -> list[Tally]:
    tallies = [make() for make in makers]
    for found in batches:
        for tally in tallies:
            tally.add(found)
    return tallies


class Ties:
    """By node: the tied events, and those of them that are tied with one of their own node."""

    def __init__(self, nodes: int) -> None:
        self.any, self.own = np.zeros((2, nodes))

    def add(self, found: Residuals) -> None:
        is_tied = tied(found.batch.shard.time, found.batch.shard.offsets)[found.rows]
        self.any += np.bincount(found.node[is_tied], minlength=len(self.any))
        self.own += np.bincount(found.node[is_tied & (found.values == 0)], minlength=len(self.own))

    def merge(self, other: Self) -> None:
        self.any += other.any
        self.own += other.own


class ExactKs:
    """Every residual, for each node's Kolmogorov-Smirnov statistic against Exp(1)."""

    def __init__(self, totals: np.ndarray) -> None:
        self._totals, self._nodes, self._values = totals, [np.zeros(0, np.int32)], [np.zeros(0)]

    def add(self, found: Residuals) -> None:
        self._nodes.append(found.node)
        self._values.append(found.values)

    def merge(self, other: Self) -> None:
        self._nodes += other._nodes
        self._values += other._values

    def statistics(self, fewest: int = 1) -> Iterator[float]:
        """Of the nodes that have so many events."""
        nodes, ends = np.concatenate(self._nodes), np.cumsum(self._totals)
        grouped = np.concatenate(self._values)[np.argsort(nodes, kind="stable")]
        for node in np.flatnonzero(self._totals >= fewest):
            own = grouped[ends[node] - self._totals[node] : ends[node]]
            gaps = -np.expm1(-np.sort(own)) - np.arange(len(own)) / len(own)
            yield max(gaps.max(), 1 / len(own) - gaps.min())


class BinnedKs:
    """As `ExactKs`, in fixed memory. It compares the distributions only at the edges of equally
    likely bins, so a statistic is too low by one bin's share at most.

    The test resolves 1/√n, so a node's bins are in proportion to √n.
    """

    def __init__(self, totals: np.ndarray) -> None:
        self._bins = np.ceil(_KS_BINS * np.sqrt(totals) / np.sqrt(totals).sum()).astype(np.int64)
        self._firsts = np.cumsum(self._bins) - self._bins
        self._counts = np.zeros(self._bins.sum(), np.uint32)  # small, as every worker sends them

    def add(self, found: Residuals) -> None:
        bins = self._bins[found.node]
        own = np.minimum((-np.expm1(-found.values) * bins).astype(np.int64), bins - 1)
        np.add.at(self._counts, self._firsts[found.node] + own, np.uint32(1))

    def merge(self, other: Self) -> None:
        self._counts += other._counts

    def statistics(self) -> Iterator[float]:
        for own in filter(len, np.split(self._counts, self._firsts[1:])):
            yield np.abs(np.cumsum(own) / own.sum() - np.arange(1, len(own) + 1) / len(own)).max()


class QqTally:
    """Residuals to three digits, for a Q-Q plot: of all nodes, and then of each of some."""

    # A positive float's leading bits rise with it, and these many split each octave in 512.
    _SHIFT = 43
    _RANGE = np.array([2.0**-20, 2.0**44]).view(np.int64) >> _SHIFT

    def __init__(self, nodes: Sequence[int]) -> None:
        self.nodes = nodes
        self.counts = np.zeros((1 + len(nodes), np.ptp(self._RANGE) + 1), np.int64)

    def add(self, found: Residuals) -> None:
        bins = np.clip(found.values.view(np.int64) >> self._SHIFT, *self._RANGE) - self._RANGE[0]
        groups = [
            bins,
            *(bins[slice(*np.searchsorted(found.node, [p, p + 1]))] for p in self.nodes),
        ]
        for counts, own in zip(self.counts, groups, strict=True):
            np.add.at(counts, own, 1)

    def merge(self, other: Self) -> None:
        self.counts += other.counts

    def largest(self, row: int, ranks: np.ndarray) -> np.ndarray:
        """The residuals of these ranks, where the largest has rank 1."""
        from_top = np.searchsorted(np.cumsum(self.counts[row, ::-1]), ranks)
        return ((self._RANGE[1] - from_top) << self._SHIFT).view(np.float64)
