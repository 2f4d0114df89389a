"""Each target's regression on its background and its sources, as the driver steers it.

    λ_p(t) = background_p(t) + Σ_q α_pq · Σ_k h_k · x_qk(t)

x_qk is the state of source q under the k-th distribution of delays, and h is the edge's shape. For
given shapes each target is a concave problem.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from hawkes_dist.cluster.group import WorkerGroup
from hawkes_dist.cluster.worker import Workspace
from hawkes_dist.network import blocks
from hawkes_dist.network.blocks import BACKGROUND, EDGES, NodePairs
from hawkes_dist.network.delays import Delays
from hawkes_dist.regression.newton import Problem, solve, standard_errors
from hawkes_dist.regression.rows import Request

_LEAST_EXPOSURE = 0.5  # source events whose effect could be seen. With less, α could be anything.
_FLOOR = 1e-3  # of a target's mean rate, so that a new shape leaves no event without a cause


class LinearModel:
    def __init__(
        self,
        group: WorkerGroup,
        delays: Delays,
        costs: np.ndarray,
        totals: np.ndarray,
        dispersions: np.ndarray,
        pairs: NodePairs,
    ) -> None:
        """It begins with no edges. The workers hold the backgrounds, whose integrals are given."""
        self.group, self.delays, self.costs, self.totals = group, delays, costs, totals
        self.rates = np.divide(totals, costs[:, 0], np.zeros(len(totals)), where=costs[:, 0] > 0)
        starts = self.rates[:, None] * (np.arange(costs.shape[1]) == 0)
        targets = np.flatnonzero(self.rates > 0).tolist()
        self.problems = {p: Problem(((BACKGROUND, p),), costs[p], starts[p]) for p in targets}
        self.optima = dict(zip(targets, solve(group, list(self.problems.values())), strict=True))
        self.pairs = pairs.taken(self.rates[pairs.target] > 0)
        self.noise = np.sqrt(
            dispersions[self.pairs.target]
        )  # by pair, over that of a Poisson count
        self.is_exposed = np.zeros(len(self), bool)
        self.alpha, self.shapes = np.zeros(len(self)), np.zeros((len(self), len(delays)))
        self._fitted: list[tuple[int, np.ndarray]] = []  # the last fit's targets, and their pairs

    def __len__(self) -> int:
        return len(self.pairs.target)

    def summed(self, task: Callable[[Workspace, Any], np.ndarray], item: Any) -> np.ndarray:
        return np.sum(self.group.on_workspaces(task, [item] * self.group.size), axis=0)

    def scores(self, which: np.ndarray) -> np.ndarray:
        """[pair, distribution of delays]: about the z of one more column; or 0 if not in `which`.

        Σ x/λ is a Poisson count of weights, with the mean ∫x. Divided by its usual weight it is
        near a plain Poisson count, whose signed root deviance is far nearer normal than the score.
        """
        pairs, z = self.pairs.taken(which), np.zeros(self.shapes.shape)
        requests = {p: self.optima[p].request for p in np.unique(pairs.target).tolist()}
        gain, square, cost = self.summed(blocks.scores, (pairs, requests))
        # Where the events that would show the weights are missing, the mean rate stands in.
        least = self.delays[:].peak / (2 * self.rates[pairs.target, None]) * (gain < cost)
        weight = np.maximum(square / np.maximum(gain, 1e-300), least) + 1e-100
        cost = cost.clip(0)
        deviance = gain * (np.log(gain + 1e-300) - np.log(cost + 1e-300)) - gain + cost
        z[which] = (
            np.sign(gain - cost) * np.sqrt(2 * deviance.clip(0) / weight) * (cost > _LEAST_EXPOSURE)
        )
        return z / self.noise[:, None]

    def fit(self, which: np.ndarray) -> None:
        """Refit the targets of these pairs, with no other edges."""
        width, numbers, pairs = self.costs.shape[1], np.flatnonzero(which), self.pairs.taken(which)
        exposure = self.summed(blocks.edges, (pairs, self.shapes[which]))
        self.is_exposed[which] = exposure > _LEAST_EXPOSURE
        exposure *= self.is_exposed[which]
        self._fitted = [(p, numbers[some]) for p, some in pairs.by_target()]
        for p, some in pairs.by_target():
            alpha = self.alpha[numbers[some]] * (exposure[some] > 0)
            weights = np.r_[self.optima[p].weights[:width], alpha]
            weights[0] += _FLOOR * self.rates[p]
            names = (BACKGROUND, p), (EDGES, p)
            self.problems[p] = Problem(names, np.r_[self.costs[p], exposure[some]], weights)
        optima = solve(self.group, [self.problems[p] for p, _ in self._fitted])
        for (p, own), optimum in zip(self._fitted, optima, strict=True):
            self.optima[p], self.alpha[own] = optimum, optimum.weights[width:]

    def errors(self) -> np.ndarray:
        """The standard error of each α of the last fit, with the weights at zero held there."""
        width, found = self.costs.shape[1], np.full(len(self), np.inf)
        wanted = [(self.optima[p], width + np.arange(len(own))) for p, own in self._fitted]
        for (_, own), errors in zip(self._fitted, standard_errors(self.group, wanted), strict=True):
            found[own] = errors
        return found * self.noise

    def slopes(self) -> np.ndarray:
        """How fast log L falls as each α of the last fit rises, which is 0 unless α is 0."""
        width, found = self.costs.shape[1], np.zeros(len(self))
        for p, own in self._fitted:
            found[own] = (self.problems[p].cost - self.optima[p].sums.gain)[width:]
        return found.clip(0) * (self.alpha == 0) / self.noise**2

    def without(self, which: np.ndarray) -> tuple[dict[int, Request], float]:
        """The λ of these pairs' targets if the pairs were taken out, and its whole integral."""
        width, requests, cost = self.costs.shape[1], {}, 0.0
        for p, own in self._fitted:
            if which[own].any():
                weights = self.optima[p].weights * np.r_[np.ones(width), ~which[own]]
                weights[0] += _FLOOR * self.rates[p]
                requests[p] = Request(self.problems[p].blocks, weights, np.flatnonzero(weights))
                cost += self.problems[p].cost @ weights
        return requests, cost
