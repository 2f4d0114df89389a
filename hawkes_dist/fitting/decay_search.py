"""Finding time scales. The loss has several optima in the decays, and a climb finds the nearest."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from hawkes_dist.fitting import active_set
from hawkes_dist.fitting.local_solver import climb
from hawkes_dist.fitting.parameterization import Iterate, Parameterization
from hawkes_dist.fitting.problem import Problem
from hawkes_dist.fitting.results import Optimum, Step, Stop
from hawkes_dist.fitting.start import even_guess, first_edges, self_edges
from hawkes_dist.fitting.state import SolverState
from hawkes_dist.model.excitation import Edges

EM_STEPS = 8
ALIKE = 2.0  # decays within this ratio do much the same work
_GRID_RATIO, _GRID_SIZE = 4.0, 14
_BUSIEST = 24  # nodes whose edges among themselves are probed, besides every self-edge
_APART = 4.0  # the least ratio between first decays
_SPLIT, _SLOWER = 1.2, 12.0
_PROBED_ENTRIES = 2**27  # in one pass, since a GPU holds α dense
_HOPE = 3.0  # a probe understates a gain, since it holds everything else fixed


def _grid(problem: Problem) -> np.ndarray:
    slowest = 3 / problem.window
    fastest = max(1 / problem.stats.short_gap, slowest)
    size = int(np.log(fastest / slowest) / np.log(_GRID_RATIO) + 1.5)
    return np.clip(np.geomspace(slowest, fastest, min(size, _GRID_SIZE)), *problem.decay_range)


def _probed_pairs(problem: Problem) -> np.ndarray:
    busiest = np.argsort(-problem.stats.totals, kind="stable")[:_BUSIEST]
    pairs = (busiest[:, None] * problem.nodes + busiest).ravel()
    if (allowed := problem.settings.pairs) is not None:
        heaviest = np.argsort(-problem.stats.totals[allowed % problem.nodes], kind="stable")
        pairs = allowed[heaviest[: _BUSIEST**2]]
    return np.union1d(pairs, problem.device.fetch(self_edges(problem, 1).flat))


def probe(chart: Parameterization, guess: Iterate) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A grid of decays, what a new kernel would gain at each, and each old one's worth."""
    grid = _grid(chart.problem)
    at_once = max(1, _PROBED_ENTRIES // chart.problem.nodes**2)
    parts = [_probe_at(chart, guess, grid[i : i + at_once]) for i in range(0, len(grid), at_once)]
    return grid, np.concatenate([gains for gains, _ in parts]), parts[0][1]


def _probe_at(
    chart: Parameterization, guess: Iterate, grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    problem = chart.problem
    device = chart.problem.device
    kernels = len(guess.gamma)
    pairs = _probed_pairs(problem)
    targets = pairs // problem.nodes
    firsts = (kernels + np.arange(len(grid)))[:, None] * problem.nodes**2
    trials = Edges(device.put((firsts + pairs).ravel()), problem.nodes)
    wide, old, new = active_set.joined(problem, guess, trials.flat)
    found = chart.evaluate(replace(wide, gamma=np.r_[guess.gamma, grid]))
    stiffness = problem.stiffness(found.at, found.edges, found.edges)
    surplus = problem.xp.clip(-chart.slack(found)[new], 0, None)
    # A source that clusters on this scale varies more than the model says, by about the surplus.
    steeper = stiffness[new] + surplus / problem.totals[trials.target]
    gains = device.fetch(active_set.gain_of(surplus / steeper, steeper, problem))
    # Sources may tell the same story, so each target counts its best one, less what luck gives.
    gains -= np.tile(0.5 + np.log(np.bincount(targets)[targets]), len(grid))
    best = np.zeros((problem.nodes, len(grid)))
    np.maximum.at(best, targets, gains.reshape(len(grid), -1).T)
    worth = active_set.gain_of(guess.links**2, stiffness[old], problem)
    return best.sum(axis=0), device.fetch(device.add_up(guess.edges.kernel, worth, kernels))


def first_decays(chart: Parameterization, kernels: int) -> np.ndarray:
    """Spread over the time scales on which events cluster more than constant rates would."""
    problem = chart.problem
    nothing = Edges(problem.device.arange(0), problem.nodes)
    grid, gains, _ = probe(chart, even_guess(chart, np.zeros(0), nothing))
    if not gains.any():
        gains = 1 / (1 + np.log(grid * problem.duration / problem.events) ** 2)
    if kernels == 1:
        return grid[[np.argmax(gains)]]
    return np.clip(_unmixed(grid, np.sqrt(gains), kernels), *problem.decay_range)


def _unmixed(grid: np.ndarray, signal: np.ndarray, kernels: int) -> np.ndarray:
    """Well-separated decays that together explain a probe's signal best.

    A kernel with decay g shows at decay γ in proportion to their correlation, 2·√(g·γ)/(g + γ).
    """
    centre = np.log(grid).mean()
    reach = max(np.ptp(np.log(grid)), 3 * kernels * np.log(_APART)) / 2
    places = np.linspace(centre + reach, centre - reach, 20 * kernels)
    shapes = 1 / np.cosh((np.log(grid)[:, None] - places) / 2)

    def misfit(chosen: list[int]) -> float:
        if (np.diff(np.sort(places[chosen])) < np.log(_APART)).any():
            return np.inf
        sizes = np.maximum(np.linalg.lstsq(shapes[:, chosen], signal)[0], 0)
        return float(np.sum((shapes[:, chosen] @ sizes - signal) ** 2))

    chosen: list[int] = []
    for _ in range(4 * kernels):  # add each in turn, then move each in turn
        others = chosen[len(chosen) == kernels :]
        chosen = min(([*others, place] for place in range(len(places))), key=misfit)
    return np.exp(places[sorted(chosen)])


def stranded(chart: Parameterization, guess: Iterate) -> bool:
    """Whether some other time scale promises more than all the kernels have found."""
    _, gains, worth = probe(chart, guess)
    return bool(_HOPE * gains.max() > worth.sum())


def _moves(chart: Parameterization, guess: Iterate) -> list[np.ndarray]:
    """Other uses for the least useful kernel: a new time scale, or half of the most useful one."""
    grid, gains, worth = probe(chart, guess)
    kernels = len(guess.gamma)
    apart = np.abs(np.log(guess.gamma[:, None] / np.r_[guess.gamma, grid]))
    twinned = (apart[:, :kernels] < np.log(ALIKE)).sum(axis=1) > 1
    weakest = int(np.argmin(np.where(twinned, -1 / (1 + worth), worth)))
    strongest = int(np.argmax(worth))
    gains = gains * (apart[:, kernels:].min(axis=0) > np.log(ALIKE))
    moves = []
    if _HOPE * gains.max() > (0 if twinned[weakest] else worth[weakest]):
        moves.append(np.where(np.arange(kernels) == weakest, grid[np.argmax(gains)], guess.gamma))
    # A probe all but misses a slow kernel, since base rates have taken over most of its work.
    slower = np.delete(guess.gamma, weakest).min(initial=np.inf) / _SLOWER
    if grid[0] < slower < guess.gamma[weakest] / _APART:
        moves.append(np.where(np.arange(kernels) == weakest, slower, guess.gamma))
    if weakest != strongest and not twinned.any():
        moves.append(guess.gamma.copy())
        moves[-1][[weakest, strongest]] = guess.gamma[strongest] * np.array([1 / _SPLIT, _SPLIT])
    return moves


def improve(
    chart: Parameterization, journal: SolverState, best: Optimum
) -> Generator[Step, None, Optimum]:
    """Move one kernel at a time to another time scale, for as long as that gains."""
    problem, kernels = chart.problem, len(best.guess.gamma)
    held = Parameterization(problem, learns=False)
    allowed = problem.allowed(kernels)
    rough = max(1.0, 1e-5 * problem.events)
    for attempt in range(kernels * chart.learns):
        if best.stop is not Stop.CONVERGED or problem.spent:
            break
        for number, gamma in enumerate(_moves(chart, best.guess)):
            name = f"move {kernels}.{attempt}.{number}"
            guess = even_guess(chart, gamma, first_edges(problem, kernels))
            trial = yield from climb(held, journal, f"{name} held", guess, allowed, EM_STEPS, rough)
            if trial.loss < best.loss + 5 * rough:
                trial = yield from climb(chart, journal, name, trial.guess, allowed)
            if trial.loss < best.loss - 10 * problem.tolerance:
                best = trial
                break
        else:
            break
    return best
