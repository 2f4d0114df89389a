"""Models with a low-rank part, which only a fit or a saved model gives a user."""

import numpy as np

import hawkes_dist as hd
from hawkes_dist.model.weights import Weights
from hawkes_dist.scan.factors import Factors


def with_factors(model, seed, edges=True):
    """The model plus a random low-rank part: as factors, and multiplied out."""
    random = np.random.default_rng(seed)
    kernels, nodes, rank = len(model.gamma), len(model.mu), int(random.choice([1, 2, 5]))
    sides = random.random((2, kernels, nodes, rank)) * (
        random.random((2, kernels, nodes, rank)) < 0.9
    )
    factors = Factors(sides[0] / nodes, sides[1] / (2 * rank * kernels))
    listed = Weights.from_dense(model.alpha * edges)
    factored = hd.Model(model.mu, model.alpha, model.gamma)
    factored._alpha = Weights(listed.edges, listed.values, kernels, factors)
    return factored, hd.Model(model.mu, model.alpha * edges + factors.dense(), model.gamma)
