"""The shapes of the edges' delays.

Edges share a shape, which keeps the test of each to one degree of freedom. For given α the shape
is a concave problem, as α is for a given shape, so the two are solved in turn. Pairs whose delays
the shape plainly misses then form a second family, with a shape of its own.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from hawkes_dist.network import blocks
from hawkes_dist.network.blocks import SHAPE
from hawkes_dist.network.linear_model import LinearModel
from hawkes_dist.regression.newton import Problem, solve

_STRONG = 3.0  # standard errors, from which an edge has a say in the shape
_BY_CHANCE = 2.0  # standard errors, up to which a score says nothing of the time scale
_PLAINLY = 1e-3  # the chance that any pair, at any delay, starts a second family by chance
_ROUNDS, _SETTLED = 3, 0.1  # and a change in a shape's weights that needs no more of them
_ROWS = 2**16  # of the targets with the strongest edges. More would hardly move a shape.
_TAIL, _TAIL_GAIN = 5.0, 4.0  # median delays, and the log L that mass beyond them must earn


def fit_with_shapes(model: LinearModel, z: np.ndarray) -> list[np.ndarray]:
    """Fit all the model's pairs, given their `scores` with no edges. Returns the families."""
    every, best = np.ones(len(model), bool), z.max(axis=1, initial=0)
    model.shapes[:] = _shape_of(model, z, ~every)
    model.fit(every)
    plain = -special.ndtri(_PLAINLY / (len(model.rates) ** 2 * len(model.delays)))
    left = model.scores(best > _STRONG)
    if not (is_missed := left.max(axis=1, initial=0) > plain).any():
        return [every]
    is_weak = model.alpha < _STRONG * model.errors()
    shape = _shape_of(model, left * is_missed[:, None], (model.alpha > 0) & ~is_missed)
    second = is_missed | (is_weak & (left @ shape > _BY_CHANCE))
    model.shapes[second] = shape
    model.fit(every)
    return [~second, second]


def likeliest_delay(z: np.ndarray) -> int:
    """The one distribution at which the scores stand out most."""
    return int(np.argmax(np.sum(np.maximum(z - _BY_CHANCE, 0) ** 2, axis=0)))


def _shape_of(model: LinearModel, z: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Of the pairs with the highest scores, fitted beside some `others`, which keep theirs."""
    strong = _strongest(model, z.max(axis=1, initial=0))
    beside = others & np.isin(model.pairs.target, model.pairs.target[strong])
    # It starts with every strong pair's best delay, or a pair with its own would never enter.
    votes = np.bincount([likeliest_delay(z), *z[strong].argmax(axis=1)], minlength=z.shape[1])
    shape = votes / votes.sum()
    for _ in range(_ROUNDS):
        model.shapes[strong] = shape
        model.fit(strong | beside)
        before, shape = shape, refitted(model, strong, shape, has_mirror=False)
        if np.abs(shape - before).sum() < _SETTLED:
            break
    return shape


def refitted(
    model: LinearModel, family: np.ndarray, shape: np.ndarray, has_mirror: bool
) -> np.ndarray:
    """From the family's strong edges. With the mirror, it is the shape of their one-sided part."""
    strong = _strongest(model, family * model.alpha / model.errors())
    if not strong.any():
        return shape
    (rests, rest_cost), size = model.without(strong), len(shape)
    cost = model.summed(
        blocks.shapes, (model.pairs.taken(strong), model.alpha[strong], rests, has_mirror)
    )
    cost[0] = rest_cost
    problem = Problem((SHAPE,), cost, np.r_[1, shape, np.zeros(size * has_mirror)] * (cost > 0))
    (found,) = solve(model.group, [problem])
    weights = found.weights[1 : 1 + size]
    # Slow delays are hard to tell from the background, so chance gives them much of the mass.
    is_tail = np.zeros(len(cost), bool)
    is_tail[1 : 1 + size] = model.delays.means > _TAIL * model.delays.quantile(weights, 0.5)
    if found.weights[is_tail].any():
        start = (found.weights + problem.start) / 2 * ~is_tail
        (short,) = solve(model.group, [Problem((SHAPE,), cost * ~is_tail, start)])
        if short.log_likelihood > found.log_likelihood - _TAIL_GAIN:
            weights = short.weights[1 : 1 + size]
    return weights / weights.sum() if weights.any() else shape


def _strongest(model: LinearModel, z: np.ndarray) -> np.ndarray:
    """Which pairs are strong, and go into one of the few targets that have the strongest."""
    best, target = np.zeros(len(model.rates)), model.pairs.target
    np.maximum.at(best, target, z)
    order = np.argsort(-best, kind="stable")
    rows_before = np.cumsum(model.totals[order]) - model.totals[order]
    return (z > _STRONG) & np.isin(target, order[rows_before < _ROWS])
