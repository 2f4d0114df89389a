"""One target's problem on its rows: a few EM steps, and then Newton's with exact bounds."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hawkes_dist.scan.cpu.compiled.elementary import add_log
from hawkes_dist.scan.cpu.compiled.jit import aligned_zeros, entry_point, helper
from hawkes_dist.scan.cpu.compiled.simd import LANES, load, spread, store, take_ticket, total
from hawkes_dist.scan.cpu.target_solver.bounded_newton import Programme, best_step, set_hessian
from hawkes_dist.scan.cpu.target_solver.target_rows import Rows
from hawkes_dist.scan.cpu.time_order.hessian import DEPTH, add_outer_products

_EM_STEPS = 6  # cheap steps first, which bring a poor start within Newton's range
_FAR = 0.1  # EM goes on while some count is still this share from what it explains
_SHORT_ROW = 12  # whose Hessian costs no more than its gradient
_HALVINGS = 20  # a step that fails at a millionth of its length is lost in rounding


class Variables(NamedTuple):
    """Each target's, end to end. Padding has an x of 0 and an infinite cost."""

    first: np.ndarray  # by target
    x: np.ndarray
    cost: np.ndarray
    ridge: np.ndarray
    sweeps: np.ndarray  # by target; negative where it did not converge


class Scratch(NamedTuple):
    explained: np.ndarray  # the gradient of Σ log λ
    gradient: np.ndarray  # of the loss
    before: np.ndarray
    slack: np.ndarray
    step: np.ndarray
    pending: np.ndarray
    hessian: np.ndarray

    @classmethod
    def allocate(cls, side: int) -> Scratch:
        explained, gradient, before, slack, step = aligned_zeros(5, side)
        pending, hessian = aligned_zeros(DEPTH * side), aligned_zeros(side**2)
        return cls(explained, gradient, before, slack, step, pending, hessian)


class _Target(NamedTuple):
    rows: np.ndarray
    events: int
    x: np.ndarray
    cost: np.ndarray
    ridge: np.ndarray


@helper
def _evaluate(target: _Target, work: Scratch, curvature: bool) -> float:
    """The loss. Its gradient, and perhaps its Hessian, are left in `work`."""
    rows, side, log_sum, product = target.rows, len(target.x), 0.0, 1.0
    for j in range(side):
        work.explained[j] = 0.0
    for j in range(side * side if curvature else 0):
        work.hessian[j] = 0.0
    for first in range(0, target.events * side, side * DEPTH):
        filled = 0
        for row in range(first, min(first + side * DEPTH, target.events * side), side):
            terms = spread(0.0)
            for j in range(0, side, LANES):
                terms += load(rows, row + j) * load(target.x, j)
            log_sum, product = add_log(log_sum, product, total(terms))
            weight = 1.0 / total(terms)
            for j in range(0, side, LANES):
                store(work.pending, filled + j, load(rows, row + j) * weight)
            filled += side
        for j in range(0, side, LANES):
            terms = load(work.explained, j)
            for row in range(0, filled, side):
                terms += load(work.pending, row + j)
            store(work.explained, j, terms)
        if curvature:
            add_outer_products(work.pending, filled // side, side, work.hessian)
    loss = -log_sum - math.log(product)
    for j in range(side):
        cost, ridge = target.cost[j], target.ridge[j]
        work.gradient[j] = min(cost + ridge * target.x[j] - work.explained[j], 1e100)
        work.hessian[j * side + j] += ridge if curvature else 0.0
        if target.x[j]:
            loss += (cost + ridge * target.x[j] / 2) * target.x[j]
    return loss


@helper
def _em_step(target: _Target, work: Scratch) -> bool:
    """Unless the point is near the answer already. Returns whether it took one."""
    moved = 0.0
    for j in range(len(target.x)):
        moved += target.x[j] * abs(work.gradient[j])
    if not moved > _FAR * target.events:
        return False
    for j in range(len(target.x)):
        target.x[j] *= work.explained[j] / max(work.explained[j] + work.gradient[j], 1e-300)
    return True


@helper
def _set_slack(target: _Target, work: Scratch, programme: Programme) -> None:
    """As `fitting.solvers.newton` has it: a main cause of some events may lose only 70% at once."""
    for j in range(len(target.x)):
        work.before[j] = x = target.x[j]
        explained = x * work.explained[j]
        is_main = explained > 0.1 and (x / programme.unit[j]) ** 2 > 0.3 * explained
        work.slack[j] = 0.7 * x if is_main else x


@helper
def _move(target: _Target, work: Scratch, fraction: float) -> None:
    for j in range(len(target.x)):
        target.x[j] = max(work.before[j] + fraction * work.step[j], 0.0)


@helper
def _minimise(
    target: _Target, work: Scratch, programme: Programme, tolerance: float, most_sweeps: int
) -> int:
    """Returns the sweeps that it took, negated if it did not converge.

    There is one call of `_evaluate`, since each is compiled in full. So a sweep either judges a
    step, or is where the next one starts from. A Hessian is kept for as long as it predicts well.
    """
    side, em_steps = len(target.x), _EM_STEPS
    start_loss, promised, fraction, has_hessian = math.inf, 0.0, 1.0, False
    curvature = side <= _SHORT_ROW
    sweep = 0
    for sweep in range(1, most_sweeps + 1):
        loss = _evaluate(target, work, curvature)
        if em_steps and loss < math.inf and _em_step(target, work):
            em_steps -= 1
            curvature = side <= _SHORT_ROW or not em_steps
            continue
        em_steps = 0
        if not loss <= start_loss + 1e-13 * abs(start_loss) or loss == math.inf:
            fraction /= 2
            if start_loss == math.inf or fraction < 0.5**_HALVINGS:
                break
            _move(target, work, fraction)
            curvature = True
            continue
        if curvature:
            set_hessian(programme, side, work.hessian, side)
            has_hessian = True
        elif not has_hessian or abs(start_loss - loss - promised) > 0.2 * promised:
            curvature = True
            continue
        _set_slack(target, work, programme)
        promised = best_step(programme, side, work.gradient, work.slack, work.step)
        start_loss, fraction = loss, 1.0
        if math.isnan(promised):
            break
        _move(target, work, 1.0)
        if promised < tolerance:
            return sweep
        curvature = side <= _SHORT_ROW or promised > 4 * side
    if start_loss < math.inf:
        _move(target, work, 0.0)
    return -sweep


@entry_point
def solve(
    rows: Rows,
    variables: Variables,
    order: np.ndarray,
    tickets: np.ndarray,
    work: Scratch,
    programme: Programme,
    tolerance: float,
    most_sweeps: int,
) -> None:
    """Threads take targets in `order` by their `tickets`. `tolerance` is for one event."""
    for _ in range(len(order)):
        ticket = take_ticket(tickets)
        if ticket >= len(order):
            return
        number = order[ticket]
        first, side, count = variables.first[number], rows.side[number], rows.events[number]
        x, cost, ridge = (
            variables.x[first : first + side],
            variables.cost[first:],
            variables.ridge[first:],
        )
        target = _Target(rows.values[rows.first[number] :], count, x, cost, ridge)
        variables.sweeps[number] = _minimise(
            target, work, programme, tolerance * count, most_sweeps
        )
