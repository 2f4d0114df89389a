"""Finding time scales. The loss has several minima in the decays, and a solver finds just one."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from hawkes_dist.fitting import start, stored_names
from hawkes_dist.fitting.decay_probe import probe
from hawkes_dist.fitting.em_phase import EM_STEPS
from hawkes_dist.fitting.local_solver import minimise
from hawkes_dist.fitting.parameterization import Iterate, Parameterization
from hawkes_dist.fitting.results import Optimum, Step, Stop
from hawkes_dist.fitting.state import SolverState
from hawkes_dist.model.edges import Edges

_ALIKE = 2.0  # decays within this ratio do much the same work
_APART = 4.0  # the least ratio between first decays
_SPLIT = 1.2  # a kernel that is split in two has halves this much faster and slower
_SLOWER = 12.0  # a new slow kernel is tried this far below the slowest
_UNDERSTATED = 3.0  # a probe's gain is low by up to this factor, since it holds all else fixed


def first_decays(parameterization: Parameterization, kernels: int) -> np.ndarray:
    """Spread over the time scales on which events cluster more than constant rates would."""
    problem = parameterization.problem
    no_edges = Edges(problem.device.arange(0), problem.nodes)
    poisson = start.cold(problem, np.zeros(0), no_edges)
    grid, gains, _ = probe(parameterization.as_edge_list(), poisson)
    if not gains.any():  # then prefer the scale of the mean gap between events
        gains = 1 / (1 + np.log(grid * problem.duration / problem.events) ** 2)
    if kernels == 1:
        return grid[[np.argmax(gains)]]
    return np.clip(_unmixed(grid, np.sqrt(gains), kernels), *problem.decay_range)


def is_stranded(parameterization: Parameterization, iterate: Iterate) -> bool:
    """Whether some other time scale promises more than all the kernels have found."""
    sqrt_counts = parameterization.problem.xp.sqrt(parameterization.counts(iterate))
    found = probe(parameterization.as_edge_list(), replace(iterate, sqrt_counts=sqrt_counts))
    return bool(_UNDERSTATED * found.gains.max() > found.worth.sum())


def improve(
    parameterization: Parameterization, state: SolverState, best: Optimum
) -> Generator[Step, None, Optimum]:
    """Move one kernel at a time to another time scale, for as long as that gains."""
    if not parameterization.learns_decays:
        return best
    for attempt in range(best.iterate.kernels):
        if best.stop is not Stop.CONVERGED or parameterization.problem.out_of_passes:
            break
        better = yield from _first_better_move(parameterization, state, best, attempt)
        if better is None:
            break
        best = better
    return best


def _first_better_move(
    parameterization: Parameterization, state: SolverState, best: Optimum, attempt: int
) -> Generator[Step, None, Optimum | None]:
    """Each move is first fitted roughly with its decays held. Only one that comes near goes on."""
    problem, kernels = parameterization.problem, best.iterate.kernels
    held, allowed = parameterization.with_decays_held(), problem.allowed(kernels)
    rough = max(1.0, 1e-5 * problem.events)
    for number, gamma in enumerate(_moves(parameterization, best.iterate)):
        place = {"kernels": kernels, "attempt": attempt, "number": number}
        iterate = start.cold(problem, gamma, start.first_edges(problem, kernels))
        stage = stored_names.HELD_MOVE_STAGE.format(**place)
        trial = yield from minimise(
            state, stage, held, iterate, allowed, em_steps=EM_STEPS, tolerance=rough
        )
        if trial.loss < best.loss + 5 * rough:
            stage = stored_names.MOVE_STAGE.format(**place)
            trial = yield from minimise(state, stage, parameterization, trial.iterate, allowed)
        if trial.loss < best.loss - 10 * problem.tolerance:
            return trial
    return None


def _moves(parameterization: Parameterization, iterate: Iterate) -> list[np.ndarray]:
    """Other uses for the least useful kernel: a new time scale, or half of the most useful one."""
    grid, gains, worth = probe(parameterization, iterate)
    gamma = iterate.gamma

    def alike(others: np.ndarray) -> np.ndarray:
        return np.abs(np.log(gamma[:, None] / others)) < np.log(_ALIKE)

    def with_weakest_at(decay: float) -> np.ndarray:
        return np.where(np.arange(len(gamma)) == weakest, decay, gamma)

    # A kernel with a twin is spare, whatever it is worth: the twin can do its work.
    twinned = alike(gamma).sum(axis=1) > 1
    spare = np.flatnonzero(twinned) if twinned.any() else np.arange(len(gamma))
    weakest, strongest = spare[np.argmin(worth[spare])], np.argmax(worth)
    gains = np.where(alike(grid).any(axis=0), 0, gains)
    moves = []
    if _UNDERSTATED * gains.max() > (0 if twinned.any() else worth[weakest]):
        moves.append(with_weakest_at(grid[np.argmax(gains)]))
    # A probe all but misses a slow kernel, since base rates have taken over most of its work.
    slower = np.delete(gamma, weakest).min(initial=np.inf) / _SLOWER
    if grid[0] < slower < gamma[weakest] / _APART:
        moves.append(with_weakest_at(slower))
    if weakest != strongest and not twinned.any():
        split = gamma.copy()
        split[[weakest, strongest]] = gamma[strongest] * np.array([1 / _SPLIT, _SPLIT])
        moves.append(split)
    return moves


def _unmixed(grid: np.ndarray, signal: np.ndarray, kernels: int) -> np.ndarray:
    """Well-separated decays that together explain a probe's signal best, by least squares.

    A kernel with decay g shows at decay γ in proportion to their correlation, which is
    2·√(g·γ) / (g + γ) = 1 / cosh(log(γ / g) / 2).
    """
    log_grid = np.log(grid)
    half_width = max(np.ptp(log_grid), 3 * kernels * np.log(_APART)) / 2
    places = np.linspace(log_grid.mean() + half_width, log_grid.mean() - half_width, 20 * kernels)
    shapes = 1 / np.cosh((log_grid[:, None] - places) / 2)

    def misfit(chosen: list[int]) -> float:
        if (np.diff(np.sort(places[chosen])) < np.log(_APART)).any():
            return np.inf
        sizes = np.maximum(np.linalg.lstsq(shapes[:, chosen], signal)[0], 0)
        return float(np.sum((shapes[:, chosen] @ sizes - signal) ** 2))

    chosen: list[int] = []
    for _ in range(4 * kernels):  # add each in turn, then move each in turn three times
        others = chosen[1:] if len(chosen) == kernels else chosen
        chosen = min(([*others, place] for place in range(len(places))), key=misfit)
    return np.exp(places[sorted(chosen)])
