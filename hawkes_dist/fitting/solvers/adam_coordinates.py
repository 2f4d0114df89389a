"""Adam's start and step, in each of the coordinates that keep its parameters positive."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.objective import Problem
from hawkes_dist.fitting.parameterization import Parameterization, Point
from hawkes_dist.fitting.stages import starts as start
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array

StepFor = Callable[[Array], Array]  # from the loss's gradient to what is added to the position


def start_in_logs(problem: Problem, iterate: Iterate) -> Iterate:
    """With a hinge, every edge at twice it. One that starts below pays too much to rise past it."""
    if not (hinge := problem.settings.penalty.hinge):
        return iterate
    exposure = problem.exposure_estimate(iterate)[iterate.edges.column]
    return replace(iterate, sqrt_counts=problem.xp.sqrt(2 * hinge * exposure))


def step_in_logs(parameterization: Parameterization, point: Point, step_for: StepFor) -> Iterate:
    """With u = log x², a gradient in u is x/2 times that in x, and a step Δ in u moves x by
    x·(exp(Δ/2) - 1). The decays' coordinates are logarithms already."""
    problem, iterate, kernels = parameterization.problem, point.iterate, len(point.iterate.gamma)
    _, edges, factors, *_ = parameterization.split(parameterization.vector(iterate), iterate)
    parts = [part.log_step(iterate) for part in parameterization.parts_of(iterate)]
    log_step = problem.xp.concatenate(
        [
            problem.base.log_step(iterate.base),
            edges / 2,
            factors / 2,
            problem.device.put(np.concatenate([*parts, np.ones(kernels)])),
        ]
    )
    step = step_for(parameterization.gradient(point) * log_step)
    step[:-kernels] = 2 * problem.xp.expm1(step[:-kernels] / 2)
    return parameterization.moved(iterate, log_step * step)


def start_in_softplus(problem: Problem, iterate: Iterate) -> Iterate:
    """The paper's library draws μ from 0 to 0.1, and α from 0.01 to 0.1. The seed is fixed."""
    random, put = np.random.default_rng(0), problem.device.put
    mu = put(random.uniform(0, 0.1, (problem.nodes, 1)))
    alpha = put(random.uniform(0.01, 0.1, len(iterate.edges)))
    return start.at_point(problem, Parameters(mu, alpha, iterate.gamma, iterate.edges))


def step_in_softplus(
    parameterization: Parameterization, point: Point, step_for: StepFor
) -> Iterate:
    """Each of μ, α and γ is x = log(1 + eᵘ), as in the paper's library.

    Then dx/du = 1 - e⁻ˣ, and u = x + log(dx/du), which cannot overflow.
    """
    problem, at = parameterization.problem, point.at
    xp, device = problem.xp, problem.device
    values = xp.concatenate([at.mu.reshape(-1), at.alpha, device.put(at.gamma)])
    gradient = xp.concatenate(
        [
            (problem.base.exposure - point.grad_log_intensity_mu).reshape(-1),
            point.grad_compensator - point.grad_log_intensity,
            device.put(point.partial_log_decay / at.gamma),
        ]
    )
    slope = -xp.expm1(-values)
    moved = values + xp.log(slope + 1e-300) + step_for(gradient * slope)
    mu, alpha, *_, gamma = parameterization.split(
        xp.logaddexp(moved, xp.zeros_like(moved)), point.iterate
    )
    gamma = parameterization.moved_decays(at.gamma, np.log(device.fetch(gamma) / at.gamma))
    return start.at_point(
        problem, replace(at, mu=mu.reshape(at.mu.shape), alpha=alpha, gamma=gamma)
    )


class Coordinates(NamedTuple):
    start: Callable[[Problem, Iterate], Iterate]
    step: Callable[[Parameterization, Point, StepFor], Iterate]


COORDINATES = {
    "log": Coordinates(start_in_logs, step_in_logs),
    "softplus": Coordinates(start_in_softplus, step_in_softplus),
}
