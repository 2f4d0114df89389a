"""The pairs of a wide network that are worth a test.

For each target, count the sources among the L events before each of its own, for L = 4, 16, 64 and
so on. With no edge, a source's count follows its share of all the events. Lags that are counted in
events need no time scale, and follow any cycle or level that all the nodes share. The counts are
whole numbers, so any number of shards gives the same pairs.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse, special

from hawkes_dist.cluster.group import Shards
from hawkes_dist.events.shards import Shard
from hawkes_dist.network.blocks import NodePairs
from hawkes_dist.scan.cpu.compiled.jit import read_only
from hawkes_dist.scan.cpu.predecessors import count_predecessors

MOST_SOURCES = 64  # of a target. A network with no more nodes has all its pairs tested.
_STEPS = 2**32  # events times the longest lag: a few seconds
_SHORTEST, _LONGEST = 3, 6  # powers of 4
_ENTRIES_AT_ONCE = 2**23


def longest_lag(events: int) -> int:
    """It is a small part of the record, or the record's own edges would sway the counts."""
    return 4 ** int(np.clip(np.log2(min(_STEPS / events, events / 50)) // 2, _SHORTEST, _LONGEST))


def candidates(shards: Shards, totals: np.ndarray, sources: np.ndarray) -> NodePairs:
    """`totals` are the nodes' scored events, and `sources` all of them."""
    nodes = len(totals)
    if nodes <= MOST_SOURCES:
        return NodePairs(*np.nonzero(np.outer(totals, sources) * ~np.eye(nodes, dtype=bool)))
    longest = longest_lag(int(sources.sum()))
    lags = np.r_[0, 4 ** np.arange(1, round(np.log2(longest) / 2) + 1)]
    before = _heads(shards.on_shards(partial(_tail, longest), [None] * shards.size), longest)
    # About one source of a target passes by chance, at each lag.
    least, found = special.ndtri(1 - 1 / nodes) ** 2 / 2, []
    entries = np.minimum(totals * longest, nodes) * (len(lags) - 1)
    turn = np.cumsum(entries + 1) // _ENTRIES_AT_ONCE
    for targets in np.split(np.arange(nodes), np.flatnonzero(np.diff(turn)) + 1):
        task = partial(_counts, range(targets[0], targets[-1] + 1), nodes, lags)
        found.append(_best(sum(shards.on_shards(task, before)), targets, sources, least))
    return NodePairs(*map(np.concatenate, zip(*found, strict=True)))


def _tail(count: int, shard: Shard, _: None) -> np.ndarray:
    """[sequence or node, event]"""
    last = shard.between(max(len(shard) - count, 0), len(shard))
    return np.array([last.sequence_of_each(), last.node], np.int64)


def _heads(tails: list[np.ndarray], count: int) -> list[np.ndarray]:
    """The events just before each shard."""
    heads = [tails[0][:, :0]]
    for tail in tails[:-1]:
        heads.append(np.c_[heads[-1], tail][:, -count:])
    return heads


def _counts(
    targets: range, nodes: int, lags: np.ndarray, shard: Shard, before: np.ndarray
) -> sparse.csr_array:
    """[target and lag, source], for lags up to each of `lags`."""
    sequence, node = np.r_[before[0], shard.sequence_of_each()], np.r_[before[1], shard.node]
    is_wanted = shard.scored() & (targets.start <= shard.node) & (shard.node < targets.stop)
    rows = before.shape[1] + np.flatnonzero(is_wanted)
    rows = rows[np.argsort(node[rows], kind="stable")]
    depths = rows - np.searchsorted(sequence, sequence[rows])
    cuts = np.searchsorted(node[rows], np.arange(targets.start, targets.stop + 1))
    node, counts = read_only(node.astype(np.int32)), np.zeros((len(lags) - 1, nodes), np.int64)
    values, columns = [], []
    for target, first, last in zip(targets, cuts, cuts[1:], strict=False):
        counts[:] = 0
        count_predecessors(node, rows[first:last], depths[first:last], lags, counts)
        counts[:, target] = 0
        for within in np.cumsum(counts, axis=0):
            columns.append(np.flatnonzero(within))
            values.append(within[columns[-1]])
    starts = np.cumsum([0, *map(len, columns)])
    parts = np.concatenate(values), np.concatenate(columns), starts
    return sparse.csr_array(parts, (len(columns), nodes))


def _best(
    counts: sparse.csr_array, targets: np.ndarray, sources: np.ndarray, least: float
) -> NodePairs:
    """Those whose Poisson log-likelihood ratio is over `least` at some lag."""
    row = np.repeat(np.arange(counts.shape[0]), np.diff(counts.indptr))
    target, source = targets[row // (counts.shape[0] // len(targets))], counts.indices
    seen = counts.data.astype(float)
    expected = counts.sum(axis=1)[row] * sources[source] / (sources.sum() - sources[target])
    gain = (seen * np.log(seen / expected) - seen + expected) * (seen > np.maximum(expected, 1))
    order = np.flatnonzero(gain > least)
    order = order[np.lexsort((source[order], -gain[order], target[order]))]
    keys = target[order] * len(sources) + source[order]
    keys = keys[np.sort(np.unique(keys, return_index=True)[1])]  # each pair once, the best first
    owner = keys // len(sources)
    rank = np.arange(len(keys)) - np.searchsorted(owner, owner)
    return NodePairs(*np.divmod(np.sort(keys[rank < MOST_SOURCES]), len(sources)))
