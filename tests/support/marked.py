"""The definition with marks, a power law and events that are not scored."""

from functools import cache

import numpy as np
import torch

import hawkes_dist as hd


def weights(marks, sample, exponents, form):
    """[kernel, event], with a mean of 1 over the sample."""

    def raw(values):
        values = torch.tensor(np.asarray(values, float))
        return torch.exp(exponents[:, None] * (values if form == "exp" else values.log()))

    return raw(marks) / raw(sample).mean(1, keepdim=True)


def log_likelihood(events, scored, mu, alpha, weight, density, survival):
    """`density` and `survival` take delays, and give a row for each kernel."""
    time, node, sequence = (
        torch.tensor(a) for a in (events.time, events.node.astype(int), events.sequence)
    )
    age = time[:, None] - time
    earlier = (age > 0) & (sequence[:, None] == sequence)
    pairs = alpha[:, node[:, None], node] * weight[:, None] * density(age * earlier) * earlier
    rates = mu[node] + pairs.sum((0, 2))
    starts, ends = (torch.tensor(each[events.sequence]) for each in (events.starts, events.ends))
    born = survival((starts - time).clamp(min=0)) - survival(ends - time)
    return (
        rates[torch.tensor(scored)].log().sum()
        - mu.sum() * float(np.sum(events.ends - events.starts))
        - (alpha.sum(1)[:, node] * weight * born).sum()
    )


def exponential(gamma):
    return (
        lambda t: gamma[:, None, None] * torch.exp(-gamma[:, None, None] * t),
        lambda t: torch.exp(-gamma[:, None] * t),
    )


def power_law(c, p):
    return lambda t: ((t + c) ** -p)[None], lambda t: ((t + c) ** (1 - p) / (p - 1))[None]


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
