"""Newton steps with exact bounds, for when edges or kernels are too alike for L-BFGS.

For fixed decays the loss is convex and separate for each target, so a step is one small
non-negative quadratic programme a target. Those are solved on the host.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkes_dist.fitting import active_set
from hawkes_dist.fitting.parameterization import Iterate, Parameterization
from hawkes_dist.fitting.problem import Evaluation
from hawkes_dist.optimize.block_quadratic import Block, Quadratic
from hawkes_dist.scan.carry import Array

MOST_ENTRIES = 2**25  # in all the targets' Hessians together, were each as large as the largest


def cost(chart: Parameterization, guess: Iterate) -> float:
    """About how many L-BFGS steps a Newton step costs, or inf where there is none.

    It is a model, not a timing, so that every machine and number of workers takes the same path.
    """
    problem, settings = chart.problem, chart.problem.settings
    if not chart.base.linear or chart.rank is not None or settings.penalty.nuclear:
        return np.inf
    kernels = len(guess.gamma)
    degree = problem.device.add_up(guess.edges.target, 0 * guess.links + 1, problem.nodes)
    degree = problem.device.fetch(degree)
    side = chart.base.width + 1.3 * degree
    if problem.nodes * side.max() ** 2 > MOST_ENTRIES:
        return np.inf
    nanoseconds = problem.stats.totals @ (20 * kernels + degree) + 150 * degree.sum() + 1e6
    extra = problem.stats.totals @ side**2 / 25 + np.sum(3e5 + 60 * side**2 + side**3 / 3)
    return float(2 + kernels * chart.learns + extra / nanoseconds)


def blocks_at(chart: Parameterization, guess: Iterate) -> list[Block]:
    """The Hessian in counts: every rate, then every edge of the guess. One pass."""
    problem, fetch = chart.problem, chart.problem.device.fetch
    squares = problem.curvature(chart.point(guess))
    per_count = 1 / fetch(problem.scale(guess.gamma)[0][guess.edges.column])
    scale = np.r_[np.tile(1 / fetch(problem.base_exposure), problem.nodes), per_count]
    ridge = fetch(problem.charged(guess.edges)) * problem.settings.penalty.l2 * per_count**2
    ridge = np.r_[np.zeros(chart.base.size), ridge]
    owner = np.r_[np.repeat(np.arange(problem.nodes), chart.base.width), fetch(guess.edges.target)]
    sizes = np.bincount(owner)
    groups = np.split(np.argsort(owner, kind="stable"), np.cumsum(sizes)[:-1])
    blocks = []
    for members, square in zip(groups, np.split(squares, np.cumsum(sizes**2)[:-1]), strict=True):
        hessian = square.reshape(len(members), -1) * scale[members] * scale[members, None]
        blocks.append(Block.of(members, hessian + np.diag(ridge[members])))
    return blocks


def counts_of(chart: Parameterization, guess: Iterate) -> np.ndarray:
    return chart.problem.device.fetch(chart.vector(guess)[: -len(guess.gamma)]) ** 2


def slope_of(chart: Parameterization, found: Evaluation) -> np.ndarray:
    """The loss's gradient in the counts."""
    by_rate = (1 - found.pull_mu / chart.problem.base_exposure).reshape(-1)
    return chart.problem.device.fetch(chart.problem.xp.concatenate([by_rate, chart.slack(found)]))


def with_counts(chart: Parameterization, guess: Iterate, counts: np.ndarray) -> Iterate:
    roots = chart.problem.device.put(np.sqrt(counts))
    return replace(guess, base=roots[: chart.base.size], links=roots[chart.base.size :])


def widened(
    chart: Parameterization, guess: Iterate, found: Evaluation
) -> tuple[Iterate, Evaluation]:
    """The same point on its non-zero edges and the best candidates, from a survey and no pass."""
    problem = chart.problem
    standing = active_set.restricted(guess, guess.links != 0)
    entering, _ = active_set.candidates(problem, found, max(len(standing.edges), 2000))
    wide = active_set.joined(problem, standing, entering.flat)[0]
    return wide, problem.seen_from(found, chart.point(wide), wide.edges)


def decay_columns(
    chart: Parameterization, guess: Iterate, found: Evaluation
) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian's rows for log γ, by differences of the exact gradient. One pass a decay."""
    kernels = len(guess.gamma)
    slope = slope_of(chart, found)
    tilt = chart.by_log_gamma(found)
    cross, bend = np.zeros((kernels, len(slope))), np.zeros((kernels, kernels))
    nudge = max(1e-5, 30 * chart.problem.runner.backend.rounding**0.5)
    for k in np.flatnonzero(chart.movable(guess.gamma, tilt)):
        there = chart.evaluate(
            replace(guess, gamma=guess.gamma * np.exp(nudge * np.eye(kernels)[k]))
        )
        cross[k] = (slope_of(chart, there) - slope) / nudge
        bend[k] = (chart.by_log_gamma(there) - tilt) / nudge
    return cross, (bend + bend.T) / 2


class Newton:
    def __init__(self, chart: Parameterization, allowed: Array | None, reach: float) -> None:
        self._chart, self._allowed = chart, allowed
        self.reach = reach  # how far log γ is trusted to move
        self.promise = np.inf  # the gain that the last model held out

    def step(self, guess: Iterate, found: Evaluation) -> tuple[Iterate, Evaluation] | None:
        """From a surveyed point to a lower one, or None."""
        chart = self._chart
        guess, found = widened(chart, guess, found)
        model = Quadratic(blocks_at(chart, guess), *decay_columns(chart, guess, found))
        counts, slope = counts_of(chart, guess), slope_of(chart, found)
        tilt = chart.by_log_gamma(found)
        movable = chart.movable(guess.gamma, tilt)
        room = self._room(model, counts)
        fraction = 1.0
        for attempt in range(5):
            step, shift, change = model.step(slope, room, tilt, movable, self.reach)
            if not attempt:
                self.promise = -change
            trial = with_counts(chart, guess, counts + fraction * step)
            trial = replace(trial, gamma=chart.rescaled(guess.gamma, fraction * shift))
            there = chart.survey(trial, self._allowed)
            if there.loss - found.loss > 0.7 * fraction * change and np.isfinite(there.loss):
                trial, there = self._corrected(model, trial, there)
            achieved = (there.loss - found.loss) / min(change, -1e-300)
            moved = abs(shift).max()
            if achieved < 0.25 * fraction and moved > 0.01:
                self.reach = moved / 3
            elif achieved > 0.7 and moved > 0.7 * self.reach:
                self.reach = min(2 * self.reach, 2.0)
            if there.loss < found.loss:
                return trial, there
            if self.promise < chart.problem.tolerance:
                break
            if attempt or moved <= 0.01:
                fraction /= 3
        return None

    def _room(self, model: Quadratic, counts: np.ndarray) -> np.ndarray:
        """How far each count may fall. The model does not know that log λ plunges near λ = 0."""
        share = np.zeros(len(counts))  # of λ, at the events that an entry explains
        for block in model.blocks:
            share[block.members] = counts[block.members] / block.unit**2
        return counts * np.where((share > 0.3) & (counts > 0.1), 0.7, 1.0)

    def _corrected(
        self, model: Quadratic, guess: Iterate, found: Evaluation
    ) -> tuple[Iterate, Evaluation]:
        """Let the counts catch up with the decays: the valley they lie in is curved."""
        chart, counts = self._chart, counts_of(self._chart, guess)
        step, _ = model.count_step(slope_of(chart, found), self._room(model, counts), counts > 0)
        trial = with_counts(chart, guess, counts + step)
        there = chart.survey(trial, self._allowed)
        return (trial, there) if there.loss < found.loss else (guess, found)
