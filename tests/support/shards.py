"""A pass over shards, in this process."""

import numpy as np

from hawkes_dist.events.events import shard_of
from hawkes_dist.scan.carry import State, carries
from hawkes_dist.scan.cpu.cpu_backend import CpuBackend


def on_shards(events, at, parts, work):
    backends = [CpuBackend(each, len(at.mu), 2, 8) for each in shard_of(events).split(parts)]
    summaries = [backend.summarise(at.gamma, at.marks) for backend in backends]
    states = carries(summaries, State(*np.zeros((2, *summaries[0].decayed.shape))))
    return [work(backend, carry) for backend, carry in zip(backends, states, strict=False)]
