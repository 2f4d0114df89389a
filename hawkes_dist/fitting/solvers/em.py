"""EM, which never overshoots, and is quick where each event's parent is plain."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting import factor_steps
from hawkes_dist.fitting.parameterization import Parameterization, Point, Subproblem

EM_STEPS = 8  # at most, from a cold start
PATIENT_EM_STEPS = 60  # for a low-rank part beside chosen edges
_SETTLED = 1e-3  # in log L, for each entry of its factors
_QUICK = 0.8  # EM converges linearly. It goes on while each gain is under this share of the last.


@dataclass
class EmPhase:
    steps_left: int
    last_gain: float = 1e300  # not inf, which a checkpoint's JSON could not hold

    def step(self, subproblem: Subproblem, point: Point) -> Point:
        parameterization = subproblem.parameterization
        trial = parameterization.evaluate(em_step(parameterization, point))
        gain = point.loss - trial.loss
        quick = subproblem.tolerance < gain < _QUICK * self.last_gain
        if parameterization.problem.settings.factor_credit and trial.iterate.factors is not None:
            # While components are still finding their nodes, no other method does better.
            quick = gain > max(
                subproblem.tolerance / 3, _SETTLED * len(trial.iterate.factors.reshape(-1))
            )
        self.steps_left = self.steps_left - 1 if quick else 0
        self.last_gain = gain
        return trial if gain > 0 else point


def em_step(parameterization: Parameterization, point: Point) -> Iterate:
    """Give each rate and edge the events that it explains, and each decay its children's ages.

    The events attributed to an edge are α·grad_log_intensity, and EM sets α·grad_compensator
    equal to that. With the parents known, a kernel's n children would give its log γ the curvature
    n. So a decay takes that Newton step, of at most a factor e.
    """
    problem, iterate = parameterization.problem, point.iterate
    base = problem.base.em_step(iterate.base, point.grad_log_intensity_mu)
    sqrt_counts = iterate.sqrt_counts
    if parameterization.edges_are_separate:
        ratio = point.grad_log_intensity / (point.grad_compensator + 1e-300)
        sqrt_counts = sqrt_counts * problem.xp.sqrt(ratio)
    explained = point.at.alpha * point.grad_log_intensity
    children = parameterization.sum_by_kernel(point, explained) + 1e-9
    factors = None
    if iterate.factors is not None:
        factors = factor_steps.em_step(parameterization, point)
        children += problem.device.fetch(factor_steps.explained(point).sum((1, 2)))
    children = parameterization.by_decay(point, children) + 1e-100
    log_step = np.clip(-parameterization.grad_log_decay(point) / children, -1, 1)
    gamma = parameterization.moved_decays(iterate.gamma, log_step)
    parts: dict[str, Any] = {
        part.field: part.em_step(iterate, point) for part in parameterization.parts_of(iterate)
    }
    return replace(
        iterate, base=base, sqrt_counts=sqrt_counts, gamma=gamma, factors=factors, **parts
    )
