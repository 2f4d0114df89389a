"""Records with gaps, and the definition of their likelihood from the user's own table."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

import hawkes_dist as hd
from hawkes_dist.scan.factors import Factors

END = 40.0


def gapped(seed, by_node, baseline=None, marked=False, low_rank=False, size=90):
    """Events in three sequences, a model, and the rows of their windows. Some lie in gaps."""
    random = np.random.default_rng(seed)
    rows = [(None, None, 0.0, 3.0), (None, None, 36.0, END)]
    for sequence, node in [(0, None), (1, None), (2, None), *[(None, 1), (0, 2)] * by_node]:
        edges = np.sort(random.uniform(0, END, 6)).reshape(-1, 2)
        rows += [(sequence, node, *edge) for edge in edges]
    table = dict(zip(("sequence", "node", "start", "end"), zip(*rows, strict=True), strict=True))
    time = np.round(random.uniform(0, END, size), 1)
    node, sequence = random.integers(0, 3, size), random.choice(3, size, p=[0.6, 0.37, 0.03])
    mark = random.exponential(size=size) if marked else None
    events = hd.Events.from_arrays(
        time, node, sequence, mark=mark, windows=table, condition_on="earlier"
    )
    options = {"marks": mark, "mark_exponent": 0.7} if marked else {}
    if baseline is not None:
        cycle, trend = hd.Baseline("periodic", period=7, bins=3), hd.Baseline("trend", cuts=[22])
        shapes = [random.uniform(0.5, 2, (3, 3)), random.uniform(0.5, 2, (1, 2))]
        options |= {"baseline": cycle, "shape": shapes[0]}
        if baseline == "product":
            options |= {"baseline": [cycle, trend], "shape": shapes}
    mu, gamma = random.uniform(0.1, 0.5, 3), [3.0, 0.2]
    model = hd.Model(mu, random.uniform(0, 0.2, (2, 3, 3)), gamma, **options)
    if low_rank:
        factors = Factors(*random.uniform(0, 0.4, (2, 2, 3, 1)))
        model._alpha = replace(model._weights(), factors=factors)
    return events, model, rows


class Definition:
    """Time is cut at every edge, and each piece is observed or not by its middle."""

    def __init__(self, events, model, rows):
        self.events, self.model, self.rows = events, model, rows
        self.weights = np.ones(len(events))
        if events.mark is not None:
            self.weights = np.exp(0.7 * events.mark) / np.exp(0.7 * events.mark).mean()
        self.cuts = np.unique([*np.arange(0, END, 7 / 3), 22, *np.ravel([r[2:] for r in rows])])
        at_events = zip(events.sequence, events.node, events.time, strict=True)
        self.scored = np.array([self.is_observed(*each) for each in at_events])

    def is_observed(self, sequence, node, time):
        def lets(owner):
            own = [r for r in self.rows if r[0] in (None, sequence) and r[1] == owner]
            return not own or any(start <= time <= end for *_, start, end in own)

        return lets(None) and lets(node)

    def base(self, node, time):
        shape, in_cycle = self.model.shape, int(time % 7 / 7 * 3 + 1e-9) % 3
        if isinstance(shape, list):
            return self.model.mu[node] * shape[0][node, in_cycle] * shape[1][0, int(time >= 22)]
        return self.model.mu[node] * (1 if shape is None else shape[node, in_cycle])

    def _from_earlier(self, sequence, node, time, kernel):
        events, gamma = self.events, self.model.gamma[:, None]
        earlier = (events.sequence == sequence) & (events.time < time)
        alpha = self.model.alpha[:, node, events.node[earlier]] * self.weights[earlier]
        return np.sum(alpha * kernel(gamma, time - events.time[earlier]))

    def intensity(self, sequence, node, time):
        excited = self._from_earlier(sequence, node, time, lambda g, age: g * np.exp(-g * age))
        return self.base(node, time) + excited

    def integral(self, sequence, node, until=END):
        def born(time):
            return self._from_earlier(sequence, node, time, lambda g, age: -np.expm1(-g * age))

        return sum(
            self.base(node, (a + b) / 2) * (b - a) + born(b) - born(a)
            for a, b in pairwise([*self.cuts[self.cuts < until], until])
            if self.is_observed(sequence, node, (a + b) / 2)
        )

    def _scored_events(self):
        events = self.events
        return zip(
            *(c[self.scored] for c in (events.sequence, events.node, events.time)), strict=True
        )

    def log_likelihood(self):
        expected = sum(self.integral(s, p) for s in range(3) for p in range(3))
        return sum(np.log(self.intensity(*event)) for event in self._scored_events()) - expected

    def residuals(self):
        earlier = np.cumsum(
            [[0] * 3, *([self.integral(s, p) for p in range(3)] for s in (0, 1))], 0
        )
        reached, found = np.zeros(3), []
        for sequence, node, time in self._scored_events():
            now = earlier[sequence, node] + self.integral(sequence, node, time)
            found.append(now - reached[node])
            reached[node] = now
        return found
