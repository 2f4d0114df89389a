"""Before and after the main fit of a product baseline: its first shapes, and their smoothness."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.checkpoints import stored_names
from hawkes_dist.fitting.parameterization import Parameterization
from hawkes_dist.fitting.results import Optimum, Step
from hawkes_dist.fitting.solvers.em import EM_STEPS
from hawkes_dist.fitting.solvers.schedule import minimise
from hawkes_dist.fitting.stages import decay_search
from hawkes_dist.fitting.stages import starts as start
from hawkes_dist.fitting.stages.journal import SolverState

_ROUGH = 1e-4  # an event


def prepare(
    parameterization: Parameterization, state: SolverState, warm: Iterate | None
) -> Generator[Step, None, None]:
    """Set `Problem.first_shapes`.

    Bursts would pass for rough shapes. So the spreads come from a rough fit that has excitation:
    that of any warm start, or else each node's own.
    """
    problem, parameterization = parameterization.problem, parameterization.as_edge_list()
    if (iterate := warm) is None:
        poisson = start.cold(problem, np.zeros(0), start.no_edges(problem))
        point = parameterization.evaluate(replace(poisson, gamma=np.array([1 / problem.window])))
        _keep(parameterization, parameterization.product.without_excitation(poisson, point))
        gamma = decay_search.first_decays(parameterization, 1)
        iterate = start.cold(problem, gamma, problem.self_edges(1))
    rough = yield from minimise(
        state,
        stored_names.SHAPES_STAGE.format(number=0),
        parameterization,
        iterate,
        iterate.edges.flat,
        em_steps=EM_STEPS,
        tolerance=_ROUGH * problem.events,
    )
    _keep(parameterization, _calibrated(parameterization, rough.iterate))


def finish(
    parameterization: Parameterization, state: SolverState, best: Optimum
) -> Generator[Step, None, Optimum]:
    """Estimate the spreads again at the best fit, and refit it with them."""
    problem, iterate = parameterization.problem, _calibrated(parameterization, best.iterate)
    settled = problem.settings.select_edges or iterate.factors is not None
    allowed = iterate.edges.flat if settled else problem.allowed(iterate.kernels)
    stage = stored_names.SHAPES_STAGE.format(number=1)
    return (yield from minimise(state, stage, parameterization, iterate, allowed))


def _calibrated(parameterization: Parameterization, iterate: Iterate) -> Iterate:
    """One pass."""
    by_node = parameterization.product.by_node(iterate)
    return parameterization.product.calibrated(by_node, parameterization.evaluate(by_node))


def _keep(parameterization: Parameterization, iterate: Iterate) -> None:
    assert iterate.shapes is not None and iterate.spreads is not None
    parameterization.problem.first_shapes = iterate.shapes, iterate.spreads
