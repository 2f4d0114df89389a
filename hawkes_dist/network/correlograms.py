"""A target's rate around its source's events, as counted and as fitted."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from hawkes_dist.cluster.group import Shards
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.spans import sort_keys
from hawkes_dist.network.blocks import NodePairs
from hawkes_dist.network.delays import Delays

_BINS = 30  # on each side
_REACH = 6.0  # median delays


class Correlogram(NamedTuple):
    edges: np.ndarray  # lags, from before the source's event to after
    rates: np.ndarray  # of the target in each bin, within the sequence
    response: np.ndarray  # the fitted edge's mean in each bin after the event


def correlograms(
    shards: Shards, pairs: NodePairs, responses: np.ndarray, delays: Delays, sources: np.ndarray
) -> list[Correlogram]:
    """The few pairs of events that lie on two shards are not counted."""
    widths = _REACH * delays.quantile(np.abs(responses), 0.5) / _BINS
    if delays.step:  # whole ticks, or the bins would hold unequal numbers of them
        widths = np.ceil(widths / delays.step) * delays.step
    after = np.outer(widths, np.arange(_BINS + 1)) + delays.step / 2
    edges = np.c_[-after[:, ::-1], after]
    counts = np.sum(shards.on_shards(partial(_counts, pairs, edges), [None] * shards.size), axis=0)
    found = []
    for n, source in enumerate(pairs.source):
        masses = delays[:].mass(after[n, :, None]) @ (responses[n] * delays.is_local)
        rates = np.delete(counts[n], _BINS) / (sources[source] * widths[n])  # without the ties
        lags = widths[n] * np.arange(-_BINS, _BINS + 1)
        found.append(Correlogram(lags, rates, np.diff(masses) / widths[n]))
    return found


def _counts(pairs: NodePairs, edges: np.ndarray, shard: Shard, _: None) -> np.ndarray:
    keys, found = sort_keys(shard.sequence_of_each(), shard.time), np.zeros(edges.shape)
    for n, (target, source) in enumerate(zip(*pairs, strict=True)):
        targets, sources = keys[shard.node == target], keys[shard.node == source]
        for m, lag in enumerate(edges[n]):
            side = "right" if m > _BINS else "left"
            found[n, m] = np.searchsorted(targets, sources + 1j * lag, side).sum()  # type: ignore[call-overload]
    return np.diff(found, axis=1)
