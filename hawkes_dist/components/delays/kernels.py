"""The kernels' decays, where each kernel has an α of its own. Their coordinates are log γ."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hawkes_dist.components.component import Component, Inverse, Point
from hawkes_dist.components.iterate import Arrays, Iterate
from hawkes_dist.components.scales import Scales
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.edges import Edges

_SLOWEST = 0.01  # γ × the longest window. Any slower kernel is a straight line over the data.
_FASTEST = 10.0  # γ × the shortest gap. Any faster kernel has died before the next event.
_RESOLVED = 4.0  # half-lives in a typical window. With fewer, a kernel passes for a trend.


def slowest_resolved(window: float) -> float:
    """The slowest decay that `auto` may pick."""
    return _RESOLVED * math.log(2) / window


def fastest_resolved(resolution: float) -> float:
    """The fastest decay that `auto` may pick: its mean delay is one step of the clock."""
    return 1 / resolution


@dataclass(frozen=True, eq=False)
class Kernels(Component):
    learned: bool
    are_resolved: bool  # whether they stay between `slowest_resolved` and `fastest_resolved`
    are_alike: bool  # whether they may change places: no mask or mark exponent tells them apart

    name = "gamma"
    couples_targets = False  # solvers that go by target have the decays as outer variables

    def decay_range(self, scales: Scales) -> tuple[float, float]:
        slowest = (
            slowest_resolved(scales.window) if self.are_resolved else _SLOWEST / scales.longest
        )
        fastest = _FASTEST / min(scales.stats.shortest_gap, scales.longest)
        if self.are_resolved and scales.stats.resolution:
            fastest = min(fastest, fastest_resolved(scales.stats.resolution))
        return slowest, max(fastest, slowest)

    def initial(self, x: Iterate, warm: Parameters | None) -> Arrays:
        return {"gamma": x.gamma}

    def apply(self, x: Iterate, at: Parameters) -> Parameters:
        return replace(at, gamma=x.gamma)

    def coordinates(self, x: Iterate) -> np.ndarray:
        return np.log(x.gamma)

    def moved(self, x: Iterate, step: np.ndarray) -> Arrays:
        if not self.learned:
            return {}
        return {"gamma": np.clip(x.gamma * np.exp(step), *self.decay_range(x.scales))}

    def grad_log_decay(self, point: Point) -> np.ndarray:
        """The loss's gradient in log γ with the counts fixed, under which α = count / exposure."""
        elasticity = 1 - point.x.scales.share_inside(point.x.gamma)
        in_size = sum(each.grad_log_size(point) for each in point.excitations)
        return point.partial_log_decay - elasticity * in_size

    def movable(self, x: Iterate, grad_log_decay: np.ndarray) -> np.ndarray:
        """Which decays are learned, and not pressed against an end of their range."""
        slowest, fastest = self.decay_range(x.scales)
        too_slow = (x.gamma <= slowest) & (grad_log_decay > 0)
        too_fast = (x.gamma >= fastest) & (grad_log_decay < 0)
        return ~(too_slow | too_fast) & self.learned

    def gradient(self, point: Point) -> np.ndarray:
        slope = self.grad_log_decay(point)
        return slope * self.movable(point.x, slope)

    def curvature(self, point: Point) -> np.ndarray:
        """An exponential delay has a Fisher information of 1 in its log rate, so a kernel's
        curvature is about its number of resolved children. We take half, as their parents are not
        known, and add 1e-3 so that a kernel with no children has a finite step."""
        return sum(each.resolved(point) for each in point.excitations) / 2 + np.array([1e-3])

    def preconditioner(self, point: Point) -> Inverse:
        inverse = 1 / self.curvature(point)
        return lambda vector: vector * inverse

    def em_step(self, point: Point) -> Arrays:
        """With the parents known, a kernel's n children would give its log γ the curvature n. So
        a decay takes that Newton step, of at most a factor e."""
        children = sum(each.explained(point) for each in point.excitations) + 1e-9
        step = -self.grad_log_decay(point) / (children * self.share_of_children(point) + 1e-100)
        return Kernels.moved(self, point.x, np.clip(step, -1, 1))

    def share_of_children(self, point: Point) -> np.ndarray:
        """Of those in its slice of α, for each decay."""
        return np.ones(1)

    def normalised(self, x: Iterate, at: Parameters) -> Parameters:
        """Learned decays come fastest first."""
        if not (self.learned and self.are_alike):
            return at
        order, nodes = np.argsort(-at.gamma, kind="stable"), x.scales.nodes
        at = replace(at, gamma=at.gamma[order], marks=at.marks and at.marks.taken(order))
        if at.shares is not None:
            return replace(at, shares=at.shares[order])
        flat = np.argsort(order)[at.edges.kernel] * nodes**2 + at.edges.pair
        rising = np.argsort(flat, kind="stable")
        factors = at.factors and at.factors.mapped(lambda side: side[order])
        return replace(
            at, alpha=at.alpha[rising], edges=Edges(flat[rising], nodes), factors=factors
        )

    def count_parameters(self, x: Iterate, at: Parameters) -> float:
        return len(x.gamma) * self.learned

    def count_in_delays(self, x: Iterate) -> int:
        """The parameters of the delays' distributions, whether they are learned or not."""
        return len(x.gamma)

    def fingerprint(self) -> dict[str, Any]:
        return {"learn_decays": self.learned}
