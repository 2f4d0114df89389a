"""Newton steps with exact bounds, for edges or kernels that are too alike for L-BFGS.

For fixed decays the loss is convex in the counts, and separate for each target. So a step is one
small non-negative quadratic programme for each target, and the targets are joined only by the
decays: an `optimize.BlockQuadratic`. It is solved on the host, for all targets of a size at once.
The counts below are every base rate's, and then every edge's.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkes_dist.components import penalties
from hawkes_dist.components.component import Point
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import Stop
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.fitting.solvers.solver import Solver
from hawkes_dist.likelihood.operations import CurvaturePass, blocks_by_size
from hawkes_dist.optimize import trust_region
from hawkes_dist.optimize.block_quadratic import BlockQuadratic
from hawkes_dist.optimize.nonnegative_qp import QpStack

_MOST_ENTRIES = 2**25  # 256 MB, in all the targets' Hessians, were each as large as the largest
_TRIALS = 5  # of one model, each about a third as long as the last
_REUSES = 8  # of a model, at most, after which the decays have moved too far for it
_RADIUS_AFTER_FAILURE = 0.2  # in log γ, over which the loss is close to quadratic


@dataclass
class Newton(Solver):
    steps: int = 0
    trust_radius: float = 0.7  # how far log γ may move: at first, a factor of 2

    method = "newton"

    @staticmethod
    def cost(objective: Objective, x: Iterate) -> float:
        """It is a model, not a timing, so that every machine and number of workers takes one path.

        Its constants are nanoseconds on one core, fitted to timings. A step makes a gradient pass,
        a curvature pass and a pass for each learned decay, and then has the work of its blocks.
        """
        if not objective.splits_by_target(x):
            return np.inf
        device, totals = x.scales.device, x.scales.stats.totals
        degree = device.fetch(x.by_target(device.ones(len(x.edges))))
        side = objective.background.width + 1.3 * degree  # candidates add about 30% to the edges
        if x.scales.nodes * side.max() ** 2 > _MOST_ENTRIES:
            return np.inf
        lbfgs_step = totals @ (20 * x.slices + degree) + 150 * degree.sum() + 1e6
        blocks = totals @ side**2 / 25 + np.sum(3e5 + 60 * side**2 + side**3 / 3)
        return float(2 + x.slices * objective.kernels.learned + blocks / lbfgs_step)

    def init(self, objective: Objective, x: Iterate) -> Point:
        return objective.evaluate_fully(x)

    def step(self, objective: Objective, point: Point) -> tuple[Point, Stop | None]:
        point, learned = objective.with_full_gradient(point), objective.kernels.learned
        self.steps += 1
        if self.steps == 1 and ((point.x.slices > 1 and learned) or objective.subsample):
            # The decays' gradient misleads until the counts are near right. A subsample's Hessian
            # will do for this step alone: the decays' curvature is lost in its noise, which would
            # also slow the last steps of any fit.
            fixed, subsample = (
                objective.with_decays_fixed(),
                objective.subsample if learned else None,
            )
            return _step(fixed, point, self.trust_radius, subsample).point, None
        result = _step(objective, point, self.trust_radius)
        if result.promised < objective.tolerance:
            return result.point, Stop.CONVERGED
        if result.point is point or self.cost(objective, result.point.x) == np.inf:
            self.trust_radius = _RADIUS_AFTER_FAILURE
            return result.point, Stop.STALLED
        self.trust_radius = result.trust_radius
        return result.point, None


class _Result(NamedTuple):
    point: Point  # where the step began, if it found nothing lower
    promised: float  # the fall that the model predicted
    trust_radius: float


def _step(
    objective: Objective, origin: Point, radius: float, subsample: Objective | None = None
) -> _Result:
    """Try the model's best step. If that fails, shrink the radius, and then the whole step."""
    point = _with_candidates(objective, origin)
    with np.errstate(over="ignore", invalid="ignore"):
        model = _model(objective, point, subsample)
    if not model.is_finite:  # some event has next to no intensity, and 1 / λ² overflows
        return _Result(origin, np.inf, radius)
    fraction, promised = 1.0, np.inf
    for attempt in range(_TRIALS):
        step, log_step, change = _best_step(objective, model, point, radius)
        distance = abs(log_step).max()
        if attempt == 0:
            # A radius that has shrunk must not pass for a model with nothing left to promise.
            cut_short = distance > radius / 2
            promised = -change * (max(1.0, _RADIUS_AFTER_FAILURE / radius) if cut_short else 1.0)
        trial = _tried(objective, point, fraction * step, fraction * log_step)
        fell_short = trial.loss - point.loss > 0.7 * fraction * change
        if fell_short and np.isfinite(trial.loss):
            trial = _corrected(objective, model, trial)
        achieved = (trial.loss - point.loss) / min(change, -1e-300)
        radius = trust_region.next_radius(radius, distance, achieved, fraction)
        if trial.loss < point.loss:
            result = _Result(trial, promised, radius)
            return _repeated(objective, model, result) if objective.subsample else result
        if promised < objective.negligible:
            break
        if attempt > 0 or distance <= trust_region.NEGLIGIBLE_MOVE:
            fraction /= 3
    return _Result(origin, promised, radius)


def _repeated(objective: Objective, model: BlockQuadratic, result: _Result) -> _Result:
    """Near the optimum of many events, a model serves for several steps of one pass each."""
    point, promised, radius = result
    for _ in range(_REUSES if objective.kernels.learned else 0):
        step, log_step, change = _best_step(objective, model, point, radius)
        found, _ = active_set.candidates(objective, point, _MOST_ENTRIES)
        unlisted = ~objective.scales.xp.isin(found.flat, point.x.edges.flat)
        left_out = float(found.gain[unlisted].sum())
        if -change < max(objective.tolerance, left_out) or objective.passes.are_used_up:
            promised = left_out - change
            break
        trial = _tried(objective, point, step, log_step)
        if not trial.loss < point.loss:
            break
        point = trial
    return _Result(point, promised, radius)


def _corrected(objective: Objective, model: BlockQuadratic, point: Point) -> Point:
    """Let the counts catch up with the decays: the valley that they lie in is curved."""
    counts = _counts(point.x)
    step, _ = model.bounded_step(point.once(_gradient), _slack(model, counts), counts > 0)
    trial = _tried(objective, point, step, np.zeros(point.x.slices))
    return trial if trial.loss < point.loss else point


def _best_step(
    objective: Objective, model: BlockQuadratic, point: Point, radius: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """In the counts and in log γ, with the change in the loss that the model predicts."""
    slope = point.once(objective.kernels.grad_log_decay)
    slack, movable = _slack(model, _counts(point.x)), objective.kernels.movable(point.x, slope)
    return model.step(point.once(_gradient), slack, slope, movable, radius)


def _tried(objective: Objective, point: Point, step: np.ndarray, log_step: np.ndarray) -> Point:
    x, size = point.x, len(point.x["base"])
    roots = x.scales.device.put(np.sqrt(_counts(x) + step))
    moved = x.updated(
        base=roots[:size], weights=roots[size:], **objective.kernels.moved(x, log_step)
    )
    return objective.evaluate_fully(moved)


def _slack(model: BlockQuadratic, counts: np.ndarray) -> np.ndarray:
    """How far each count may fall. The model does not know that log λ plunges near λ = 0.

    count·H_jj is an entry's mean share of λ at the events that it explains. One with over 30% of
    it, and a count over a tenth of an event, may lose only 70% of that count in a step.
    """
    share = np.zeros(len(counts))
    for block in model.blocks:
        share[block.members] = counts[block.members] / block.unit**2
    return counts * np.where((share > 0.3) & (counts > 0.1), 0.7, 1.0)


def _with_candidates(objective: Objective, point: Point) -> Point:
    """The same point on its non-zero edges and the best candidates. No pass."""
    nonzero = active_set.restricted(point.x, point.x["weights"] != 0)
    most = max(len(nonzero.edges), active_set.FEW_EDGES)
    entering, _ = active_set.candidates(objective, point, most)
    return objective.relisted(point, active_set.joined(nonzero, entering.flat)[0])


def _model(objective: Objective, point: Point, subsample: Objective | None) -> BlockQuadratic:
    """A subsample with the share s of the events has s times the counts, and 1/s the Hessian."""
    if subsample is None:
        blocks = _hessian_blocks(objective, point.x, 1.0)
    else:
        share = subsample.scales.events / objective.scales.events
        blocks = _hessian_blocks(subsample, subsample.iterate_at(point.at), share)
    return BlockQuadratic(blocks, *_decay_rows(objective, point))


def _hessian_blocks(objective: Objective, x: Iterate, factor: float) -> list[QpStack]:
    """The Hessian in the counts. One pass."""
    scales, edges, fetch = x.scales, x.edges, x.scales.device.fetch
    in_rates_and_alpha = factor * fetch(
        objective.passes.run(CurvaturePass(objective.parameters(x)))
    )
    alpha_per_count = 1 / fetch(x.exposure_of(edges))
    rate_per_count = np.ones((scales.nodes, 1)) / fetch(scales.base_exposure)
    scale = np.r_[rate_per_count.ravel(), alpha_per_count]
    ridge = fetch(penalties.weights(objective.penalty, edges, scales)) * objective.penalty.l2
    ridge = np.r_[np.zeros(len(x["base"])), ridge * alpha_per_count**2]
    owner = np.r_[
        np.repeat(np.arange(scales.nodes), objective.background.width), fetch(edges.target)
    ]
    stacks = []
    for members, blocks in blocks_by_size(in_rates_and_alpha, owner):
        hessian = blocks * scale[members][:, None] * scale[members][:, :, None]
        np.einsum("bii->bi", hessian)[:] += ridge[members]
        stacks.append(QpStack.of(members, hessian))
    return stacks


def _decay_rows(objective: Objective, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian's rows for log γ, in the counts and in log γ. One pass for each decay.

    They are forward differences of the exact gradient, over a step well above its rounding.
    """
    x, kernels, grad_log_decay = point.x, point.x.slices, objective.kernels.grad_log_decay
    gradient, slope = point.once(_gradient), point.once(grad_log_decay)
    cross, corner = np.zeros((kernels, len(gradient))), np.zeros((kernels, kernels))
    nudge = max(1e-5, 30 * objective.passes.runner.backend.rounding**0.5)
    for k in np.flatnonzero(objective.kernels.movable(x, slope)):
        nudged = objective.evaluate(x.updated(gamma=x.gamma * np.exp(nudge * np.eye(kernels)[k])))
        cross[k] = (_gradient(nudged) - gradient) / nudge
        corner[k] = (grad_log_decay(nudged) - slope) / nudge
    return cross, (corner + corner.T) / 2


def _counts(x: Iterate) -> np.ndarray:
    return x.scales.device.fetch(x.scales.xp.concatenate([x["base"], x["weights"]])) ** 2


def _gradient(point: Point) -> np.ndarray:
    """The loss's gradient in the counts."""
    scales = point.x.scales
    base = (1 - point.sums.grad_mu / scales.base_exposure).reshape(-1)
    return scales.device.fetch(scales.xp.concatenate([base, point.grad_counts]))
