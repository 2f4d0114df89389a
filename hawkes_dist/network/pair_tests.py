"""Likelihood-ratio tests of one pair at a time, beside the rest of its target's model.

**Association** refits the target without the edge. **The mirror test** asks whether the edge still
stands beside a common cause. Such a cause makes the target busy before the source's events as well
as after, and an edge only after. So the model gets columns that are symmetric in time, the source's
future, and the pooled past of the other nodes, and is fitted with and without the edge. Columns
that see the future make that a pseudo-likelihood, whose calibration is measured and not derived.

Each test gives z = √(2·Δlog L), which under no edge is about the positive part of a normal.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hawkes_dist.network import blocks
from hawkes_dist.network.blocks import PAIR, NodePairs
from hawkes_dist.network.delays import Delay
from hawkes_dist.network.linear_model import LinearModel
from hawkes_dist.regression.newton import Optimum, Problem, solve, standard_errors

_ENTRIES_AT_ONCE = 2**23  # of the pairs' own blocks
_TAIL, _BEYOND_TAIL = 0.9, 3.0  # a pair's own delays have means up to 3 times the shared 90% point


def association(model: LinearModel, least: float) -> np.ndarray:
    """z for each of the model's pairs, or 0 where it is under `least`."""
    tested = np.flatnonzero(model.alpha > 0)
    targets = model.pairs.target[tested].tolist()
    problems = [
        _without(
            model.problems[p]._replace(
                start=model.optima[p].weights, enough=model.optima[p].log_likelihood - least**2 / 2
            ),
            column,
        )
        for p, column in zip(targets, _columns(model, tested), strict=True)
    ]
    z = np.zeros(len(model.alpha))
    z[tested] = _signed_roots([model.optima[p] for p in targets], solve(model.group, problems))
    z /= model.noise
    return z * (z > least)


def direction(model: LinearModel, tested: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The mirror test of these of the model's pairs, as `_tested` gives it."""
    found = np.zeros((3, len(tested)))
    for some, problems in _in_place_of_edges(model, blocks.mirrors, tested, shape, np.ones(1)):
        targets = model.pairs.target[tested[some]].tolist()
        found[:, some] = _tested(model, problems, [len(model.problems[p].cost) for p in targets])
    found[0] /= model.noise[tested]
    found[2] *= model.noise[tested]
    return found


def own_responses(model: LinearModel, tested: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """For these pairs, a freely fitted α for each distribution that is not far slower than it."""
    delays, found = model.delays, np.zeros((len(tested), len(shape)))
    used = np.flatnonzero(delays.means <= _BEYOND_TAIL * delays.quantile(shape, _TAIL))
    mixing = np.eye(len(shape))[:, used]
    for some, problems in _in_place_of_edges(model, blocks.responses, tested, mixing, shape[used]):
        optima = solve(model.group, problems)
        found[some[:, None], used] = [each.weights[-len(used) :] for each in optima]
    return found


def at_home_and_away(model: LinearModel, tested: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """[α or its standard error, pair], with a weight of the pair's own for its neighbours' part.

    The shape has the usual ratio of the two parts, which need not be this pair's.
    """
    home, away = np.split(shape, 2)
    mixing = np.kron(np.eye(2), ((home + away) / shape.sum())[:, None])
    found, start = np.zeros((2, len(tested))), np.array([home.sum(), away.sum()])
    for some, problems in _in_place_of_edges(model, blocks.responses, tested, mixing, start):
        wanted = [
            (each, len(each.weights) - np.array([2, 1])) for each in solve(model.group, problems)
        ]
        weights = np.array([each.weights[columns] for each, columns in wanted])
        errors = np.array(standard_errors(model.group, wanted))
        # The two see different events, so their errors are nearly independent.
        found[:, some] = weights.sum(axis=1), np.linalg.norm(errors * (weights > 0), axis=1)
    found[1] *= model.noise[tested]
    return found


def _in_place_of_edges(
    model: LinearModel,
    task: Callable[..., np.ndarray],
    tested: np.ndarray,
    delays: Any,
    start: np.ndarray,
) -> Iterator[tuple[np.ndarray, list[Problem]]]:
    """As `_with_blocks`, with a problem for each pair in which its block replaces its edge.
    The block's first columns begin with α times `start`."""
    for some, costs in _with_blocks(model, task, model.pairs.taken(tested), delays):
        targets, columns = model.pairs.target[tested[some]].tolist(), _columns(model, tested[some])
        problems = []
        for n, (target, column) in enumerate(zip(targets, columns, strict=True)):
            problem, first = _extended(model, target, n, costs[n]), len(model.problems[target].cost)
            moved = problem.start[column] * start * (costs[n, : len(start)] > 0)
            problem.start[first : first + len(start)], problem.start[column] = moved, 0
            problems.append(_without(problem, column))
        yield some, problems


def inhibition(model: LinearModel, tested: np.ndarray, delay: Delay) -> np.ndarray:
    """[z for association, α, its standard error, z for direction; pair], under one distribution.

    A negative α would let the intensity go negative between events, which would pay. So part of
    the target's steady rate gets a dip after each event of the source. Then -α is the number of
    events that one dip takes away. For direction, the dip must be deeper than one before the event.
    """
    pairs, found = model.pairs.taken(tested), np.zeros((4, len(tested)))
    for some, costs in _with_blocks(model, blocks.dips, pairs, delay):
        targets = pairs.target[some].tolist()
        columns = [len(model.problems[p].cost) for p in targets]
        mirrored, plain = (
            [_extended(model, p, n, costs[n] * used) for n, p in enumerate(targets)]
            for used in ([1, 1, 1], [1, 0, 0])
        )
        found[:3, some] = _tested(model, plain, columns)
        found[3, some] = _tested(model, mirrored, columns)[0]
    level = model.costs[pairs.target, 1] / model.costs[pairs.target, 0]
    found[1:3] *= [[-1], [1]] * level / delay.peak
    return found * model.noise[tested] ** np.array([[-1], [0], [1], [-1]])


def _with_blocks(
    model: LinearModel, task: Callable[..., np.ndarray], pairs: NodePairs, delays: Any
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A few of the pairs at a time, and their costs, while the workers hold their blocks."""
    turn = np.cumsum(model.totals[pairs.target]) * 2.5 * len(model.delays) // _ENTRIES_AT_ONCE
    for each in np.unique(turn):
        some = np.flatnonzero(turn == each)
        yield some, model.summed(task, (pairs.taken(some), delays))


def _columns(model: LinearModel, tested: np.ndarray) -> list[int]:
    first = np.searchsorted(model.pairs.target, model.pairs.target[tested])
    return (model.costs.shape[1] + tested - first).tolist()


def _extended(model: LinearModel, target: int, block: int, cost: np.ndarray) -> Problem:
    problem, start = model.problems[target], model.optima[target].weights
    names = *problem.blocks, (PAIR, block)
    return Problem(names, np.r_[problem.cost, cost], np.r_[start, np.zeros(len(cost))])


def _without(problem: Problem, column: int) -> Problem:
    """The constant takes over the column's events, so that none is left with no cause."""
    cost, start = problem.cost.copy(), problem.start.copy()
    start[0] += (start[column] * cost[column] + 0.1) / cost[0]
    cost[column] = start[column] = 0
    return problem._replace(cost=cost, start=start)


def _tested(model: LinearModel, problems: list[Problem], columns: list[int]) -> np.ndarray:
    """[z, weight or its standard error; problem], of one column of each."""
    optima = solve(model.group, problems)
    nulls = [
        _without(problem._replace(start=optimum.weights), column)
        for problem, optimum, column in zip(problems, optima, columns, strict=True)
    ]
    wanted = [(each, np.array([column])) for each, column in zip(optima, columns, strict=True)]
    weights = [each.weights[column[0]] for each, column in wanted]
    errors = np.concatenate(standard_errors(model.group, wanted))
    return np.array([_signed_roots(optima, solve(model.group, nulls)), weights, errors])


def _signed_roots(optima: list[Optimum], nulls: list[Optimum]) -> np.ndarray:
    gains = [a.log_likelihood - b.log_likelihood for a, b in zip(optima, nulls, strict=True)]
    return np.sqrt(2 * np.maximum(gains, 0))
