"""The coordinates that first-order solvers work in, and a preconditioner for them.

A rate or an edge is the square root of the number of events it accounts for, and a decay is its
logarithm. Nothing can turn negative, and nothing depends on the unit of time.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hawkes_dist.fitting.problem import Evaluation, Problem
from hawkes_dist.model.baselines.coordinates import BaseChart
from hawkes_dist.model.excitation import Edges
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array

# Steps assume this many times the modelled curvature, since real sources come in bursts.
CAUTION = 3.0
_FLATTEST = 1e-9  # no coordinate is taken to curve less


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point in the chart. `links` has an entry for each edge, or α's factors if it has a rank."""

    base: Array
    links: Array
    edges: Edges
    gamma: np.ndarray


class Parameterization:
    def __init__(self, problem: Problem, factored: bool = True, learns: bool = True) -> None:
        self.problem, self.base = problem, BaseChart(problem)
        self.learns = learns and problem.settings.learn_decays
        self.rank = problem.settings.rank if factored else None

    def vector(self, guess: Iterate) -> Array:
        log_gamma = self.problem.device.put(np.log(guess.gamma))
        return self.problem.xp.concatenate([guess.base, guess.links, log_gamma])

    def moved(self, guess: Iterate, step: Array) -> Iterate:
        cut, kernels = self.base.size, len(guess.gamma)
        gamma = self.rescaled(guess.gamma, self.problem.device.fetch(step[-kernels:]))
        return Iterate(
            guess.base + step[:cut], guess.links + step[cut:-kernels], guess.edges, gamma
        )

    def row_counts(self, guess: Iterate) -> Array:
        """About how many events each target is expected to have."""
        problem = self.problem
        background = (guess.base[: self.base.owned].reshape(problem.nodes, -1) ** 2).sum(1)
        return background + problem.device.add_up(guess.edges.target, guess.links**2, problem.nodes)

    def rows_scaled(self, guess: Iterate, factor: Array) -> Iterate:
        """Each target's counts times its factor."""
        root = self.problem.xp.sqrt(factor)
        links = guess.links * root[guess.edges.target]
        return Iterate(self.base.scaled(guess.base, root), links, guess.edges, guess.gamma)

    def rescaled(self, gamma: np.ndarray, log_step: np.ndarray) -> np.ndarray:
        if not self.learns:
            return gamma
        return np.clip(gamma * np.exp(log_step), *self.problem.decay_range)

    def counts(self, guess: Iterate) -> Array:
        """About how many children each edge has."""
        if self.rank is None:
            return guess.links**2
        targets, sources = self._factors(guess) ** 2
        counts = (targets @ sources.swapaxes(1, 2)).reshape(-1)[guess.edges.flat]
        return counts * (self.rank / self.problem.events)

    def point(self, guess: Iterate) -> Parameters:
        alpha = self.counts(guess) / self.problem.scale(guess.gamma)[0][guess.edges.column]
        mu, basis = self.base.rates(guess.base), self.problem.settings.basis
        return Parameters(mu, alpha, guess.gamma, guess.edges.flat, basis)

    def evaluate(self, guess: Iterate) -> Evaluation:
        return self.problem.evaluate(self.point(guess), guess.edges)

    def survey(self, guess: Iterate, allowed: Array | None) -> Evaluation:
        return self.problem.survey(self.point(guess), guess.edges, allowed)

    def slack(self, found: Evaluation) -> Array:
        """The loss's gradient in each edge's count."""
        return (found.price - found.pull) / self.problem.scale(found.at.gamma)[0][
            found.edges.column
        ]

    def by_log_gamma(self, found: Evaluation) -> np.ndarray:
        """The loss's gradient with counts held fixed."""
        problem, gamma = self.problem, found.at.gamma
        by_log_alpha = self.per_kernel(found, found.at.alpha * (found.price - found.pull))
        return found.by_log_gamma - problem.scale(gamma)[1] * by_log_alpha

    def movable(self, gamma: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """Which decays are learned, and not pressed against an end of their range."""
        slowest, fastest = self.problem.decay_range
        pressed = ((gamma <= slowest) & (slope > 0)) | ((gamma >= fastest) & (slope < 0))
        return ~pressed & self.learns

    def per_kernel(self, found: Evaluation, values: Array) -> np.ndarray:
        device = self.problem.device
        return device.fetch(device.add_up(found.edges.kernel, values, len(found.at.gamma)))

    def gradient(self, guess: Iterate, found: Evaluation) -> Array:
        problem, slope = self.problem, self.by_log_gamma(found)
        by_base = self.base.pull_back(guess.base, problem.base_exposure - found.pull_mu)
        by_decay = problem.device.put(slope * self.movable(guess.gamma, slope))
        by_links = 2 * guess.links * self._link_slack(guess, self.slack(found))
        return problem.xp.concatenate([by_base, by_links, by_decay])

    def em_step(self, guess: Iterate, found: Evaluation) -> Iterate:
        """Give each rate and edge the events it explains, and each decay its children's ages."""
        problem, xp = self.problem, self.problem.xp
        base, links = guess.base, guess.links
        if self.base.linear:
            base = base * xp.sqrt(found.pull_mu / problem.base_exposure).reshape(-1)
        if self.rank is None and not problem.settings.penalty.nuclear:
            links = links * xp.sqrt(found.pull / (found.price + 1e-300))
        children = self.per_kernel(found, found.at.alpha * found.pull) + _FLATTEST
        gamma = self.rescaled(guess.gamma, np.clip(-self.by_log_gamma(found) / children, -1, 1))
        return Iterate(base, links, guess.edges, gamma)

    def preconditioner(self, guess: Iterate, found: Evaluation) -> Callable[[Array], Array]:
        """The inverse of a model of the Hessian: a diagonal, plus rank one for each target.

        A target's total count is known sharply (the rank one). How it divides among the edges
        is known only as far as each one's jumps stand out (the diagonal).
        """
        problem, xp, device, edges = self.problem, self.problem.xp, self.problem.device, guess.edges
        nodes = problem.nodes
        owned = self.base.owned
        cut = self.base.size
        kernels = len(guess.gamma)
        counts, slack = self.counts(guess), self.slack(found)
        stiffness = problem.stiffness(found.at, edges, edges)
        jump = CAUTION * stiffness * counts
        resolved = jump / (1 + jump)
        evidence = resolved * counts
        for_decays = device.put(1 / (self.per_kernel(found, evidence) / 2 + 1e-3))
        if self.rank is not None:
            return lambda v: xp.concatenate([v[:-kernels] / 4, v[-kernels:] * for_decays])
        # The slack's own noise is a floor, or a slack that crosses zero would fling its edge.
        curve = 4 * resolved + 2 * xp.abs(slack) + xp.clip(1.5 * xp.sqrt(stiffness), 0, 1)
        if problem.settings.penalty.l2:
            ridge = problem.charged(edges) * problem.settings.penalty.l2
            curve += 4 * ridge * found.at.alpha / problem.scale(guess.gamma)[0][edges.column]
        base = guess.base[:owned].reshape(nodes, -1)
        background = (base**2).sum(1) + _FLATTEST
        sharpness = 4 * device.add_up(edges.target, evidence, nodes) / problem.totals
        by_rate = problem.base_exposure - found.pull_mu
        base_slack = xp.abs(by_rate.sum(1) if self.base.linear else 0 * background)
        level = sharpness + 2 * base_slack / problem.duration + 1e-3 * (not self.base.linear)
        level = level + 1 / xp.sqrt(problem.totals)
        shape = (level + 4 * background / problem.totals)[:, None]
        if self.base.linear:
            shape = shape + 2 * xp.abs(by_rate / problem.base_exposure)
        leaning = guess.links / curve
        softness = device.add_up(edges.target, leaning * guess.links, nodes) + background / level
        softness = softness + problem.totals / xp.clip(4 - sharpness, 0.1, None)

        def apply(v: Array) -> Array:
            on_base, on_links = v[:owned].reshape(nodes, -1), v[cut:-kernels]
            along = (on_base * base).sum(1)
            total = (
                device.add_up(edges.target, leaning * on_links, nodes) + along / level
            ) / softness
            across = (on_base - base * (along / background)[:, None]) / shape
            across = across - base * ((across * base).sum(1) / background)[:, None]
            on_base = across + base * ((along / background - total) / level)[:, None]
            on_links = on_links / curve - leaning * total[edges.target]
            parts = on_base.reshape(-1), v[owned:cut] / 2, on_links, v[-kernels:] * for_decays
            return xp.concatenate(parts)

        return apply

    def _factors(self, guess: Iterate) -> Array:
        return guess.links.reshape(2, len(guess.gamma), self.problem.nodes, self.rank)

    def _link_slack(self, guess: Iterate, slack: Array) -> Array:
        """The loss's gradient in the square of each link."""
        if self.rank is None:
            return slack
        problem = self.problem
        dense = Parameters(problem.totals, slack, guess.gamma, guess.edges.flat).dense_alpha(
            problem.device
        )
        targets, sources = self._factors(guess) ** 2
        both = problem.xp.stack([dense @ sources, dense.swapaxes(1, 2) @ targets])
        return both.reshape(-1) * (self.rank / problem.events)
