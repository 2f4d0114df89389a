"""What a new kernel would gain at each of many time scales, from one pass.

Kernels with α = 0 are added on a grid of decays. They change no intensity, so the gradient at their
edges is a score test for each time scale, which `edge_worth` turns into a gain in log L.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hawkes_dist.components.curvature import curvature_estimate, edge_worth
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting import factor_steps
from hawkes_dist.fitting.objective import Problem
from hawkes_dist.fitting.parameterization import Parameterization
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.fitting.stages import starts as start
from hawkes_dist.scan.edges import Edges

_GRID_RATIO = 4.0  # a kernel halfway between two of these is 94% correlated with each
_FINE_RATIO = 1.8
_MOST_SCALES = 96
_SCALES_A_PASS = 16
_BUSIEST = 24  # nodes whose edges among themselves are probed, besides every self-edge
_SAMPLED = 128  # targets of a wide network
_LONGEST_WALK = 4000  # events, in a search from those


class Probe(NamedTuple):
    grid: np.ndarray  # decays, rising
    gains: np.ndarray  # of a new kernel at each
    worth: np.ndarray  # of each kernel that the iterate has


def probe(parameterization: Parameterization, iterate: Iterate) -> Probe:
    """On every scale where a kernel could be worth the weakest one. `iterate` is an edge list."""
    problem = parameterization.problem
    worth, grid = worth_of_kernels(parameterization, iterate), _usual_scales(problem)
    if iterate.kernels:
        grid = np.r_[grid, _rare_scales(problem, grid[-1], worth.min())]
    gains, pairs = _edge_gains(parameterization, iterate, grid)
    targets = pairs // problem.nodes
    # By luck alone, the best of a target's m sources gains about 1/2 + log m, which is taken off.
    rivals = np.bincount(targets)[targets]
    if problem.searches:
        rivals = np.where(pairs % (problem.nodes + 1) == 0, rivals, problem.nodes)
    return Probe(grid, _best_of_each_target(problem, gains - 0.5 - np.log(rivals), pairs), worth)


def fine_probe(
    parameterization: Parameterization, iterate: Iterate
) -> tuple[np.ndarray, np.ndarray]:
    """A closer grid over the whole range of decays, and its gains with luck left in."""
    problem = parameterization.problem
    slowest, fastest = 0.1 / problem.stats.longest, problem.decay_range[1] / 4
    size = np.log(fastest / slowest) / np.log(_FINE_RATIO)
    grid = np.geomspace(slowest, fastest, int(min(size + 1.5, _MOST_SCALES)))
    return grid, _best_of_each_target(problem, *_edge_gains(parameterization, iterate, grid))


def worth_of_kernels(parameterization: Parameterization, iterate: Iterate) -> np.ndarray:
    """About what each adds to log L. No pass."""
    problem, edges = parameterization.problem, iterate.edges
    at = parameterization.parameters(iterate)
    worth = edge_worth(
        problem, iterate.sqrt_counts**2, curvature_estimate(problem, at, edges, edges)
    )
    by_kernel = problem.device.fetch(problem.device.add_up(edges.kernel, worth, iterate.kernels))
    if iterate.factors is None:
        return by_kernel
    return by_kernel + factor_steps.worth_by_kernel(parameterization, iterate, at)


def _usual_scales(problem: Problem) -> np.ndarray:
    """From a third of the window down to the short gaps between events."""
    slowest = 3 / problem.window
    fastest = max(1 / problem.stats.short_gap, slowest)
    size = int(min(np.log(fastest / slowest) / np.log(_GRID_RATIO) + 1.5, _MOST_SCALES))
    return np.clip(np.geomspace(slowest, fastest, size), *problem.decay_range)


def _rare_scales(problem: Problem, beyond: float, least_gain: float) -> np.ndarray:
    """Faster decays, down to the shortest gap: a few quick echoes can outweigh all the rest.

    Only the n events with a gap under about 3/γ can gain. Each one's rate rises from about 1/T or
    more to about γ or less, so a scale where n·log(γ·T) is under `least_gain` is left out.
    """
    grid = beyond * _GRID_RATIO ** np.arange(1, _MOST_SCALES)
    grid = grid[grid < problem.decay_range[1] / 3]
    most_gain = problem.stats.gaps_under(3 / grid) * np.log1p(grid * problem.duration)
    return grid[most_gain > least_gain]


def _busiest(problem: Problem) -> np.ndarray:
    return np.argsort(-problem.stats.totals, kind="stable")[:_BUSIEST]


def _among_busiest(problem: Problem) -> np.ndarray:
    busiest = _busiest(problem)
    return (busiest[:, None] * problem.nodes + busiest).ravel()


def _stride(problem: Problem) -> int:
    return max(problem.nodes // _SAMPLED, 1) if problem.searches else 1


def _searched_pairs(
    parameterization: Parameterization, iterate: Iterate, grid: np.ndarray
) -> np.ndarray:
    """In a wide network, a sample of the targets, each with its best source at each scale."""
    problem, stride = parameterization.problem, _stride(parameterization.problem)
    at = parameterization.parameters(replace(iterate, gamma=np.r_[iterate.gamma, grid]))
    found = problem.search(
        at,
        least_gain=math.log(problem.nodes) / 2 / problem.events,
        most_edges=1,
        reach=3,
        most_steps=_LONGEST_WALK,
        stride=stride,
        first_kernel=iterate.kernels,
    )
    own = np.arange(0, problem.nodes, stride) * (problem.nodes + 1)
    return np.unique(np.r_[found.edges % problem.nodes**2, own, _among_busiest(problem)])


def _probed_pairs(problem: Problem) -> np.ndarray:
    totals, mask = problem.stats.totals, problem.settings.mask
    if mask is None:
        pairs = _among_busiest(problem)
    else:
        by_source = np.argsort(-totals[mask.pairs % problem.nodes], kind="stable")
        pairs = mask.pairs[by_source[: _BUSIEST**2]]
    return np.union1d(pairs, start.self_pairs(problem))


def _edge_gains(
    parameterization: Parameterization, iterate: Iterate, grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What each probed pair would gain at each decay, as [decay, pair]; and the pairs."""
    problem = parameterization.problem
    if problem.searches:
        pairs = _searched_pairs(parameterization, iterate, grid)
    else:
        pairs = _probed_pairs(problem)
    parts = [
        _gains_at(parameterization, iterate, grid[first : first + _SCALES_A_PASS], pairs)
        for first in range(0, len(grid), _SCALES_A_PASS)
    ]
    return np.concatenate(parts).reshape(len(grid), -1), pairs


def _gains_at(
    parameterization: Parameterization, iterate: Iterate, grid: np.ndarray, pairs: np.ndarray
) -> np.ndarray:
    """One pass."""
    problem = parameterization.problem
    first = iterate.kernels * problem.nodes**2
    trials = Edges(problem.in_every_kernel(pairs, len(grid)).flat + first, problem.nodes)
    wide, _, new = active_set.joined(problem, iterate, trials.flat)
    point = parameterization.evaluate(replace(wide, gamma=np.r_[iterate.gamma, grid]))
    curvature = curvature_estimate(problem, point.at, point.edges, point.edges)
    descent = problem.xp.clip(-parameterization.grad_counts(point)[new], 0, None)
    # A source that clusters on this scale varies more than the estimate says, by about the descent.
    steeper = curvature[new] + descent / problem.totals[trials.target]
    return problem.device.fetch(edge_worth(problem, descent / steeper, steeper))


def _best_of_each_target(problem: Problem, gains: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Summed for each decay. Sources may tell the same story, so a target counts only one."""
    targets, place = np.unique(pairs // problem.nodes, return_inverse=True)
    best = np.zeros((len(targets), len(gains)))
    np.maximum.at(best, place, gains.T)
    stands_for = np.where(np.isin(targets, _busiest(problem)), 1, _stride(problem))
    return (best * stands_for[:, None]).sum(axis=0)
