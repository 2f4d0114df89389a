"""Product baselines, and their base rates by definition: looked up, and summed over a fine cut."""

import numpy as np
import torch

import hawkes_dist as hd


def with_product(events, model, seed):
    """The model with a cycle, a trend, an age and two covariates, some of them by node."""
    random = np.random.default_rng(seed)
    nodes, first = len(model.mu), events.starts.min()
    span = (events.ends.max() - first) or 1e-3
    cuts, ages = np.sort(random.uniform(0, span, (2, 3)))
    baseline = [
        hd.Baseline("periodic", period=span / random.uniform(1, 4), bins=3),
        hd.Baseline("trend", cuts=first + cuts + events.origin),
        hd.Baseline("age", cuts=ages),
    ]
    shape = [random.uniform(0.2, 2, (random.choice([1, nodes]), bins)) for bins in (3, 4, 4)]
    times = first + events.origin + np.r_[0, np.sort(random.uniform(0, span, 3))]
    table = {"time": times}
    if random.random() < 0.5:
        table = {"time": np.tile(times, nodes), "node": np.repeat(np.arange(nodes), 4)}
    table |= {name: random.normal(size=len(table["time"])) for name in "ab"}
    options = {"baseline": baseline, "shape": shape, "covariates": table}
    return hd.Model(
        model.mu, model.alpha, model.gamma, **options, effects={"a": 0.3, "b": -0.5}
    ), table


class Definition:
    """Leaves for autograd, and the base rates that they give."""

    def __init__(self, events, model, table):
        self.events, self.model, self.table = events, model, table
        self.mu, self.effects, *self.shape = (
            torch.tensor(np.array(a), requires_grad=True)
            for a in (model.mu, list(model.effects.values()), *model.shape)
        )

    def rates(self, time, node, began):
        cycle, trend, age = self.model.baseline
        clock, changes = time + self.events.origin, np.unique(self.table["time"])
        bins = (
            (clock % cycle.period / cycle.period * 3).astype(int),
            np.searchsorted(trend.cuts, clock, "right"),
            np.searchsorted(age.cuts, time - began, "right"),
        )
        rates = self.mu[node]
        for shape, own in zip(self.shape, bins, strict=True):
            rates = rates * shape[node % len(shape), own]
        row = np.searchsorted(changes[1:], clock, "right") + 4 * node * ("node" in self.table)
        values = torch.tensor(np.c_[self.table["a"], self.table["b"]])
        return rates * (values[row] @ self.effects).exp()

    def integral(self, node, start, end, began):
        cycle, trend, age = self.model.baseline
        width, origin = cycle.period / 3, self.events.origin
        turns = np.arange((start + origin) // width, (end + origin) // width + 2) * width
        jumps = np.r_[
            np.r_[turns, trend.cuts, self.table["time"]] - origin, began + np.array(age.cuts)
        ]
        edges = np.unique(np.clip(np.r_[start, end, jumps], start, end))
        middles = (edges[1:] + edges[:-1]) / 2
        return self.rates(middles, np.full(len(middles), node), began) @ torch.tensor(
            np.diff(edges)
        )

    def base(self):
        """As `log_likelihood` takes it."""
        events = self.events
        windows = list(zip(events.starts, events.ends, strict=True))
        whole = sum(self.integral(p, a, b, a) for p in range(len(self.mu)) for a, b in windows)
        return self.rates(
            events.time, events.node.astype(int), events.starts[events.sequence]
        ), whole


def ordinary(seed):
    """Ties and several sequences, at times that are small enough for every cut to be sharp."""
    random = np.random.default_rng(seed)
    nodes, size, kernels = random.choice([1, 3]), random.choice([3, 60]), random.integers(1, 3)
    sequences = random.choice([1, 4])
    sequence = random.integers(sequences, size=size)
    time = np.round(random.uniform(0, 20, size), 1) + 3.03 * sequence + 0.0123
    starts = {s: 3.03 * s for s in range(sequences)}
    ends = {s: start + 20.5 for s, start in starts.items()}
    events = hd.Events.from_arrays(
        time, random.integers(nodes, size=size), sequence, starts, ends, range(nodes)
    )
    alpha = random.random((kernels, nodes, nodes)) / nodes / kernels * 0.8
    return events, hd.Model(random.uniform(0.1, 1, nodes), alpha, random.uniform(0.2, 3, kernels))
