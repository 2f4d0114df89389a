"""Events with marks, some of which are not scored, and the oracle on them."""

from functools import cache

import numpy as np
import torch

import hawkes_dist as hd
from tests.support.oracle import Oracle


def weights(marks, sample, exponents, form):
    """[kernel, event], with a mean of 1 over the sample."""

    def raw(values):
        values = torch.tensor(np.asarray(values, float))
        return torch.exp(exponents[:, None] * (values if form == "exp" else values.log()))

    return raw(marks) / raw(sample).mean(1, keepdim=True)


def log_likelihood(events, scored, mu, alpha, weight, delays):
    oracle = Oracle.of(events, mu, alpha, torch.ones(len(alpha)))
    oracle.scored, oracle.weights, oracle.delays = torch.tensor(scored), weight.double(), delays
    return oracle.log_likelihood()


def drawn(seed, condition_on, marked=True, size=None):
    """Events with ties in up to four sequences, and which of them are scored."""
    random = np.random.default_rng(seed)
    size, nodes = size or int(random.choice([5, 40, 130])), int(random.choice([1, 3, 6]))
    time = np.cumsum(random.exponential(size=size) * (random.random(size) > 0.2)) + 0.01
    sequence = random.integers(random.choice([1, 4]), size=size)
    start = {"start": float(time[size // 3])} if condition_on == "earlier" else {}
    events = hd.Events.from_arrays(
        time,
        random.integers(nodes, size=size),
        sequence,
        nodes=range(nodes),
        end=time[-1] + 1,
        mark=1 + random.exponential(size=size) if marked else None,
        condition_on=condition_on,
        **start,
    )
    first = events.time[np.searchsorted(events.sequence, events.sequence)]
    scored = {
        None: np.ones(size, bool),
        "earlier": events.time >= time[size // 3],
        "first": events.time > first,
    }
    return events, scored[condition_on]


MAGNITUDES = 2 + np.round(-np.log((np.arange(500) + 0.5) / 500) / 2.3, 2)


def etas(p=1.2, horizon=1e5):
    return hd.Model.from_power_law(
        [0.5], [[0.6]], c=0.01, p=p, horizon=horizon, marks=MAGNITUDES, mark_exponent=1.2
    )


@cache
def catalogue(size=20_000):
    return hd.simulate(etas(), events=size)
