"""What a new kernel would gain at each of many time scales, from one pass.

Kernels with α = 0 are added on a grid of decays. They change no intensity, so the gradient at their
edges is a score test for each time scale, which `curvature.estimated_gain` turns into a gain in log
L.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hawkes_dist.components import curvature
from hawkes_dist.components.component import Excitation
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.components.scales import Scales
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.fitting.stages import first_iterates
from hawkes_dist.scan.edges import Edges

_GRID_RATIO = 4.0  # a kernel halfway between two of these is 94% correlated with each
_FINE_RATIO = 1.8  # and here 99%
_MOST_SCALES = 96  # which bounds the cost where gaps span the whole range of floats
_SCALES_A_PASS = 16  # which bounds the memory of a pass's states
_BUSIEST = 24  # nodes whose edges among themselves are tested, besides every self-edge
_SAMPLED = 128  # targets of a wide network, which give a sum over all to within a tenth
_LONGEST_WALK = 4000  # events, in a search from those, since the slowest scales reach all of them


class Scores(NamedTuple):
    grid: np.ndarray  # decays, rising
    gains: np.ndarray  # of a new kernel at each
    present: np.ndarray  # the estimated gain of each kernel that the iterate has


def score_test(objective: Objective, x: Iterate) -> Scores:
    """On every scale where a kernel could gain as much as the weakest one."""
    x, nodes = first_iterates.as_edge_list(objective, x), objective.scales.nodes
    present, grid = gains_of_kernels(objective, x), _usual_scales(objective)
    if x.slices:
        grid = np.r_[grid, _rare_scales(objective, grid[-1], present.min())]
    gains, pairs = _edge_gains(objective, x, grid)
    # By luck alone, the best of a target's m sources gains about 1/2 + log m, which is taken off.
    rivals = np.bincount(pairs // nodes)[pairs // nodes]
    if objective.allowed.are_searched:
        rivals = np.where(pairs % (nodes + 1) == 0, rivals, nodes)
    gains = _best_of_each_target(objective, gains - 0.5 - np.log(rivals), pairs)
    if x.slices:
        gains = np.maximum(gains, _gains_of_echoes(objective.scales.stats, grid, x.gamma.max()))
    return Scores(grid, gains, present)


def _gains_of_echoes(stats: EventStats, grid: np.ndarray, fastest: float) -> np.ndarray:
    """At decays far faster than any kernel's, from the waits between events.

    The curvature's estimate takes λ to be steady, and so far understates a gain just after an
    event. But no kernel changes much within a quarter of its mean delay, so the shorter waits
    should be evenly spread. A Poisson count of them is tested against twice that many.
    """
    lengths = (
        2.0 ** np.floor(np.log2(np.r_[0.25 / fastest, 1 / grid] / stats.longest)) * stats.longest
    )
    under, within = stats.gaps_under(lengths / 1.5), stats.gaps_under(lengths * 1.5)
    expected = 2 * (within[0] - under[0] + 3) * lengths[1:] / lengths[0]
    seen = np.maximum(under[1:], expected)
    return (seen * np.log(seen / expected) - seen + expected) * (lengths[1:] < lengths[0])


def fine_score_test(objective: Objective, x: Iterate) -> tuple[np.ndarray, np.ndarray]:
    """A closer grid over the whole range of decays, and its gains with luck left in."""
    slowest, fastest = 0.1 / x.scales.longest, objective.kernels.decay_range(x.scales)[1] / 4
    grid = _grid(slowest, fastest, _FINE_RATIO)
    return grid, _best_of_each_target(objective, *_edge_gains(objective, x, grid))


def gains_of_kernels(objective: Objective, x: Iterate) -> np.ndarray:
    """About what each adds to log L. No pass."""
    at, components = objective.parameters(x), objective.components_of(x)
    return np.sum(
        [c.estimated_gain(x, at) for c in components if isinstance(c, Excitation)], axis=0
    )


def _grid(slowest: float, fastest: float, ratio: float) -> np.ndarray:
    size = np.log(fastest / slowest) / np.log(ratio)
    return np.geomspace(slowest, fastest, int(min(size + 1.5, _MOST_SCALES)))


def _usual_scales(objective: Objective) -> np.ndarray:
    """From a third of the window down to the short gaps between events."""
    scales, slowest = objective.scales, 3 / objective.scales.window
    grid = _grid(slowest, max(1 / scales.stats.short_gap, slowest), _GRID_RATIO)
    return np.clip(grid, *objective.kernels.decay_range(scales))


def _rare_scales(objective: Objective, beyond: float, least_gain: float) -> np.ndarray:
    """Faster decays, down to the shortest gap: a few quick echoes can outweigh all the rest.

    Only the n events with a gap under about 3/γ can gain. Each one's rate rises from about 1/T or
    more to about γ or less, so a scale where n·log(γ·T) is under `least_gain` is left out.
    """
    scales, grid = objective.scales, beyond * _GRID_RATIO ** np.arange(1, _MOST_SCALES)
    grid = grid[grid < objective.kernels.decay_range(scales)[1] / 3]
    return grid[scales.stats.gaps_under(3 / grid) * np.log1p(grid * scales.duration) > least_gain]


def _busiest(scales: Scales) -> np.ndarray:
    return np.argsort(-scales.stats.totals, kind="stable")[:_BUSIEST]


def _stride(objective: Objective) -> int:
    return max(objective.scales.nodes // _SAMPLED, 1) if objective.allowed.are_searched else 1


def _tested_pairs(objective: Objective, x: Iterate, grid: np.ndarray) -> np.ndarray:
    """Each target·M + source, rising. A wide network has a sample of its targets, each with its
    best source at each scale."""
    scales, nodes, mask, busiest = (
        x.scales,
        x.scales.nodes,
        objective.allowed.mask,
        _busiest(x.scales),
    )
    own = np.arange(0, nodes, _stride(objective)) * (nodes + 1)
    if mask is not None:
        by_source = np.argsort(-scales.stats.totals[mask.pairs % nodes], kind="stable")
        return np.union1d(mask.pairs[by_source[: _BUSIEST**2]], np.intersect1d(own, mask.pairs))
    pairs = np.union1d((busiest[:, None] * nodes + busiest).ravel(), own)
    if not objective.allowed.are_searched:
        return pairs
    found = objective.search(
        objective.parameters(x.updated(gamma=np.r_[x.gamma, grid])),
        least_gain=math.log(nodes) / 2 / scales.events,
        most_edges=1,
        max_lag=3,
        most_steps=_LONGEST_WALK,
        stride=_stride(objective),
        first_kernel=x.slices,
    )
    return np.union1d(found.edges % nodes**2, pairs)


def _edge_gains(
    objective: Objective, x: Iterate, grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What each tested pair would gain at each decay, as [decay, pair]; and the pairs."""
    pairs = _tested_pairs(objective, x, grid)
    parts = [
        _gains_at(objective, x, grid[first : first + _SCALES_A_PASS], pairs)
        for first in range(0, len(grid), _SCALES_A_PASS)
    ]
    return np.concatenate(parts).reshape(len(grid), -1), pairs


def _gains_at(objective: Objective, x: Iterate, grid: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """One pass."""
    scales = x.scales
    tested = Edges(pairs, scales.nodes).repeated(len(grid)).flat + x.slices * scales.nodes**2
    wide, new = active_set.joined(x, scales.device.put(tested))
    point = objective.evaluate(wide.updated(gamma=np.r_[x.gamma, grid]))
    descent = scales.xp.clip(-point.grad_counts[new], 0, None)
    # A source that clusters on this scale varies more than the estimate says, by about the descent.
    steeper = (
        curvature.active_curvature(point)[new] + descent / scales.totals[wide.edges.target[new]]
    )
    return scales.device.fetch(curvature.estimated_gain(descent / steeper, steeper, scales))


def _best_of_each_target(objective: Objective, gains: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Summed for each decay. Sources may tell the same story, so a target counts only one."""
    targets, place = np.unique(pairs // objective.scales.nodes, return_inverse=True)
    best = np.zeros((len(targets), len(gains)))
    np.maximum.at(best, place, gains.T)
    stands_for = np.where(np.isin(targets, _busiest(objective.scales)), 1, _stride(objective))
    return (best * stands_for[:, None]).sum(axis=0)
