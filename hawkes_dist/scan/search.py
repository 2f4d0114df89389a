"""Finding the edges that may gain, with nothing of size M².

The gradient of Σ log λ at an edge is G = Σ_i γ·decayed(t_i) / λ(t_i) over the target's events. With
no excitation on that edge it is about the source's exposure E. The edge watches a region in which
about 1/h events are expected (see `components.curvature`), so with r = G / E it would add about
(r·log r - r + 1) / h to log L. A search reports the edges where that is largest.

Each shard searches its own events. An edge with G > E over all shards has it in one of them, so
the union of the shards' lists misses none but those that a limit cuts off.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np


class Query(NamedTuple):
    """All numbers, so that the leader can broadcast it. The defaults limit nothing."""

    time_an_event: float  # the windows' whole length, over all the events
    window: float  # the length of a typical one
    l1: float = 0.0  # the penalty per event
    least_gain: float = 0.0  # in log L per event: each shard takes its own share
    most_edges: float = math.inf  # for one target in one kernel,
    more_an_event: float = 0.0  # and so many more for each of that target's events
    max_lag: float = math.inf  # how far to look back from an event, in units of 1/γ
    most_steps: float = math.inf  # and in events
    stride: float = 1  # only every so-manyth target is searched,
    first_kernel: float = 0  # in the kernels from this one on


class CandidateSet(NamedTuple):
    edges: np.ndarray  # rising positions in the flat α, none of them among the point's own
    cut_off: bool  # whether `most_edges` left out any that passed the other limits


def best_of_each_target(pairs: np.ndarray, gain: np.ndarray, most: np.ndarray) -> CandidateSet:
    """At most `most[target]` of each target's pairs, which come in order of target."""
    target = pairs // len(most)
    kept = np.arange(len(pairs)) - np.searchsorted(target, target) < most[target]
    if kept.all():
        return CandidateSet(pairs.copy(), False)
    return CandidateSet(pairs[np.lexsort((-gain, target))[kept]], True)
