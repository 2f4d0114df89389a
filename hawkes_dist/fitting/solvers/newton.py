"""Newton steps with exact bounds, for edges or kernels that are too alike for L-BFGS.

For fixed decays the loss is convex in the counts, and separate for each target. So a step is one
small non-negative quadratic programme a target, and the targets are joined only by the decays:
an `optimize.BlockQuadratic`. It is solved on the host, for all targets of a size at once.
"""

from __future__ import annotations

import enum
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.parameterization import Parameterization, Point, Subproblem
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.fitting.stages import starts as start
from hawkes_dist.likelihood.operations import blocks_by_size
from hawkes_dist.optimize import trust_region
from hawkes_dist.optimize.block_quadratic import BlockQuadratic
from hawkes_dist.optimize.nonnegative_qp import QpStack

MOST_ENTRIES = 2**25  # in all the targets' Hessians together, were each as large as the largest
_TRIALS = 5
_REUSES = 8  # of a model, at most
_RADIUS_AFTER_FAILURE = 0.2


class Verdict(enum.Enum):
    GO_ON = enum.auto()
    CONVERGED = enum.auto()  # the model promises less than the tolerance
    FAILED = enum.auto()  # no trial lowered the loss, or the blocks have grown too large


@dataclass
class NewtonPhase:
    steps: int = 0
    trust_radius: float = 0.7  # how far log γ may move

    def step(self, subproblem: Subproblem, point: Point) -> tuple[Point, Verdict]:
        parameterization = subproblem.parameterization
        point = parameterization.with_full_gradient(point, subproblem.allowed)
        self.steps += 1
        several = point.iterate.kernels > 1 and parameterization.learns_decays
        if self.steps == 1 and (several or subproblem.head is not None):
            # The decays' gradient misleads until the counts are near right.
            held = replace(subproblem, parameterization=parameterization.with_decays_held())
            # A head's Hessian will do for this step alone. The decays' curvature is lost in its
            # noise, which would also slow the last steps of any fit.
            head = subproblem.head if parameterization.learns_decays else None
            return _newton_step(held, point, self.trust_radius, head).point, Verdict.GO_ON
        result = _newton_step(subproblem, point, self.trust_radius)
        if result.promised < subproblem.tolerance:
            return result.point, Verdict.CONVERGED
        if result.point is point or relative_cost(parameterization, result.point.iterate) == np.inf:
            self.trust_radius = _RADIUS_AFTER_FAILURE
            return result.point, Verdict.FAILED
        self.trust_radius = result.trust_radius
        return result.point, Verdict.GO_ON


class _Result(NamedTuple):
    point: Point  # where the step began, if it found nothing lower
    promised: float  # the fall that the model predicted
    trust_radius: float


def relative_cost(parameterization: Parameterization, iterate: Iterate) -> float:
    """About how many L-BFGS steps a Newton step costs, or inf where there is none.

    It is a model, not a timing, so that every machine and number of workers takes the same path.
    Its constants are nanoseconds on one core, fitted to timings. A step makes a gradient pass,
    a curvature pass and a pass for each learned decay, and then has the work of its blocks.
    """
    problem = parameterization.problem
    if problem.base.rate_per_count() is None or not parameterization.edges_are_separate:
        return np.inf
    if iterate.factors is not None or parameterization.parts_of(iterate):  # they join the targets
        return np.inf
    if problem.settings.shrinkage:  # which is not convex
        return np.inf
    device, totals = problem.device, problem.stats.totals
    ones = device.ones(len(iterate.edges))
    degree = device.fetch(device.add_up(iterate.edges.target, ones, problem.nodes))
    side = problem.base.width + 1.3 * degree  # candidates add about 30% to the edges
    if problem.nodes * side.max() ** 2 > MOST_ENTRIES:
        return np.inf
    lbfgs_step = totals @ (20 * iterate.kernels + degree) + 150 * degree.sum() + 1e6
    blocks = totals @ side**2 / 25 + np.sum(3e5 + 60 * side**2 + side**3 / 3)
    passes = 2 + (iterate.kernels if parameterization.learns_decays else 0)
    return float(passes + blocks / lbfgs_step)


def _newton_step(
    subproblem: Subproblem, origin: Point, radius: float, head: Parameterization | None = None
) -> _Result:
    """Try the model's best step. If that fails, shrink the radius, and then the whole step."""
    parameterization, allowed = subproblem.parameterization, subproblem.allowed
    point = _with_candidates(parameterization, origin)
    iterate = point.iterate
    with np.errstate(over="ignore", invalid="ignore"):
        model = _model(parameterization, point, head)
    if not model.is_finite:  # some event has next to no intensity, and 1 / λ² overflows
        return _Result(origin, np.inf, radius)
    counts, gradient = _counts(parameterization, iterate), _gradient(parameterization, point)
    grad_log_decay = parameterization.grad_log_decay(point)
    movable = parameterization.movable_decays(iterate.gamma, grad_log_decay)
    room, step_fraction, promised = _room(model, counts), 1.0, np.inf
    for attempt in range(_TRIALS):
        step, log_step, change = model.step(gradient, room, grad_log_decay, movable, radius)
        if attempt == 0:
            # A radius that has shrunk must not pass for a model with nothing left to promise.
            cut_short = abs(log_step).max() > radius / 2
            promised = -change * (max(1.0, _RADIUS_AFTER_FAILURE / radius) if cut_short else 1.0)
        moved = _with_counts(parameterization, iterate, counts + step_fraction * step)
        gamma = parameterization.moved_decays(iterate.gamma, step_fraction * log_step)
        trial = parameterization.evaluate_fully(replace(moved, gamma=gamma), allowed)
        fell_short = trial.loss - point.loss > 0.7 * step_fraction * change
        if fell_short and np.isfinite(trial.loss):
            trial = _corrected(subproblem, model, trial)
        achieved = (trial.loss - point.loss) / min(change, -1e-300)
        distance = abs(log_step).max()
        radius = trust_region.next_radius(radius, distance, achieved, step_fraction)
        if trial.loss < point.loss:
            result = _Result(trial, promised, radius)
            return _repeated(subproblem, model, result) if subproblem.head else result
        if promised < parameterization.problem.tolerance:
            break
        if attempt > 0 or distance <= trust_region.NEGLIGIBLE_MOVE:
            step_fraction /= 3
    return _Result(origin, promised, radius)


def _model(
    parameterization: Parameterization, point: Point, head: Parameterization | None
) -> BlockQuadratic:
    """A head with the share s of the events has s times the counts, and 1/s times the Hessian."""
    if head is None:
        blocks = _hessian_blocks(parameterization, point.iterate, 1.0)
    else:
        share = head.problem.events / parameterization.problem.events
        blocks = _hessian_blocks(head, start.at_point(head.problem, point.at), share)
    return BlockQuadratic(blocks, *_decay_rows(parameterization, point))


def _repeated(subproblem: Subproblem, model: BlockQuadratic, result: _Result) -> _Result:
    """Near the optimum of many events, a model serves for several steps of one pass each."""
    parameterization = subproblem.parameterization
    point, promised, radius = result
    for _ in range(_REUSES if parameterization.learns_decays else 0):
        counts, slope = (
            _counts(parameterization, point.iterate),
            parameterization.grad_log_decay(point),
        )
        movable = parameterization.movable_decays(point.at.gamma, slope)
        gradient = _gradient(parameterization, point)
        step, log_step, change = model.step(gradient, _room(model, counts), slope, movable, radius)
        left_out = _left_out(parameterization, point)
        if -change < max(subproblem.tolerance, left_out) or parameterization.problem.out_of_passes:
            promised = left_out - change
            break
        moved = _with_counts(parameterization, point.iterate, counts + step)
        gamma = parameterization.moved_decays(point.at.gamma, log_step)
        trial = parameterization.evaluate_fully(replace(moved, gamma=gamma), subproblem.allowed)
        if not trial.loss < point.loss:
            break
        point = trial
    return _Result(point, promised, radius)


def _left_out(parameterization: Parameterization, point: Point) -> float:
    """About what the edges that a point does not list would gain."""
    found, _ = active_set.candidates(parameterization.problem, point, MOST_ENTRIES)
    return float(found.gain[~parameterization.problem.xp.isin(found.flat, point.edges.flat)].sum())


def _corrected(subproblem: Subproblem, model: BlockQuadratic, point: Point) -> Point:
    """Let the counts catch up with the decays: the valley that they lie in is curved."""
    parameterization = subproblem.parameterization
    counts = _counts(parameterization, point.iterate)
    gradient = _gradient(parameterization, point)
    step, _ = model.bounded_step(gradient, _room(model, counts), counts > 0)
    moved = _with_counts(parameterization, point.iterate, counts + step)
    trial = parameterization.evaluate_fully(moved, subproblem.allowed)
    return trial if trial.loss < point.loss else point


def _room(model: BlockQuadratic, counts: np.ndarray) -> np.ndarray:
    """How far each count may fall. The model does not know that log λ plunges near λ = 0.

    count·H_jj is an entry's mean share of λ at the events that it explains. One with over 30% of
    it, and a count over a tenth of an event, may lose only 70% of that count in a step.
    """
    share = np.zeros(len(counts))
    for block in model.blocks:
        share[block.members] = counts[block.members] / block.unit**2
    return counts * np.where((share > 0.3) & (counts > 0.1), 0.7, 1.0)


def _with_candidates(parameterization: Parameterization, point: Point) -> Point:
    """The same point on its non-zero edges and the best candidates. No pass."""
    problem = parameterization.problem
    nonzero = active_set.restricted(point.iterate, point.iterate.sqrt_counts != 0)
    most = max(len(nonzero.edges), active_set.FEW_EDGES)
    entering, _ = active_set.candidates(problem, point, most)
    wide, _, _ = active_set.joined(problem, nonzero, entering.flat)
    found = problem.on_other_edges(point, parameterization.parameters(wide), wide.edges)
    return Point.of(wide, found)


def _hessian_blocks(
    parameterization: Parameterization, iterate: Iterate, factor: float
) -> list[QpStack]:
    """The Hessian in the counts, which are every base rate's and then every edge's. One pass."""
    problem, edges = parameterization.problem, iterate.edges
    fetch = problem.device.fetch
    in_rates_and_alpha = factor * problem.hessian_blocks(parameterization.parameters(iterate))
    alpha_per_count = 1 / fetch(problem.exposure_estimate(iterate)[edges.column])
    scale = np.r_[np.tile(fetch(problem.base.rate_per_count()), problem.nodes), alpha_per_count]
    ridge = fetch(problem.penalty_weights(edges)) * problem.settings.penalty.l2 * alpha_per_count**2
    ridge = np.r_[np.zeros(problem.base.size), ridge]
    owner = np.r_[np.repeat(np.arange(problem.nodes), problem.base.width), fetch(edges.target)]
    stacks = []
    for members, blocks in blocks_by_size(in_rates_and_alpha, owner):
        hessian = blocks * scale[members][:, None] * scale[members][:, :, None]
        np.einsum("bii->bi", hessian)[:] += ridge[members]
        stacks.append(QpStack.of(members, hessian))
    return stacks


def _decay_rows(parameterization: Parameterization, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian's rows for log γ, in the counts and in log γ. One pass a decay.

    They are forward differences of the exact gradient, over a step well above its rounding.
    """
    iterate, kernels = point.iterate, point.iterate.kernels
    gradient = _gradient(parameterization, point)
    grad_log_decay = parameterization.grad_log_decay(point)
    cross, hess_log_decay = np.zeros((kernels, len(gradient))), np.zeros((kernels, kernels))
    nudge = max(1e-5, 30 * parameterization.problem.rounding**0.5)
    for k in np.flatnonzero(parameterization.movable_decays(iterate.gamma, grad_log_decay)):
        gamma = iterate.gamma * np.exp(nudge * np.eye(kernels)[k])
        nudged = parameterization.evaluate(replace(iterate, gamma=gamma))
        cross[k] = (_gradient(parameterization, nudged) - gradient) / nudge
        hess_log_decay[k] = (parameterization.grad_log_decay(nudged) - grad_log_decay) / nudge
    return cross, (hess_log_decay + hess_log_decay.T) / 2


def _counts(parameterization: Parameterization, iterate: Iterate) -> np.ndarray:
    problem = parameterization.problem
    return problem.device.fetch(problem.xp.concatenate([iterate.base, iterate.sqrt_counts])) ** 2


def _gradient(parameterization: Parameterization, point: Point) -> np.ndarray:
    """The loss's gradient in the counts."""
    problem = parameterization.problem
    base = (1 - point.grad_log_intensity_mu / problem.base.exposure).reshape(-1)
    return problem.device.fetch(problem.xp.concatenate([base, parameterization.grad_counts(point)]))


def _with_counts(
    parameterization: Parameterization, iterate: Iterate, counts: np.ndarray
) -> Iterate:
    problem = parameterization.problem
    roots, size = problem.device.put(np.sqrt(counts)), problem.base.size
    return replace(iterate, base=roots[:size], sqrt_counts=roots[size:])
