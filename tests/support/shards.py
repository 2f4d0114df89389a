"""A pass over shards, in this process."""

import numpy as np

from hawkes_dist.events.events import shard_of
from hawkes_dist.options.cluster_options import ComputeOptions
from hawkes_dist.scan.carry import State, carries
from hawkes_dist.scan.dispatch import make_backend


def on_shards(events, at, parts, work):
    compute, shards = ComputeOptions(threads=2, batch_size=8), shard_of(events).split(parts)
    backends = [make_backend(each, len(at.mu), compute, "cpu") for each in shards]
    summaries = [backend.summarise(at.gamma, at.marks) for backend in backends]
    states = carries(summaries, State(*np.zeros((2, *summaries[0].decayed.shape))))
    return [work(backend, carry) for backend, carry in zip(backends, states, strict=False)]
