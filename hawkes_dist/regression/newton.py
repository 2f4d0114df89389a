"""Newton's method for many regressions at once, each of the form

    maximise Σ_i log(x_i·w) - cost·w,        subject to w ≥ 0.

That is the log-likelihood of a point process whose intensity is linear in w, if `cost` holds the
columns' integrals. It is concave. Most weights end at zero, so a step solves a quadratic programme
in a working set of columns, which others enter when their gradient asks for it.

Each regression is a generator that asks for sums. So one call to the workers serves them all.
"""

from __future__ import annotations

from collections.abc import Generator, Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from hawkes_dist.cluster.group import WorkerGroup
from hawkes_dist.regression.rows import Request, Sums, sums_on

_TOLERANCE = 1e-4  # in log L, which leaves each weight within a hundredth of its standard error
_ENTERING = 6  # columns in one step. Neighbouring ones are alike, so more would mostly leave again.
_WORTH_ENTERING = 1e-4  # a column's gain over its cost, less 1
_MOST_STEPS, _MOST_HALVINGS = 200, 40
# A whole step from afar can take some λ nearly to zero, from where each later step only doubles it.
_WHEN_FAR = 0.9
_RIDGE = 1e-9  # so that two equal columns still factor
_SUFFICIENT = 1e-4  # of the rise that the slope promises (Armijo's rule)


class Problem(NamedTuple):
    blocks: tuple[Hashable, ...]
    cost: np.ndarray  # 0 for a column that is left out
    start: np.ndarray  # at which every intensity is positive
    enough: float = np.inf  # a log L at which to stop short of the maximum


class Optimum(NamedTuple):
    request: Request
    sums: Sums
    log_likelihood: float

    @property
    def weights(self) -> np.ndarray:
        return self.request.weights


def evaluate(group: WorkerGroup, requests: list[Request]) -> list[Sums]:
    parts = group.on_workspaces(sums_on, [requests] * group.size)
    return [Sums.total(each) for each in zip(*parts, strict=True)]


def solve(group: WorkerGroup, problems: Sequence[Problem]) -> list[Optimum]:
    solvers = [_maximise(problem) for problem in problems]
    waiting = {number: next(solver) for number, solver in enumerate(solvers)}
    found: dict[int, Optimum] = {}
    while waiting:
        for number, sums in zip(
            list(waiting), evaluate(group, list(waiting.values())), strict=True
        ):
            try:
                waiting[number] = solvers[number].send(sums)
            except StopIteration as end:
                found[number] = end.value
                del waiting[number]
    return [found[number] for number in range(len(problems))]


def _maximise(problem: Problem) -> Generator[Request, Sums, Optimum]:
    cost = problem.cost

    def at(weights: np.ndarray, more: np.ndarray) -> Generator[Request, Sums, Optimum]:
        working = weights > 0
        working[more] = True
        sums = yield (request := Request(problem.blocks, weights, np.flatnonzero(working)))
        return Optimum(request, sums, sums.log_sum - cost @ weights)

    best = yield from at(problem.start, np.zeros(0, np.int64))
    for _ in range(_MOST_STEPS):
        if not -np.inf < best.log_likelihood < problem.enough:
            break
        working, slope = best.request.working, best.sums.gain - cost
        step = _newton_step(best, slope[working])
        promised = slope[working] @ step
        excess = np.divide(slope, cost, np.zeros(len(cost)), where=cost > 0)
        excess[working] = 0
        entering = np.argsort(-excess, kind="stable")[:_ENTERING]
        entering = entering[excess[entering] > _WORTH_ENTERING]
        if promised < _TOLERANCE:
            if not len(entering):
                break
            best = yield from at(best.weights, np.r_[working, entering])
            continue
        longest = _WHEN_FAR if promised > 1 else 1.0
        for halvings in range(_MOST_HALVINGS):
            weights, length = best.weights.copy(), longest * 0.5**halvings
            weights[working] = np.maximum(weights[working] + length * step, 0)
            trial = yield from at(weights, entering)
            if trial.log_likelihood >= best.log_likelihood + _SUFFICIENT * length * promised:
                best = trial
                break
        else:
            break
    return best


def _newton_step(at: Optimum, slope: np.ndarray) -> np.ndarray:
    """With H = RᵀR, the new weights v ≥ 0 minimise ‖R·v - (R·w + R⁻ᵀ·slope)‖²."""
    unit, scaled = _scaled(at.sums.information)
    root, weights = lapack.dpotrf(scaled)[0], at.weights[at.request.working]
    wanted = root @ (weights / unit) + lapack.dtrtrs(root, slope * unit, trans=1)[0]
    return nnls(root, wanted, maxiter=50 * len(unit))[0] * unit - weights


def _scaled(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The units that give it a diagonal of ones, and itself in those, with a ridge."""
    unit = np.maximum(information.diagonal(), 1e-100) ** -0.5
    scaled = information * unit * unit[:, None]
    np.fill_diagonal(scaled, 1 + _RIDGE)
    return unit, scaled


def standard_errors(
    group: WorkerGroup, wanted: Sequence[tuple[Optimum, np.ndarray]]
) -> list[np.ndarray]:
    """Of some columns of each optimum, each beside the columns that have a weight."""
    requests = [
        best.request._replace(working=np.union1d(np.flatnonzero(best.weights), columns))
        for best, columns in wanted
    ]
    found = []
    for (_, columns), request, sums in zip(
        wanted, requests, evaluate(group, requests), strict=True
    ):
        unit, information = _scaled(sums.information)
        is_free = request.weights[request.working] != 0
        inverse = np.linalg.inv(information[np.ix_(is_free, is_free)])
        coupling = information[is_free]
        variance = 1 / np.maximum(1 - np.sum(coupling * (inverse @ coupling), axis=0), 1e-12)
        variance[is_free] = np.diag(inverse)
        found.append((np.sqrt(variance) * unit)[np.searchsorted(request.working, columns)])
    return found
