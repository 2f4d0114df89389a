"""One distribution of delays for all edges, which is a mixture of the backend's kernels."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from hawkes_dist.components.component import Inverse, Point
from hawkes_dist.components.delays.delay_grid import LOG_STEP, densities, lags
from hawkes_dist.components.delays.kernels import Kernels
from hawkes_dist.components.iterate import Arrays, Iterate
from hawkes_dist.model.fields import ModelFields
from hawkes_dist.scan.backend import Parameters

_FLOORS = 12  # groups of edges, by how far they stand above the rest of their target's intensity


class SharedShape(Kernels):
    """Its coordinates are the array `shares`, and then log γ.

    The mixture follows from those, so the backend's decays need not be the iterate's. An iterate
    without `shares`, such as one with a single kernel, has plain `Kernels`.
    """

    name = "shares"
    other_arrays = ("gamma",)
    couples_targets = True

    @abstractmethod
    def mixture(self, x: Iterate) -> tuple[np.ndarray, np.ndarray]:
        """The backend's decays and mixture weights."""

    @abstractmethod
    def jacobians(self, x: Iterate) -> tuple[np.ndarray, np.ndarray]:
        """Of those decays' logarithms and of the weights, each as [coordinate, kernel]."""

    def apply(self, x: Iterate, at: Parameters) -> Parameters:
        gamma, shares = self.mixture(x)
        return replace(at, gamma=gamma, shares=shares)

    def coordinates(self, x: Iterate) -> np.ndarray:
        return np.r_[x["shares"], np.log(x.gamma)]

    def moved(self, x: Iterate, step: np.ndarray) -> Arrays:
        size = len(x["shares"])
        return {"shares": x["shares"] + step[:size], **super().moved(x, step[size:])}

    def gain_and_cost(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """In each of the backend's mixture weights."""
        offspring = point.x.scales.groups.offspring(point.at)[0]
        return point.sums.grad_shares, point.sums.exposure @ offspring

    def _slopes(self, point: Point) -> np.ndarray:
        (gain, cost), (in_logs, in_shares) = point.once(self.gain_and_cost), self.jacobians(point.x)
        return in_shares @ (cost - gain) + in_logs @ point.partial_log_decay

    def grad_log_decay(self, point: Point) -> np.ndarray:
        return point.once(self._slopes)[-len(point.x.gamma) :]

    def gradient(self, point: Point) -> np.ndarray:
        return np.r_[point.once(self._slopes)[: -len(point.x.gamma)], super().gradient(point)]

    def preconditioner(self, point: Point) -> Inverse:
        """Of all its coordinates together, since neighbouring kernels overlap so much.

        An edge with c children and the delay density g, over a steady intensity of b·α, has the
        Hessian c·∫ ∇g·∇gᵀ / (g + b) dt. Kernels span many scales, so it is taken in log t.
        """
        (gamma, shares), (in_logs, in_shares) = self.mixture(point.x), self.jacobians(point.x)
        lag, movable = lags(gamma), self.movable(point.x, self.grad_log_decay(point))
        each, (children, floors) = densities(gamma, lag), self._floors(point)
        weight = children @ (LOG_STEP * lag / (shares @ each + floors[:, None]))
        slopes = in_shares @ each + in_logs * shares @ (each * (1 - np.outer(gamma, lag)))
        slopes[-len(movable) :] *= movable[:, None]
        hessian = (slopes * weight) @ slopes.T
        least = self.least_curvature(point, np.diagonal(hessian))
        inverse = np.linalg.inv(hessian + np.diag(0.01 * np.diagonal(hessian) + least + 1e-3))
        return lambda vector: inverse @ vector

    def least_curvature(self, point: Point, diagonal: np.ndarray) -> np.ndarray:
        """By default, enough that no step is longer than 1."""
        return np.abs(point.once(self._slopes))

    def _floors(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The children of each group of edges, and its b. Any low-rank part is the last group."""
        scales, alpha, children = point.x.scales, point.at.alpha, point.explained
        rates, kept = scales.totals[point.x.edges.target] / scales.duration, children > 0
        by_group, cuts = np.histogram(
            np.log(rates[kept] / alpha[kept]), _FLOORS, weights=children[kept]
        )
        in_factors = max(point.at.shares @ point.sums.grad_shares - children.sum(), 0)
        floors = np.r_[np.exp((cuts[:-1] + cuts[1:]) / 2), scales.events / scales.duration]
        return np.r_[by_group, in_factors], floors

    def export(self, point: Point, at: Parameters, fields: ModelFields) -> ModelFields:
        return replace(fields, _shares=at.shares)

    def count_in_delays(self, x: Iterate) -> int:
        return len(x.gamma) + len(x["shares"]) - 1
