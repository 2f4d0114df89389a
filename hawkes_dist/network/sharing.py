"""Telling each worker its stretch of time, and what the other shards leave to it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from hawkes_dist.cluster.group import Shards
from hawkes_dist.events.shards import Shard
from hawkes_dist.network.columns import Share
from hawkes_dist.network.neighbours import Neighbours
from hawkes_dist.network.states import Carry, Points, entering, left_by


def shares(shards: Shards, whole: Share, neighbours: Neighbours | None) -> list[Share]:
    """A shard's stretch runs from its first event to the next shard's, through any sequences."""
    observation, decays = whole.observation, whole.delays.decays
    nodes, sequences = len(observation.group_of), observation.sequences
    left = shards.on_shards(partial(_left, nodes, decays), [None] * shards.size)
    forward = entering([each for each, _ in left], nodes, decays)
    backward = entering([each for _, each in left[::-1]], nodes, decays)[::-1]
    firsts = [(sequences - 1, np.inf)]
    for _, first in left[::-1]:
        firsts.insert(0, firsts[0] if first is None else (-first.sequence, -first.time))
    firsts[0] = (0, -np.inf)
    stretches = [range(a, b + 1) for (a, _), (b, _) in pairwise(firsts)]
    halos = neighbours.halos(shards, stretches) if neighbours else [None] * shards.size
    found = []
    for n, ((a, start), (b, end)) in enumerate(pairwise(firsts)):
        starts, ends = np.full(sequences, np.inf), np.full(sequences, -np.inf)
        starts[a : b + 1], ends[a : b + 1] = -np.inf, np.inf
        starts[a], ends[b] = start, end
        groups = [each.clipped(starts, ends) for each in observation.groups]
        own = replace(observation, groups=[each.taken(each.lengths > 0) for each in groups])
        found.append(
            replace(whole, observation=own, carries=(forward[n], backward[n]), halo=halos[n])
        )
    return found


def _left(
    nodes: int, decays: np.ndarray, shard: Shard, _: None
) -> tuple[Carry | None, Carry | None]:
    points = Points.of(shard)
    backward = left_by(points.reversed(), shard.node[::-1], nodes, decays)
    return left_by(points, shard.node, nodes, decays), backward
