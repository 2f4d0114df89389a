"""What a new kernel would gain at each of many time scales, from one pass.

Kernels with α = 0 are added on a grid of decays. They change no intensity, so the gradient at their
edges is a score test for each time scale, which `edge_worth` turns into a gain in log L.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hawkes_dist.fitting import active_set, start
from hawkes_dist.fitting.curvature_model import curvature_estimate, edge_worth
from hawkes_dist.fitting.parameterization import Iterate, Parameterization
from hawkes_dist.fitting.problem import Problem
from hawkes_dist.model.edges import Edges

_GRID_RATIO = 4.0  # a kernel halfway between two of these is 94% correlated with each
_GRID_SIZE = 14
_BUSIEST = 24  # nodes whose edges among themselves are probed, besides every self-edge
_ENTRIES_A_PASS = 2**27  # of α, since a GPU holds it dense


class Probe(NamedTuple):
    grid: np.ndarray  # decays, rising
    gains: np.ndarray  # of a new kernel at each
    worth: np.ndarray  # of each kernel that the iterate has


def probe(parameterization: Parameterization, iterate: Iterate) -> Probe:
    """`iterate` is an edge list."""
    grid = _grid(parameterization.problem)
    at_once = max(1, _ENTRIES_A_PASS // parameterization.problem.nodes**2)
    parts = [
        _probe_at(parameterization, iterate, grid[first : first + at_once])
        for first in range(0, len(grid), at_once)
    ]
    return Probe(grid, np.concatenate([part.gains for part in parts]), parts[0].worth)


def _grid(problem: Problem) -> np.ndarray:
    """From a third of the window down to the short gaps between events."""
    slowest = 3 / problem.window
    fastest = max(1 / problem.stats.short_gap, slowest)
    size = int(np.log(fastest / slowest) / np.log(_GRID_RATIO) + 1.5)
    return np.clip(np.geomspace(slowest, fastest, min(size, _GRID_SIZE)), *problem.decay_range)


def _probed_pairs(problem: Problem) -> np.ndarray:
    totals, mask = problem.stats.totals, problem.settings.mask
    if mask is None:
        busiest = np.argsort(-totals, kind="stable")[:_BUSIEST]
        pairs = (busiest[:, None] * problem.nodes + busiest).ravel()
    else:
        by_source = np.argsort(-totals[mask.pairs % problem.nodes], kind="stable")
        pairs = mask.pairs[by_source[: _BUSIEST**2]]
    return np.union1d(pairs, start.self_pairs(problem))


def _probe_at(parameterization: Parameterization, iterate: Iterate, grid: np.ndarray) -> Probe:
    problem, kernels = parameterization.problem, iterate.kernels
    device, pairs = problem.device, _probed_pairs(problem)
    trials = Edges(
        problem.in_every_kernel(pairs, len(grid)).flat + kernels * problem.nodes**2, problem.nodes
    )
    wide, old, new = active_set.joined(problem, iterate, trials.flat)
    point = parameterization.evaluate(replace(wide, gamma=np.r_[iterate.gamma, grid]))
    curvature = curvature_estimate(problem, point.at, point.edges, point.edges)
    descent = problem.xp.clip(-parameterization.grad_counts(point)[new], 0, None)
    # A source that clusters on this scale varies more than the estimate says, by about the descent.
    steeper = curvature[new] + descent / problem.totals[trials.target]
    gains = device.fetch(edge_worth(problem, descent / steeper, steeper))
    # Sources may tell the same story, so each target counts its best one. By luck alone, the best
    # of m gains about 1/2 + log m, which is taken off.
    targets = pairs // problem.nodes
    gains -= np.tile(0.5 + np.log(np.bincount(targets)[targets]), len(grid))
    best = np.zeros((problem.nodes, len(grid)))
    np.maximum.at(best, targets, gains.reshape(len(grid), -1).T)
    worth = edge_worth(problem, iterate.sqrt_counts**2, curvature[old])
    by_kernel = device.fetch(device.add_up(iterate.edges.kernel, worth, kernels))
    return Probe(grid, best.sum(axis=0), by_kernel)
