"""Where the base rates step, given a fitted model.

A kernel may already have taken a step for excitation, and would hide it from a search of the
model's residuals. So the search is over the size of the excitation too. Each *variant* keeps a part
e of the model's excitation, and gives the other events to base rates b. At the level c, a stretch
of time then has the log-likelihood

    Σ log(c·b + e) - c·∫b - ∫e,

which needs only a histogram of e / b. `optimize.partition` finds every variant's best cuts, for all
nodes together and for the busiest apart.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.replay import Batch, replayed
from hawkes_dist.cluster.group import first_rows
from hawkes_dist.cluster.session import Session
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.model.baselines.cells_by_node import observed_cells
from hawkes_dist.model.baselines.piecewise import Piecewise
from hawkes_dist.model.baselines.product import ProductLayout
from hawkes_dist.model.baselines.product_rates import ProductRates
from hawkes_dist.model.baselines.steps import Steps
from hawkes_dist.model.model import Model
from hawkes_dist.optimize import partition

MOST_CUTS = 300
_LEVELS = np.exp(np.arange(-25, 38) * 0.2)  # from under a trend's floor to a burst of 1,600 times
_RATIO_STEP = 0.5  # of the histogram of log(e / b), whose first bin stands for no excitation
_RATIOS = np.r_[0, np.exp(np.arange(-7, 9, _RATIO_STEP))]
_LANDMARKS = 700  # events at which a cut may lie, and just after each of which one may
_EVEN_PLACES = 200
_NODES_APART = 8  # the busiest. The rest are searched together.
_LEAST_BACKGROUND = 0.02  # of a node's events


def price_of_cut(stats: EventStats) -> float:
    """BIC's, for a place and a level. Events that come in batches make chance gains larger."""
    return stats.dispersion * math.log(max(stats.events, 100))


class Proposal(NamedTuple):
    cuts: np.ndarray
    total: float  # about the log L that they would give, less their price


class _Variant(NamedTuple):
    counts: np.ndarray  # [bin, set of nodes, ratio]
    expected: np.ndarray  # ∫b: [bin, set of nodes]
    log_likelihood: float  # at a level of 1

    def curves(self, bins: slice) -> np.ndarray:
        """What each level adds to that: [bin, set of nodes, level]."""
        in_logs = np.log((_LEVELS + _RATIOS[:, None]) / (1 + _RATIOS[:, None]))
        return self.counts[bins] @ in_logs - self.expected[bins, :, None] * (_LEVELS - 1)


class ChangePoints:
    def __init__(self, session: Session, events: EventMetadata, stats: EventStats) -> None:
        self._session, self._events, self._totals = session, events, stats.totals
        self.price = price_of_cut(stats)
        rank = np.argsort(np.argsort(-stats.totals, kind="stable"))
        self._set_of = np.minimum(rank, _NODES_APART)
        session.restrict(None)
        task = partial(_landmarks, max(len(events) // _LANDMARKS, 2), stats.resolution or 0.0)
        found = session.run(lambda group: group.on_shards(task, first_rows(group)))
        first, last = events._span
        even = [] if stats.resolution else [np.linspace(first, last, _EVEN_PLACES)]
        places = np.unique(np.concatenate([*found, *even]))
        self._places = places[(first < places) & (places < last)]

    def best(self, model: Model, flat: list[int], is_excited: bool) -> Proposal:
        """Without the factors of the baseline whose numbers are in `flat`."""
        if not len(self._places):
            return Proposal(self._places, -math.inf)
        self._session.restrict(None)
        kernels = len(model.gamma)
        # A slow kernel is the likeliest to stand for a step.
        parts = {
            kernels // 2: [1.0, 0.5],
            kernels - 1: [1.0, 0.5],
            kernels: [1.0, 0.7, 0.4, 0.2, 0.0],
        }
        parts = (
            {kept: scales for kept, scales in parts.items() if kept} if is_excited else {0: [0.0]}
        )
        variants = [
            variant
            for kept, scales in parts.items()
            for variant in self._variants(_with_fastest(model, kept), flat, np.array(scales))
        ]
        return self._best_of(variants)

    def _variants(self, model: Model, flat: list[int], scales: np.ndarray) -> Iterator[_Variant]:
        analysis = Analysis(model, self._events, self._session)
        aligned, observation = analysis.aligned, analysis.aligned.observation
        shape = _shape_of(aligned, flat, self._events._beginnings)
        exposure = analysis.summed(aligned.exposure)
        children = np.outer(scales, aligned.groups.children(aligned.at, exposure).sum(axis=0))
        background = np.maximum(self._totals - children, _LEAST_BACKGROUND * self._totals + 0.1)
        rates = background / shape.exposure(observation)[:, 0]
        task = partial(_histograms, shape, rates, scales, Piecewise(self._places), self._set_of)
        counts, log_sums = (np.sum(each, 0) for each in zip(*replayed(analysis, task), strict=True))
        factors = [Steps(Piecewise(self._places)), *shape.layout.factors]
        cells = observed_cells(replace(shape.layout, factors=factors), observation)
        tables = [np.ones((1, len(self._places) + 1)), *shape.tables]
        for n in range(len(scales)):
            expected = [
                cells.expected(tables, rates[n] * (self._set_of == own))[1][0][0]
                for own in range(self._set_of.max() + 1)
            ]
            value = log_sums[n] - background[n].sum() - children[n].sum()
            yield _Variant(counts[n], np.column_stack(expected), value)

    def _best_of(self, variants: list[_Variant]) -> Proposal:
        """Each variant has a row for all nodes together, and then one for each set of them."""
        sets = self._set_of.max() + 1

        def with_sum(curves: np.ndarray) -> np.ndarray:
            return np.concatenate([curves.sum(1, keepdims=True), curves], 1) if sets > 1 else curves

        def curves() -> Iterator[np.ndarray]:
            for first in range(0, len(self._places) + 1, 128):
                some = slice(first, first + 128)
                yield from np.concatenate([with_sum(each.curves(some)) for each in variants], 1)

        rows = 1 + sets * (sets > 1)
        prices = self.price + math.log(sets) * (np.arange(rows) > 0)
        totals, began = partition.best_cuts(curves(), np.tile(prices, len(variants)))
        totals = totals.reshape(len(variants), rows)
        # Each set's own level would gain about a half by chance.
        apart = totals[:, 1:].sum(axis=1) - sets if sets > 1 else totals[:, 0] - 1
        totals = np.c_[totals[:, 0], apart] + [[each.log_likelihood] for each in variants]
        best, is_apart = np.unravel_index(totals.argmax(), totals.shape)
        own, chosen = (
            with_sum(variants[best].curves(slice(None))),
            range(1, rows) if is_apart else [0],
        )
        cuts = [
            partition.pruned(
                own[:, row],
                partition.cuts_of(began[:, best * rows + row]),
                prices[row],
                MOST_CUTS // len(chosen),
            )
            for row in chosen
        ]
        return Proposal(self._places[np.unique(np.concatenate(cuts)) - 1], float(totals.max()))


def _landmarks(stride: int, step: float, shard: Shard, first_row: int) -> np.ndarray:
    """A burst begins at an event, and ends about one of its own waits after one."""
    rows = np.arange(-first_row % stride, len(shard), stride)
    time = shard.time[rows]
    wait = np.abs(time - shard.time[np.maximum(rows - 2, 0)]) / 2
    return np.r_[time, time + (step * np.maximum(np.rint(wait / step), 1) if step else wait)]


def _with_fastest(model: Model, kernels: int) -> Model:
    """Without the other kernels' excitation."""
    if kernels == len(model.gamma):
        return model
    kept, weights = np.argsort(np.argsort(-model.gamma)) < kernels, model._weights()
    own, factors, fewer = kept[weights.edges.kernel], weights.factors, copy(model)
    if factors is not None:
        factors = factors._replace(sources=factors.sources * kept[:, None, None])
    fewer._alpha = replace(
        weights, edges=weights.edges.taken(own), values=weights.values[own], factors=factors
    )
    fewer._shares = None
    return fewer


def _shape_of(aligned: AlignedModel, flat: list[int], began: np.ndarray) -> ProductRates:
    """The base rates at a level of 1 on every node."""
    ones, base = np.ones((aligned.nodes, 1)), aligned.base
    if not isinstance(base, ProductRates):
        return ProductRates(ones, ProductLayout([], began), [])
    factors = [each for n, each in enumerate(base.layout.factors) if n not in flat]
    tables = [each for n, each in enumerate(base.tables) if n not in flat]
    return ProductRates(ones, replace(base.layout, factors=factors), tables)


def _histograms(
    shape: ProductRates,
    rates: np.ndarray,
    scales: np.ndarray,
    bins: Piecewise,
    set_of: np.ndarray,
    batches: Iterator[Batch],
) -> tuple[np.ndarray, np.ndarray]:
    """For each variant: the `counts` of a shard's scored events, and their Σ log(b + e)."""
    size = bins.size, set_of.max() + 1, len(_RATIOS)
    counts, log_sums = np.zeros((len(scales), *size), np.float32), np.zeros(len(scales))
    for batch in batches:
        shard, scored = batch.shard, batch.shard.scored()
        time, node, excitation = shard.time[scored], shard.node[scored], batch.excitation()[scored]
        unit = shape.at(time, node, shard.sequence_of_each()[scored])
        row = (Steps(bins).bins(time) * size[1] + set_of[node]) * size[2]
        for n, scale in enumerate(scales):
            base = unit * rates[n, node]
            steps = np.log(scale * excitation / base / _RATIOS[1] + 1e-300) / _RATIO_STEP
            place = row + np.rint(steps + 1).clip(0, size[2] - 1).astype(np.int64)
            counts[n] += np.bincount(place, minlength=math.prod(size)).reshape(size)
            log_sums[n] += np.log(base + scale * excitation).sum()
    return counts, log_sums
