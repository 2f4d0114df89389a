"""What kind of sequences the events are in: cascades, or ones that move together."""

from __future__ import annotations

from functools import partial

import numpy as np

from hawkes_dist.cluster.group import Shards
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.statistics import EventStats

_FEWEST_EXPECTED, _RARELY = 20, 0.02  # repeats in a sequence, and the share of those in cascades
_BUSIEST, _MOST_BINS = 256, 2**14  # sequences that are compared, and bins from the record's start
_ALONE, _TOGETHER = 5.5, 4.0  # values of z, which chance passes under 1 time in 1,000


def are_cascades(shards: Shards, events: EventMetadata, stats: EventStats) -> bool:
    """Whether a node all but never fires twice in a sequence, where by chance it often would."""
    sizes, shares = np.diff(events._offsets).astype(float), stats.sources / stats.sources.sum()
    expected = sizes @ (sizes - 1) / 2 * (shares @ shares)
    if len(sizes) < 2 or expected < _FEWEST_EXPECTED or sizes.max() > 2 * stats.nodes:
        return False
    fired = shards.on_shards(partial(_fired, stats.nodes), [None] * shards.size)
    repeats = len(events) - len(np.unique(np.concatenate(fired)))
    return bool(repeats <= _RARELY * min(expected, len(events)))


def _fired(nodes: int, shard: Shard, _: None) -> np.ndarray:
    return np.unique(shard.sequence_of_each().astype(np.int64) * nodes + shard.node)


def share_a_clock(events: EventMetadata) -> bool:
    """Not if there is only one, or if each counts its time from its own first event."""
    return len(events.starts) > 1 and not (events._default_edges and np.ptp(events.starts) == 0)


def move_together(shards: Shards, events: EventMetadata, delay: float) -> bool:
    """Whether the sequences' counts rise and fall together, from one bin of `delay` to the next.

    Such differences leave out anything slower. Each pair of sequences gets a z from the products of
    theirs, which is symmetric about 0 if they are independent, however bursty. One z must be huge,
    or else their sum.
    """
    first, last = events._span
    busiest = np.sort(np.argsort(-np.diff(events._offsets), kind="stable")[:_BUSIEST])
    edges = first + delay * np.arange(min((last - first) / delay, _MOST_BINS) // 2 * 2 + 1)
    parts = shards.on_shards(partial(_binned, busiest, edges), [None] * shards.size)
    roots = np.sqrt(np.sum(parts, axis=0))
    changes = roots[:, ::2] - roots[:, 1::2]
    z = changes @ changes.T / np.sqrt(changes**2 @ changes.T**2 + 1e-300)
    z = z[np.triu_indices(len(z), 1)]
    return bool(z.max(initial=0) > _ALONE or z.sum() > _TOGETHER * np.sqrt(len(z)))


def _binned(sequences: np.ndarray, edges: np.ndarray, shard: Shard, _: None) -> np.ndarray:
    return np.array([np.diff(np.searchsorted(shard.in_sequence(s).time, edges)) for s in sequences])
