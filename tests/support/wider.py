"""Simulated events that need the wider models."""

from functools import cache

import numpy as np

import hawkes_dist as hd
from tests.support.definition import small_model


@cache
def shared_events():
    alpha = np.array([0.5, 0.3, 0.2])[:, None, None] * small_model().alpha
    truth = hd.Model([0.05, 0.02, 0.03], alpha, [50, 3, 0.2])
    return hd.simulate(truth, events=60_000), truth


def sparse_plus_low_rank(nodes=40):
    random = np.random.default_rng(0)
    sparse = np.zeros((nodes, nodes))
    sparse[np.arange(nodes), (np.arange(nodes) + 7) % nodes] = 0.3
    diffuse = np.outer(random.dirichlet(np.full(nodes, 5)), random.uniform(0.1, 0.6, nodes))
    truth = hd.Model(np.full(nodes, 0.002), (sparse + diffuse)[None], [1.0])
    return hd.simulate(truth, events=30_000), sparse, diffuse


@cache
def seasonal():
    """A daily cycle, and two time scales."""
    alpha = np.array([0.6, 0.4])[:, None, None] * [[0.3, 0.0], [0.4, 0.2]]
    truth = hd.Model(
        [0.6, 0.3], alpha, [60, 2], unit="hour", baseline="fourier:day:1", shape=[1, 0.7, 0]
    )
    return hd.simulate(truth, events=5000)
