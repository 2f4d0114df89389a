"""A level for each sequence, which multiplies all its base rates.

Without it, a sequence that is busier than the rest looks as if its events excited each other.

The levels ℓ have a gamma prior with a mean of 1 and the shape a, whose density in log ℓ adds
a·(ℓ - log ℓ - 1) to the loss. A sequence with n background events, where a level of 1 expects E,
then gets ℓ = (n + a) / (E + a). So a short one stays near 1, and a new one gets 1.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hawkes_dist.components.baseline.background import Attribution, by_sequence
from hawkes_dist.components.component import Inverse, Point, Shrunk, Smoothing
from hawkes_dist.components.iterate import Arrays, Iterate
from hawkes_dist.components.named import Named
from hawkes_dist.errors import InputError
from hawkes_dist.events.labels import label_column, positions
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.model.fields import checked
from hawkes_dist.scan.backend import Parameters

_FIRST_SHAPE = 1.0  # loose, so that the first fit does not take unequal levels for slow excitation
_SHAPES = np.geomspace(0.05, 1e4, 120)  # from levels that span decades to ones within 1% of 1


class SequenceLevels(Named, Shrunk):
    """Its array has each log ℓ, and `level_shape` has a."""

    name = "sequence_levels"
    other_arrays = ("level_shape",)
    scales_sequences = True

    def __init__(self, events: EventMetadata, warm_table: pa.Table | None) -> None:
        if len(events.sequences or []) < 2:
            raise InputError(
                "sequence_levels needs several sequences to fit, and there is one. Name their "
                "column with sequence=, hold out by time and not by sequence, or leave out "
                "components."
            )
        instant = (events.starts == events.ends) & (np.diff(events._offsets) > 0)
        self._instants = instant.sum() * bool(events._default_edges or not events.condition_on)
        self._labels = label_column(events.sequences or [])
        self._first = (
            np.ones(len(events.starts)) if warm_table is None else _levels_of(events, warm_table)
        )

    def check(self, stats: EventStats) -> None:
        """An event in no time at all has no level at which its likelihood stops rising."""
        if self._instants:
            raise InputError(
                "sequence_levels compares each sequence's events with the time that it was "
                f"observed, and {self._instants:,} have a window of no length. By default a window "
                "runs from the first event to the last: give the true ones with start= and end=."
            )

    def initial(self, x: Iterate, warm: Parameters | None) -> Arrays:
        return {self.name: np.log(self._first + 1e-9), "level_shape": np.array([_FIRST_SHAPE])}

    def apply(self, x: Iterate, at: Parameters) -> Parameters:
        return _with_levels(at, np.exp(x[self.name]))

    def penalty(self, x: Iterate, at: Parameters) -> float:
        return float(x["level_shape"][0] * np.sum(np.expm1(x[self.name]) - x[self.name]))

    def gradient(self, point: Point) -> np.ndarray:
        levels, shape, seen, expected, _ = point.once(_Counts.of)
        return expected - seen + shape * (levels - 1)

    def preconditioner(self, point: Point) -> Inverse:
        counts = point.once(_Counts.of)
        return lambda vector: vector / (counts.information + counts.shape * counts.levels)

    def em_step(self, point: Point) -> Arrays:
        levels, shape, seen, expected, _ = point.once(_Counts.of)
        return {self.name: np.log((seen + shape) / (expected / levels + shape))}

    def calibrated(self, x: Iterate, evaluate: Callable[[Iterate], Point]) -> Arrays:
        counts = _Counts.of(evaluate(x))
        shape = max(_SHAPES, key=counts.marginal_gain)
        events, exposure = counts.as_if_known()
        levels = (events + shape) / (exposure + shape)
        return {self.name: np.log(levels), "level_shape": np.array([shape])}

    def smoothings(self, point: Point) -> list[Smoothing]:
        counts = point.once(_Counts.of)
        ratio = counts.information / (counts.shape * counts.levels)  # of the data's to the prior's
        parameters, cost = float(np.sum(ratio / (1 + ratio))), float(np.log1p(ratio).sum() / 2)
        return [Smoothing(counts.shape**-0.5, counts.marginal_gain(counts.shape), parameters, cost)]

    def table(self, point: Point) -> pa.Table:
        """With 95% intervals, from the gamma distribution that has the posterior's moments."""
        from scipy.special import gammaincinv

        counts = point.once(_Counts.of)
        mean, variance = counts.posterior_moments()
        lower, upper = (
            gammaincinv(mean**2 / variance, q) * variance / mean for q in (0.025, 0.975)
        )
        return pa.table(
            {"sequence": self._labels, "level": counts.levels, "lower": lower, "upper": upper}
        )

    @staticmethod
    def on_events(table: pa.Table, at: Parameters, events: EventMetadata) -> Parameters:
        return _with_levels(at, _levels_of(events, table))

    @staticmethod
    def describe(table: pa.Table) -> str:
        low, high = np.quantile(table["level"].to_numpy(), [0.05, 0.95])
        return f"{low:.2g} to {high:.2g} times the base rates, in nine tenths of the sequences"


class _Counts(NamedTuple):
    """Each sequence's background events at a point."""

    levels: np.ndarray
    shape: float
    seen: np.ndarray  # as a pass attributes them
    expected: np.ndarray
    information: np.ndarray  # about log ℓ: `expected`, or less where attribution is in doubt

    @classmethod
    def of(cls, point: Point) -> _Counts:
        seen, expected = by_sequence(point)
        levels, shape = np.exp(point.x[SequenceLevels.name]), float(point.x["level_shape"][0])
        return cls(levels, shape, seen, expected, point.once(Attribution.of).certainty * expected)

    def as_if_known(self) -> tuple[np.ndarray, np.ndarray]:
        """The n and E of Poisson counts that have the likelihood's slope and curvature in log ℓ."""
        events = np.maximum(self.information + self.seen - self.expected, 0)
        return events, self.information / self.levels

    def marginal_gain(self, shape: float) -> float:
        """Over levels that are all 1. With ℓ integrated out, each count is negative binomial."""
        from scipy.special import gammaln

        events, exposure = self.as_if_known()
        of_counts = gammaln(shape + events) - gammaln(shape) - events * np.log(shape)
        return float(np.sum(of_counts - (shape + events) * np.log1p(exposure / shape) + exposure))

    def posterior_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each level's mean and variance. A few sequences say little about the prior's width, so
        this averages over it, with a flat prior on its standard deviation."""
        gains = np.array([self.marginal_gain(shape) for shape in _SHAPES])
        weights = np.exp(gains - gains.max()) / np.sqrt(_SHAPES)
        (events, exposure), (mean, square) = self.as_if_known(), np.zeros((2, len(self.levels)))
        for shape, weight in zip(_SHAPES, weights / weights.sum(), strict=True):
            level = (events + shape) / (exposure + shape)
            mean += weight * level
            square += weight * (level**2 + level / (exposure + shape))
        return mean, square - mean**2


def _with_levels(at: Parameters, levels: np.ndarray) -> Parameters:
    assert at.shapes is not None
    return replace(at, shapes=at.shapes.times_by_sequence(levels))


def _levels_of(events: EventMetadata, table: pa.Table) -> np.ndarray:
    """By label."""
    if events.sequences is None:
        return np.ones(1)
    known = checked("The levels of the sequences", table["level"].to_numpy(), 1, "(sequences,)")
    labels = table["sequence"].to_pylist()
    alike = positions(events.sequences, labels, events._sequence_spellings)
    exact = {label: place for place, label in enumerate(labels)}  # "a" and "a " may both be there
    places = np.array([exact.get(*pair) for pair in zip(events.sequences, alike, strict=True)])
    return np.where(places >= 0, known[places], 1.0)
