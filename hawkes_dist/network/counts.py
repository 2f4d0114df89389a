"""Counts of the events that the tests need beside the record's statistics."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from hawkes_dist.cluster.group import Shards
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.spans import Spans, sort_keys


def between_outermost(events: EventMetadata) -> EventMetadata:
    """Without scoring the events at which windows were made to begin and end.

    Such a window has no empty time after its last event. Over many short sequences, every node
    would then seem to excite every other.
    """
    if len(events.starts) < 2 or not events._default_edges:
        return events
    inner = Spans.one_each(np.nextafter(events.starts, np.inf), np.nextafter(events.ends, -np.inf))
    return replace(events, _windows=events._observation.within(inner.taken(inner.lengths > 0)))


def scored_by_sequence(shards: Shards, sequences: int) -> np.ndarray:
    return np.sum(shards.on_shards(partial(_scored, sequences), [None] * shards.size), axis=0)


def _scored(sequences: int, shard: Shard, _: None) -> np.ndarray:
    return np.bincount(shard.sequence_of_each()[shard.scored()], minlength=sequences)


def dispersions(shards: Shards, sources: np.ndarray, step: float) -> np.ndarray:
    """How much each node's batches of simultaneous events raise the variance of its counts.

    Rounding ties an event with as many others as lie on the clock's next tick, and those are no
    batch.
    """
    parts = shards.on_shards(partial(_batched, len(sources), step), [None] * shards.size)
    return 1 + np.sum(parts, axis=0).clip(0) / np.maximum(sources, 1)


def _batched(nodes: int, step: float, shard: Shard, _: None) -> np.ndarray:
    keys = np.sort(sort_keys(shard.sequence_of_each() * nodes + shard.node, shard.time))
    first, after = np.searchsorted(keys, keys), np.searchsorted(keys, keys, "right")
    next_tick = np.searchsorted(keys, keys + 1.5j * step, "right") - after
    return np.bincount(keys.real.astype(np.int64) % nodes, after - first - 1 - next_tick, nodes)
