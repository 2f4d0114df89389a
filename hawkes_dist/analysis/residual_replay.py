"""Residuals by time rescaling, a batch at a time.

A node's residual is its ∫λ since its last event, which may lie in an earlier batch or shard. So
each node's ∫λ since then, its *wait*, is carried along.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.analysis.analysis import Analysis, Result
from hawkes_dist.analysis.replay import Batch, Past, batches_of, pasts_of
from hawkes_dist.cluster.group import Shards
from hawkes_dist.events.shards import Shard


class Residuals(NamedTuple):
    """Of a batch's scored events, grouped by node."""

    batch: Batch
    rows: np.ndarray
    node: np.ndarray
    values: np.ndarray

    def column(self) -> pa.Array:
        """In the order of the events, and null where one is not scored."""
        values = np.zeros(len(self.batch.shard))
        values[self.rows] = self.values
        return pa.array(values, mask=~self.batch.shard.scored())


def with_residuals(
    analysis: Analysis, task: Callable[[Iterator[Residuals]], Result]
) -> list[Result]:
    """`task` of each shard's residuals."""
    aligned = analysis.aligned

    def action(shards: Shards) -> list[Result]:
        pasts, waits = pasts_of(shards, aligned), [np.zeros(aligned.nodes)]
        if shards.size > 1:
            for own, has_events in shards.on_shards(partial(_last_waits, aligned), pasts)[:-1]:
                waits.append(np.where(has_events, own, waits[-1] + own))
        entering = list(zip(pasts, waits, strict=True))
        return shards.on_shards(partial(_replay, aligned, task), entering)

    return analysis.run(action)


def _replay(
    aligned: AlignedModel,
    task: Callable[[Iterator[Residuals]], Result],
    shard: Shard,
    entering: tuple[Past, np.ndarray],
) -> Result:
    def residuals() -> Iterator[Residuals]:
        past, waits = entering
        for batch in batches_of(aligned, shard, past):
            found, waits = _residuals(batch, waits)
            yield found

    return task(residuals())


def _last_waits(aligned: AlignedModel, shard: Shard, past: Past) -> tuple[np.ndarray, np.ndarray]:
    """Each node's wait within the shard as it ends, and whether the node has a scored event there.

    Only the batches with some node's last event need a sweep.
    """
    last, waits = np.full(aligned.nodes, -1), np.zeros(aligned.nodes)
    for number, part in enumerate(aligned.batches(shard)):
        last[part.node[part.scored()]] = number
    for number, batch in enumerate(batches_of(aligned, shard, past)):
        if number in last:
            waits = _residuals(batch, waits)[1]
        elif number > last.min():
            waits = waits + batch.integrals()
    return waits, last >= 0


def residuals_of(batch: Batch, waits: np.ndarray) -> Residuals:
    return _with_last_events(batch, waits)[0]


def _residuals(batch: Batch, waits: np.ndarray) -> tuple[Residuals, np.ndarray]:
    """With the waits that the batch leaves."""
    found, last_event = _with_last_events(batch, waits)
    return found, batch.integrals() - last_event


def _with_last_events(batch: Batch, waits: np.ndarray) -> tuple[Residuals, np.ndarray]:
    """With each node's C at its last event.

    Let C be a node's ∫λ from where the stretch begins. A residual is C at an event less C at the
    node's previous one. If that came before the stretch, its C is minus the node's wait.
    """
    shard, nodes = batch.shard, batch.aligned.nodes
    rows = np.argsort(shard.node.astype(np.uint16) if nodes < 2**16 else shard.node, kind="stable")
    rows = rows if shard.is_all_scored else rows[shard.scored()[rows]]
    node, reached = shard.node[rows], batch.compensators()[rows]
    firsts = np.flatnonzero(np.diff(node, prepend=-1))
    lasts = np.flatnonzero(np.diff(node, append=-1))
    before = np.roll(reached, 1)
    before[firsts] = -waits[node[firsts]]
    last_event = -waits
    last_event[node[lasts]] = reached[lasts]
    values = np.maximum(reached - before, 0)
    return Residuals(batch, rows, node, values), last_event
