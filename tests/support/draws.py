"""Events drawn from the branching form of the process, with no help from the product."""

import numpy as np


def cluster_process(random, rate, children, end, delays):
    """One node's times. `delays(n)` draws how long n children wait."""
    generation = random.uniform(0, end, random.poisson(rate * end))
    times = generation
    while generation.size:
        born = generation.repeat(random.poisson(children, generation.size))
        born += delays(born.size)
        generation = born[born < end]
        times = np.r_[times, generation]
    return np.sort(times)


def with_mean_delay(seed, rate, children, end, delay):
    random = np.random.default_rng(seed)
    return cluster_process(random, rate, children, end, lambda n: random.exponential(delay, n))
