"""Finding time scales.

The likelihood has local maxima in the decays, and a solver finds just one. So a fit starts at the
time scales that a score test favours. After converging, it moves the weakest kernel to another time
scale, refits, and keeps the better fit.
"""

from __future__ import annotations

import numpy as np

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.checkpoints import stored_names
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import MoreKernels, Optimum, Steps, Stop
from hawkes_dist.fitting.solvers.em import EM_STEPS
from hawkes_dist.fitting.stages import first_iterates
from hawkes_dist.fitting.stages.journal import Journal
from hawkes_dist.fitting.stages.score_tests import (
    Scores,
    fine_score_test,
    gains_of_kernels,
    score_test,
)

_ALIKE = 2.0  # decays within this ratio are 94% correlated, and do much the same work
_APART = 4.0  # the least ratio between first decays, since nearer ones tend to merge
_SPLIT = 1.2  # the halves of a split kernel are this much faster and slower: just enough to part
_SLOWER = 12.0  # a new slow kernel is tried this far below the slowest, at a correlation of a half
_FEW_EVENTS = 300  # on which chance gives the loss many minima, and every one is cheap to try
_FAINT = 10.0  # a gain in log L that the best of many time scales may reach by chance
_PLAIN = 1e-3  # a gain per event, under which a score test may only show its own approximations
_ROUGH_PROFILE = 0.02  # in log L, which is well under the next
_BETWEEN_POINTS = 0.5  # how far the loss may dip between two decays of the fine grid
_UNDERSTATED = 3.0  # a score test's gain is low by up to this factor, since all else is fixed


def first_decays(objective: Objective, kernels: int) -> np.ndarray:
    """Spread over the time scales on which events cluster more than constant rates would."""
    scales, (grid, gains, _) = objective.scales, score_test(*first_iterates.poisson(objective))
    if not gains.any():  # then prefer the scale of the mean gap between events
        gains = 1 / (1 + np.log(grid * scales.duration / scales.events) ** 2)
    if kernels == 1:
        return _peak(grid, gains)
    return np.clip(_unmixed(grid, np.sqrt(gains), kernels), *objective.kernels.decay_range(scales))


def is_poor_optimum(objective: Objective, x: Iterate) -> bool:
    """Whether some other time scale promises more than all the kernels have found."""
    _, gains, present = score_test(objective, x)
    return bool(_UNDERSTATED * gains.max() > present.sum()) or _is_faint(objective, present)


def missed_scale(objective: Objective, x: Iterate) -> np.ndarray | None:
    """The decays with the weakest kernel moved, if another scale plainly gains more than it."""
    grid, gains, present = _new_scales(objective, x)
    if 1.5 * gains.max() <= max(present.min(), _FAINT):
        return None
    return np.where(np.arange(len(present)) == np.argmin(present), grid[np.argmax(gains)], x.gamma)


def more_kernels(objective: Objective, x: Iterate) -> MoreKernels:
    grid, gains, present = _new_scales(objective, x)
    gamma, strongest = x.gamma, np.argmax(present)
    return MoreKernels(
        split=np.r_[np.delete(gamma, strongest), gamma[strongest] * np.array([_ALIKE, 1 / _ALIKE])],
        added=np.r_[gamma, grid[np.argmax(gains)]] if _is_plain(objective, gains) else None,
    )


def improve(journal: Journal, objective: Objective, best: Optimum) -> Steps[Optimum]:
    """Move one kernel at a time to another time scale, for as long as that gains."""
    if not objective.kernels.learned:
        return best
    if _is_faint(objective, gains_of_kernels(objective, best.x)):
        return (yield from _best_of_profile(journal, objective, best))
    for attempt in range(best.x.slices):
        if best.stop is Stop.NOT_FINITE or objective.passes.are_used_up:
            break
        if (better := (yield from _first_better_move(journal, objective, best, attempt))) is None:
            break
        best = better
    return best


def _new_scales(objective: Objective, x: Iterate) -> Scores:
    """A score test, with no gain at the scales that the iterate has."""
    found = score_test(objective, x)
    return found._replace(gains=np.where(_alike(x.gamma, found.grid).any(axis=0), 0, found.gains))


def _is_plain(objective: Objective, gains: np.ndarray) -> bool:
    """A score test overstates what very many events say, so its gain must grow with them."""
    return bool(gains.max() > 2 * _FAINT + _PLAIN * objective.scales.events)


def _is_faint(objective: Objective, gains: np.ndarray) -> bool:
    """Whether a lone kernel rests on so little that chance gives the loss many minima."""
    return len(gains) == 1 and bool(objective.scales.events <= _FEW_EVENTS or gains[0] < _FAINT)


def _at_fixed_decays(
    journal: Journal, name: str, objective: Objective, gamma: np.ndarray, tolerance: float
) -> Steps[Optimum]:
    x = objective.cold_start(gamma, first_iterates.first_edges(objective, len(gamma)))
    return journal.minimise(name, objective.with_decays_fixed().roughly(tolerance), x, EM_STEPS)


def _is_better(objective: Objective, trial: Optimum, best: Optimum) -> bool:
    """By more than two fits of the same optimum can differ."""
    return trial.loss < best.loss - 10 * objective.negligible


def _best_of_profile(journal: Journal, objective: Objective, best: Optimum) -> Steps[Optimum]:
    """Fit one kernel roughly at each decay of a fine grid, and then closely from the best of them.

    For a fixed decay the loss is convex, so the rough fits trace its profile. A decay is passed
    over if its score test shows little beside the best. With few events, that is less to be
    trusted.
    """
    grid, gains = fine_score_test(*first_iterates.poisson(objective))
    are_few, profile = objective.scales.events <= _FEW_EVENTS, {}
    places = np.flatnonzero(gains > (0.1 if are_few else 0.6) * gains.max())
    if not are_few and _is_one_hill(grid, gains, places, best.x.gamma[0]):
        return best
    for place in places:
        if objective.passes.are_used_up:
            return best
        name, gamma = stored_names.PROFILE_STAGE.format(place=place), grid[[place]]
        profile[place] = yield from _at_fixed_decays(
            journal, name, objective, gamma, _ROUGH_PROFILE
        )
    for place, rough in sorted(profile.items(), key=lambda item: item[1].loss):
        lowest_nearby = all(rough.loss <= profile.get(place + side, rough).loss for side in (-1, 1))
        is_new = abs(np.log(grid[place] / best.x.gamma[0])) > np.log(grid[1] / grid[0]) / 2
        if lowest_nearby and rough.loss < best.loss + (_BETWEEN_POINTS if is_new else 0):
            name = stored_names.PEAK_STAGE.format(place=place)
            trial = yield from journal.minimise(name, objective, rough.x)
            best = trial if _is_better(objective, trial, best) else best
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


def _alike(gamma: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs(np.log(gamma[:, None] / others)) < np.log(_ALIKE)


def _first_better_move(
    journal: Journal, objective: Objective, best: Optimum, attempt: int
) -> Steps[Optimum | None]:
    """Each move is first fitted roughly with its decays fixed. Only one that comes near goes on."""
    rough = max(1.0, 1e-5 * objective.scales.events)
    # A score test puts quick echoes up to ten times too slow, so they are not judged at that decay.
    echoes = max(_APART**2 * best.x.gamma.max(), 1 / objective.scales.stats.short_gap)
    for number, (gamma, is_plain) in enumerate(_moves(objective, best.x)):
        place = {"kernels": best.x.slices, "attempt": attempt, "number": number}
        name = stored_names.FIXED_MOVE_STAGE.format(**place)
        trial = yield from _at_fixed_decays(journal, name, objective, gamma, rough)
        if is_plain or gamma.max() > echoes or trial.loss < best.loss + 5 * rough:
            name = stored_names.MOVE_STAGE.format(**place)
            trial = yield from journal.minimise(name, objective, trial.x)
        if _is_better(objective, trial, best):
            return trial
    return None


def _moves(objective: Objective, x: Iterate) -> list[tuple[np.ndarray, bool]]:
    """Other uses for the least useful kernel: a new time scale, or half of the most useful one.

    With each is whether its scale is plainly missing. The other decays then have far to move too.
    """
    grid, gains, present = _new_scales(objective, x)
    gamma = x.gamma

    def with_weakest_at(decay: float) -> np.ndarray:
        return np.where(np.arange(len(gamma)) == weakest, decay, gamma)

    # A kernel with a twin is spare, whatever it gains: the twin can do its work.
    twinned = _alike(gamma, gamma).sum(axis=1) > 1
    spare = np.flatnonzero(twinned) if twinned.any() else np.arange(len(gamma))
    weakest, strongest = spare[np.argmin(present[spare])], np.argmax(present)
    moves = []
    # Gains on very different scales are not comparable, so the best quicker one has its own turn.
    quicker = np.where(grid > gamma.max(), gains, 0)
    for place in dict.fromkeys(
        [int(gains.argmax()), int((quicker if quicker.any() else gains).argmax())]
    ):
        is_plain = len(gamma) > 1 and _is_plain(objective, gains[[place]])
        promises = _UNDERSTATED * gains[place] > (0 if twinned.any() else present[weakest])
        if is_plain or (promises and place == gains.argmax()):
            moves.append((with_weakest_at(grid[place]), is_plain))
    # A score test all but misses a slow kernel, since base rates have taken over most of its work.
    slower = np.delete(gamma, weakest).min(initial=np.inf) / _SLOWER
    if grid[0] < slower < gamma[weakest] / _APART:
        moves.append((with_weakest_at(slower), False))
    if weakest != strongest and not twinned.any():
        split = gamma.copy()
        split[[weakest, strongest]] = gamma[strongest] * np.array([1 / _SPLIT, _SPLIT])
        moves.append((split, False))
    return moves


def _unmixed(grid: np.ndarray, signal: np.ndarray, kernels: int) -> np.ndarray:
    """Well-separated decays that together explain a score test's signal best, by least squares.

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
