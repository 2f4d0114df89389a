"""Finding time scales. The loss has several minima in the decays, and a solver finds just one."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.checkpoints import stored_names
from hawkes_dist.fitting.objective import Problem
from hawkes_dist.fitting.parameterization import Parameterization
from hawkes_dist.fitting.results import MoreKernels, Optimum, Step, Stop
from hawkes_dist.fitting.solvers.em import EM_STEPS
from hawkes_dist.fitting.solvers.schedule import minimise
from hawkes_dist.fitting.stages import starts as start
from hawkes_dist.fitting.stages.journal import SolverState
from hawkes_dist.fitting.stages.score_tests import Probe, fine_probe, probe, worth_of_kernels

_ALIKE = 2.0  # decays within this ratio do much the same work
_APART = 4.0  # the least ratio between first decays
_SPLIT = 1.2  # a kernel that is split in two has halves this much faster and slower
_SLOWER = 12.0  # a new slow kernel is tried this far below the slowest
_FEW_EVENTS = 300
_FAINT = 10.0  # in log L
_PLAIN = 1e-3  # an event
_ROUGH_PROFILE = 0.02  # in log L
_BETWEEN_POINTS = 0.5  # how far the loss may dip between two decays of the fine grid
_UNDERSTATED = 3.0  # a probe's gain is low by up to this factor, since it holds all else fixed


def first_decays(parameterization: Parameterization, kernels: int) -> np.ndarray:
    """Spread over the time scales on which events cluster more than constant rates would."""
    problem = parameterization.problem
    with problem.with_background():
        grid, gains, _ = probe(parameterization.as_edge_list(), _poisson(problem))
    if not gains.any():  # then prefer the scale of the mean gap between events
        gains = 1 / (1 + np.log(grid * problem.duration / problem.events) ** 2)
    if kernels == 1:
        return _peak(grid, gains)
    return np.clip(_unmixed(grid, np.sqrt(gains), kernels), *problem.decay_range)


def is_stranded(parameterization: Parameterization, iterate: Iterate) -> bool:
    """Whether some other time scale promises more than all the kernels have found."""
    found = _probe_of_any_structure(parameterization, iterate)
    worth = found.worth.sum()
    return bool(_UNDERSTATED * found.gains.max() > worth) or _is_faint(
        parameterization, found.worth
    )


def missed_scale(parameterization: Parameterization, iterate: Iterate) -> np.ndarray | None:
    """The decays with the weakest kernel moved, if another scale is plainly worth more than it."""
    grid, gains, worth = _probe_of_any_structure(parameterization, iterate)
    gains = np.where(_alike(iterate.gamma, grid).any(axis=0), 0, gains)
    if 1.5 * gains.max() <= max(worth.min(), _FAINT):
        return None
    return np.where(
        np.arange(len(worth)) == np.argmin(worth), grid[np.argmax(gains)], iterate.gamma
    )


def more_kernels(parameterization: Parameterization, iterate: Iterate) -> MoreKernels:
    """One pass. A probe overstates what very many events say, so its gain must grow with them."""
    grid, gains, worth = _probe_of_any_structure(parameterization, iterate)
    gamma, strongest = iterate.gamma, np.argmax(worth)
    gains = np.where(_alike(gamma, grid).any(axis=0), 0, gains)
    plain = gains.max() > 2 * _FAINT + _PLAIN * parameterization.problem.events
    return MoreKernels(
        split=np.r_[np.delete(gamma, strongest), gamma[strongest] * np.array([_ALIKE, 1 / _ALIKE])],
        probed=np.r_[gamma, grid[np.argmax(gains)]] if plain else None,
    )


def improve(
    parameterization: Parameterization, state: SolverState, best: Optimum
) -> Generator[Step, None, Optimum]:
    """Move one kernel at a time to another time scale, for as long as that gains."""
    if not parameterization.learns_decays:
        return best
    if _is_faint(parameterization, worth_of_kernels(parameterization, best.iterate)):
        return (yield from _best_of_profile(parameterization, state, best))
    for attempt in range(best.iterate.kernels):
        if best.stop is Stop.NOT_FINITE or parameterization.problem.out_of_passes:
            break
        better = yield from _first_better_move(parameterization, state, best, attempt)
        if better is None:
            break
        best = better
    return best


def _is_faint(parameterization: Parameterization, worth: np.ndarray) -> bool:
    """Whether a lone kernel rests on so little that chance gives the loss many minima."""
    return len(worth) == 1 and bool(
        parameterization.problem.events <= _FEW_EVENTS or worth[0] < _FAINT
    )


def _best_of_profile(
    parameterization: Parameterization, state: SolverState, best: Optimum
) -> Generator[Step, None, Optimum]:
    """Fit one kernel roughly at each decay of a fine grid, and then closely from the best of them.

    For a fixed decay the loss is convex, so the rough fits trace its profile. A decay is passed
    over if its probe shows little beside the best. With few events, a probe is less to be trusted.
    """
    problem = parameterization.problem
    held, allowed = parameterization.with_decays_held(), problem.allowed(1)
    with problem.with_background():
        grid, gains = fine_probe(parameterization, _poisson(problem))
    profile = {}
    least_share = 0.1 if problem.events <= _FEW_EVENTS else 0.6
    places = np.flatnonzero(gains > least_share * gains.max())
    if problem.events > _FEW_EVENTS and _is_one_hill(grid, gains, places, best.iterate.gamma[0]):
        return best
    for place in places:
        if problem.out_of_passes:
            return best
        stage = stored_names.PROFILE_STAGE.format(place=place)
        iterate = start.cold(problem, grid[[place]], start.first_edges(problem, 1))
        profile[place] = yield from minimise(
            state, stage, held, iterate, allowed, em_steps=EM_STEPS, tolerance=_ROUGH_PROFILE
        )
    for place, rough in sorted(profile.items(), key=lambda item: item[1].loss):
        lowest_nearby = all(rough.loss <= profile.get(place + side, rough).loss for side in (-1, 1))
        is_new = abs(np.log(grid[place] / best.iterate.gamma[0])) > np.log(grid[1] / grid[0]) / 2
        if lowest_nearby and rough.loss < best.loss + (_BETWEEN_POINTS if is_new else 0):
            stage = stored_names.PEAK_STAGE.format(place=place)
            trial = yield from minimise(state, stage, parameterization, rough.iterate, allowed)
            if trial.loss < best.loss - 10 * problem.tolerance:
                best = trial
    return best


def _is_one_hill(grid: np.ndarray, gains: np.ndarray, places: np.ndarray, decay: float) -> bool:
    """Whether the gains at `places` rise to one peak and then fall, with `decay` among them."""
    if not len(places) or np.ptp(places) >= len(places):
        return False
    rises = np.diff(gains[places]) > 0
    return bool((rises[:-1] >= rises[1:]).all() and grid[places[0]] < decay < grid[places[-1]])


def _peak(grid: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Between the grid's points, by a parabola. It is rounded, since a search's gains vary a
    little with the number of workers, and the start should not."""
    best = int(np.argmax(gains))
    if not 0 < best < len(grid) - 1:
        return grid[[best]]
    slower, top, faster = gains[best - 1 : best + 2]
    shift = (faster - slower) / (2 * (2 * top - slower - faster))
    return grid[[best]] * (grid[best + 1] / grid[best]) ** (round(4 * shift) / 4)


def _poisson(problem: Problem) -> Iterate:
    return start.cold(problem, np.zeros(0), start.no_edges(problem))


def _probe_of_any_structure(parameterization: Parameterization, iterate: Iterate) -> Probe:
    sqrt_counts = parameterization.problem.xp.sqrt(parameterization.counts(iterate))
    return probe(parameterization.as_edge_list(), replace(iterate, sqrt_counts=sqrt_counts))


def _alike(gamma: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs(np.log(gamma[:, None] / others)) < np.log(_ALIKE)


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
        # A probe puts quick echoes up to ten times too slow, so they are not judged with it held.
        is_echo = gamma.max() > max(
            _APART**2 * best.iterate.gamma.max(), 1 / problem.stats.short_gap
        )
        if is_echo or trial.loss < best.loss + 5 * rough:
            stage = stored_names.MOVE_STAGE.format(**place)
            trial = yield from minimise(state, stage, parameterization, trial.iterate, allowed)
        if trial.loss < best.loss - 10 * problem.tolerance:
            return trial
    return None


def _moves(parameterization: Parameterization, iterate: Iterate) -> list[np.ndarray]:
    """Other uses for the least useful kernel: a new time scale, or half of the most useful one."""
    grid, gains, worth = probe(parameterization, iterate)
    gamma = iterate.gamma

    def with_weakest_at(decay: float) -> np.ndarray:
        return np.where(np.arange(len(gamma)) == weakest, decay, gamma)

    # A kernel with a twin is spare, whatever it is worth: the twin can do its work.
    twinned = _alike(gamma, gamma).sum(axis=1) > 1
    spare = np.flatnonzero(twinned) if twinned.any() else np.arange(len(gamma))
    weakest, strongest = spare[np.argmin(worth[spare])], np.argmax(worth)
    gains = np.where(_alike(gamma, grid).any(axis=0), 0, gains)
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
