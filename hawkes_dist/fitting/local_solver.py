"""From a guess to the nearest optimum: EM, then L-BFGS on a working set, then Newton if need be."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import asdict, dataclass

import numpy as np

from hawkes_dist.fitting import active_set, newton
from hawkes_dist.fitting.parameterization import Iterate, Parameterization
from hawkes_dist.fitting.problem import Evaluation
from hawkes_dist.fitting.results import Optimum, Step, Stop
from hawkes_dist.fitting.state import Record, SolverState, guess_from, record_of
from hawkes_dist.optimize import lbfgs
from hawkes_dist.scan.carry import Array

_QUIET_STEPS = 3  # in a row, which together gain less than the tolerance
_ROUND = 6  # L-BFGS steps between surveys
_CHEAP = 30  # a Newton step that costs fewer L-BFGS steps is taken readily
_PATIENCE = 12  # L-BFGS steps before Newton is considered,
_WARM_UP = 2  # or with several kernels


@dataclass
class _Progress:
    em_left: int
    steps: int = 0  # of L-BFGS
    patience: int = _PATIENCE
    em_gain: float = 1e300
    quiet: int = 0
    round_ends: int = 0
    round_loss: float = -1e300
    last_gain: float = 0.0
    settled: bool = True
    newton_steps: int = 0
    in_newton: bool = False
    reach: float = 0.7
    boldness: float = 0.5
    failures: int = 0


class LocalSolver:
    def __init__(
        self,
        chart: Parameterization,
        guess: Iterate,
        allowed: Array | None,
        em_steps: int,
        tolerance: float,
    ) -> None:
        self._chart, self._problem, self._allowed = chart, chart.problem, allowed
        self._guess, self._tolerance = guess, tolerance
        self._progress, self._memory = _Progress(em_steps), lbfgs.Memory([], [])
        # Factors and the nuclear norm tie all edges together, so none can be left out.
        self._sheds = chart.rank is None and not self._problem.settings.penalty.nuclear

    def record(self) -> Record:
        vectors = {f"step{i}": step for i, step in enumerate(self._memory.steps)}
        vectors |= {f"change{i}": change for i, change in enumerate(self._memory.changes)}
        return record_of(self._guess) | asdict(self._progress) | vectors

    def restore(self, record: Record) -> None:
        self._guess = guess_from(record, self._problem)
        self._progress = _Progress(
            **{n: record.get(n, v) for n, v in asdict(self._progress).items()}
        )
        pairs = range(sum(f"step{i}" in record for i in range(lbfgs.MEMORY)))
        put = self._problem.device.put
        sides = ([put(record[f"{side}{i}"]) for i in pairs] for side in ("step", "change"))
        self._memory = lbfgs.Memory(*sides)

    def run(self) -> Generator[Step, None, Optimum]:
        self._found = self._chart.evaluate(self._guess)
        stop = None
        while stop is None:
            progress = self._progress
            method = "em" if progress.em_left else "newton" if progress.in_newton else "lbfgs"
            stop = {"em": self._em, "lbfgs": self._lbfgs, "newton": self._newton}[method]()
            if stop is None and self._problem.spent:
                stop = Stop.OUT_OF_PASSES
            yield Step.at(self._problem, self._found, method)
        return Optimum(self._guess, self._found.loss, self._found.log_likelihood, stop)

    def _evaluate(self, guess: Iterate, surveying: bool) -> Evaluation:
        if surveying and self._sheds:
            return self._chart.survey(guess, self._allowed)
        return self._chart.evaluate(guess)

    def _surveyed(self) -> Evaluation:
        if self._found.survey is None:
            self._found = self._chart.survey(self._guess, self._allowed)
        return self._found

    def _em(self) -> Stop | None:
        """EM never overshoots, and is quick where parents are plain. It goes on while it is."""
        progress = self._progress
        trial = self._chart.em_step(self._guess, self._found)
        there = self._chart.evaluate(trial)
        gain = self._found.loss - there.loss
        if gain > 0:
            self._guess, self._found = trial, there
        quick = self._tolerance < gain < 0.8 * progress.em_gain
        progress.em_left, progress.em_gain = (progress.em_left - 1) * quick, gain
        return None

    def _lbfgs(self) -> Stop | None:
        chart, progress = self._chart, self._progress
        if self._sheds and progress.steps >= progress.round_ends:
            self._start_round()
        progress.steps += 1
        due = progress.steps >= progress.round_ends
        taken = lbfgs.step(
            chart, self._memory, self._guess, self._found, lambda at: self._evaluate(at, due)
        )
        if taken is None:
            progress.quiet += 1 if self._memory.steps else _QUIET_STEPS
            self._memory = lbfgs.Memory([], [])
        else:
            small = self._found.loss - taken[1].loss < self._tolerance / _QUIET_STEPS
            progress.quiet = progress.quiet + 1 if small else 0
            self._guess, self._found = taken
        cost = newton.cost(chart, self._guess)
        if len(self._guess.gamma) > 1 and cost < _CHEAP and not progress.failures:
            # Kernels overlap in what they explain, which L-BFGS is slow to untangle.
            progress.in_newton = progress.steps >= _WARM_UP
        elif progress.quiet >= _QUIET_STEPS:
            if self._sheds and self._revise(final=True):
                progress.quiet = 0
            else:
                return Stop.CONVERGED
        elif due and progress.steps >= max(progress.patience, 2 * cost) and not progress.quiet:
            # Newton's dear steps pay once the edges have settled and L-BFGS has slowed to a crawl.
            crawling = progress.round_loss - self._found.loss > progress.last_gain / 20
            progress.in_newton = crawling and (progress.settled or cost < _CHEAP)
        return None

    def _start_round(self) -> None:
        """A round is a revision of the working set, and some steps on it that end in a survey."""
        progress, before = self._progress, self._found.loss
        stepping_gain = max(progress.round_loss - before, 0)
        if self._revise(final=False):
            progress.quiet = 0
        progress.settled = before - self._found.loss <= stepping_gain / 2
        progress.last_gain, progress.round_loss = stepping_gain, self._found.loss
        progress.round_ends = progress.steps + (_ROUND if progress.settled else _ROUND // 2)

    def _revise(self, final: bool) -> bool:
        """Shed and open edges. Returns whether the full optimality conditions had asked for it."""
        chart = self._chart
        problem = self._problem
        progress = self._progress
        found = self._surveyed()
        most = max(len(self._guess.edges), problem.events // 8, 2000)
        entering, promised = active_set.candidates(problem, found, most)
        if promised < self._tolerance:
            entering = entering.where(entering.gain < 0)
        fading_base, fading = active_set.fading(chart, self._guess, found, progress.boldness)
        sheddable = int(fading.sum()) + int((fading_base & (self._guess.base != 0)).sum())
        if not len(entering.flat) and sheddable <= (0 if final else len(fading) // 5):
            return False
        boldness = progress.boldness
        for _ in range(4):
            trial = active_set.revised(chart, self._guess, found, entering, boldness)
            there = chart.evaluate(trial)
            if there.loss <= found.loss + 1e-3 * self._tolerance:
                kernels = len(trial.gamma)
                self._memory = self._memory.carried(chart, self._guess.edges, trial.edges, kernels)
                self._guess = trial
                self._found = there
                progress.boldness = min(2 * boldness, 0.5)
                return found.loss - there.loss > self._tolerance / _QUIET_STEPS
            boldness /= 6
        return False

    def _newton(self) -> Stop | None:
        progress = self._progress
        # The first step holds the decays: their gradient misleads until the counts are near right.
        held = self._chart.learns and not progress.newton_steps and len(self._guess.gamma) > 1
        chart = (
            Parameterization(self._problem, factored=False, learns=False) if held else self._chart
        )
        solver = newton.Newton(chart, self._allowed, progress.reach)
        progress.newton_steps += 1
        taken = solver.step(self._guess, self._surveyed())
        if taken is not None:
            self._guess, self._found = taken
        self._memory = lbfgs.Memory([], [])
        if held:
            return None
        if solver.promise < self._tolerance:
            return Stop.CONVERGED
        progress.reach = solver.reach
        if taken is None or not np.isfinite(newton.cost(self._chart, self._guess)):
            progress.failures += 1
            progress.in_newton, progress.quiet, progress.reach = False, 0, 0.2
            progress.patience = progress.steps + _PATIENCE * 2**progress.failures
        return None


def climb(
    chart: Parameterization,
    journal: SolverState,
    name: str,
    guess: Iterate,
    allowed: Array | None,
    em_steps: int = 0,
    tolerance: float = 0.0,
) -> Generator[Step, None, Optimum]:
    tolerance = max(tolerance, chart.problem.tolerance)
    return (yield from journal.stage(name, LocalSolver(chart, guess, allowed, em_steps, tolerance)))
