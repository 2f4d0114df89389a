"""A whole fit, as the leader runs it: which stages, and in what order."""

from __future__ import annotations

import math
import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hawkes_dist.components import mixture as delay_shares
from hawkes_dist.components import penalties
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.checkpoints import stored_names
from hawkes_dist.fitting.objective import Problem
from hawkes_dist.fitting.parameterization import Parameterization
from hawkes_dist.fitting.results import Optimum, Solution, Step, Stop
from hawkes_dist.fitting.setup.settings import Settings
from hawkes_dist.fitting.solution import solution_at
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.fitting.solvers.adam import AdamStage
from hawkes_dist.fitting.solvers.adam_coordinates import COORDINATES
from hawkes_dist.fitting.solvers.em import EM_STEPS
from hawkes_dist.fitting.solvers.schedule import minimise
from hawkes_dist.fitting.stages import calibration as shape_stages
from hawkes_dist.fitting.stages import decay_search
from hawkes_dist.fitting.stages import starts as start
from hawkes_dist.fitting.stages import subsample as head_start
from hawkes_dist.fitting.stages.journal import Checkpoint, SolverState
from hawkes_dist.fitting.stages.selection import Selection
from hawkes_dist.fitting.stages.shrinking import Shrinking
from hawkes_dist.fitting.stages.wide_selection import WideSelection
from hawkes_dist.likelihood.runner import PassRunner
from hawkes_dist.scan.edges import Edges

MOST_KERNELS_TRIED = 6  # by kernels="auto"
_MOST_NODES_FACTORED = 300  # from a rough fit of every edge
_ON_GRID = 1e-4  # the tolerance of a fit that only shows where to start, an event
_RATIOS_TO_C, _FEW_EVENTS = (5.0, 200.0), 20_000
_FAR = 4.0  # a ratio of decays


class _Judged(NamedTuple):
    optimum: Optimum
    criterion: float  # by which numbers of kernels are compared; lower is better


class FitProcedure:
    """A `cluster.worker.Procedure`. It is made on the driver, and started on the leader."""

    def __init__(self, stats: EventStats, settings: Settings, resumed: Checkpoint) -> None:
        self._stats, self._settings, self._resumed = stats, settings, resumed

    def start(self, runner: PassRunner) -> None:
        problem = Problem(runner, self._stats, self._settings)
        self._state = SolverState(problem, self._resumed)
        self._steps = _Search(Parameterization.of(problem), self._state).solve()

    def steps(self, seconds: float) -> list[Step | Solution]:
        """The driver takes a checkpoint at the limit on passes, so a step there is the last."""
        taken: list[Step | Solution] = []
        until = time.monotonic() + seconds
        while True:
            try:
                taken.append(step := next(self._steps))
            except StopIteration as end:
                return [*taken, end.value]
            if time.monotonic() >= until or self._settings.out_of_passes(step.passes):
                return taken

    def checkpoint(self) -> Checkpoint:
        return self._state.checkpoint()


class _Search:
    """The stages of one fit. Everything here is a generator that yields after each step, so that
    the driver can then take a checkpoint, show progress or stop."""

    def __init__(
        self, parameterization: Parameterization, state: SolverState, is_head: bool = False
    ) -> None:
        self._parameterization, self._state, self._is_head = parameterization, state, is_head
        self._problem, self._settings = parameterization.problem, parameterization.problem.settings
        self._on_grid: Optimum | None = None

    def solve(self) -> Generator[Step, None, Solution]:
        best = self._state.recorded(stored_names.ANSWER_STAGE) or (yield from self._best())
        stop = best.stop
        if self._problem.out_of_passes and stop is not Stop.NOT_FINITE:
            stop = Stop.OUT_OF_PASSES
        elif stop is Stop.CONVERGED and self._problem.may_have_missed_edges:
            stop = Stop.SHORTLISTED
        record = self._state.record_of(stored_names.ANSWER_STAGE, best)
        solution = solution_at(self._parameterization, best.iterate, stop, record)
        if self._settings.probes and stop is not Stop.NOT_FINITE:
            more = decay_search.more_kernels(self._parameterization, best.iterate)
            return replace(solution, more_kernels=more, passes=self._problem.passes)
        return solution

    def _best(self) -> Generator[Step, None, Optimum]:
        settings, parameterization, state = self._settings, self._parameterization, self._state
        if settings.product is not None and not settings.has_spreads:
            yield from shape_stages.prepare(parameterization, state, self._warm())
        if settings.kernels is None:
            best = (yield from self._choose_kernels()).optimum
        else:
            best = yield from self._optimum(settings.kernels)
        refits = settings.solver != "adam" and not self._problem.out_of_passes
        refits = refits and not (settings.keeps_edges and settings.low_rank)
        if settings.product is not None and refits and best.stop is not Stop.NOT_FINITE:
            best = yield from shape_stages.finish(parameterization, state, best)
        return best

    def _warm(self) -> Iterate | None:
        if (at := self._settings.warm_start) is None:
            return None
        return start.warm(self._problem, replace(at, gamma=self._within_range(at.gamma)))

    def _choose_kernels(self) -> Generator[Step, None, _Judged]:
        """Add a kernel for as long as the criterion improves."""
        best = yield from self._fit(1)
        for kernels in range(2, MOST_KERNELS_TRIED + 1):
            if self._problem.out_of_passes:
                break
            other = yield from self._fit(kernels)
            if other.criterion >= best.criterion:
                break
            best = other
        return best

    def _fit(self, kernels: int) -> Generator[Step, None, _Judged]:
        """The best fit with this many kernels, from the user's start unless that leads nowhere."""
        problem, settings = self._problem, self._settings
        edges, given = self._first_edges(1 if settings.shared else kernels), self._warm()
        if given is None and not settings.learn_decays:
            if (from_head := (yield from self._fit_from_head(kernels))) is not None:
                return from_head
        if given is None and settings.decays is not None:
            given = start.cold(problem, self._within_range(settings.decays), edges)
        fits = []
        if given is not None:
            fits.append((yield from self._fit_from(given, settings.warm_start_grew)))
            if not self._is_stranded(given, fits[0].optimum):
                return fits[0]
        if settings.power_law:
            return (yield from self._fit_power_law(edges))
        if settings.shared and kernels > 1:
            return (yield from self._fit_from_grid(kernels, edges))
        if (from_head := (yield from self._fit_from_head(kernels))) is not None:
            return min([*fits, from_head], key=lambda fit: fit.optimum.loss)
        cold = start.cold(
            problem, decay_search.first_decays(self._parameterization, kernels), edges
        )
        fits.append((yield from self._fit_from(cold, search_decays=True)))
        if settings.select_edges or not settings.is_edge_list:
            # These fits cost too much to try every move on, so they get one second start at most.
            gamma = self._other_start(fits[-1].optimum)
            if gamma is not None:
                fits.append((yield from self._fit_from(start.cold(problem, gamma, edges), False)))
        return min(
            fits, key=lambda fit: fit.criterion if settings.select_edges else fit.optimum.loss
        )

    def _first_edges(self, slices: int) -> Edges:
        if self._settings.select_edges:
            return self._problem.self_edges(slices)
        return start.first_edges(self._problem, slices)

    def _fit_power_law(self, edges: Edges) -> Generator[Step, None, _Judged]:
        """c is a small part of the typical delay. A small fit can afford to try several parts."""
        problem, fits = self._problem, []
        typical = decay_search.first_decays(self._parameterization, 1)
        for ratio in _RATIOS_TO_C if problem.events <= _FEW_EVENTS else _RATIOS_TO_C[:1]:
            cold = start.cold(problem, self._within_range(ratio * typical), edges)
            fits.append((yield from self._fit_from(cold, False)))
        return min(fits, key=lambda fit: fit.criterion)

    def _fit_from_grid(self, kernels: int, edges: Edges) -> Generator[Step, None, _Judged]:
        """Shares on a whole grid of decays show where so many shared kernels should start."""
        problem = self._problem
        if self._on_grid is None:
            grid = delay_shares.decay_grid(3 / problem.window, 4 / problem.stats.short_gap)
            held = _Search(self._parameterization.with_decays_held(), self._state)
            with problem.loosened(_ON_GRID):
                cold = start.cold(problem, self._within_range(grid), edges)
                self._on_grid = (yield from held._fit_from(cold, False)).optimum
        found = self._on_grid.iterate
        assert found.shares is not None
        gamma, shares, _ = delay_shares.merged(
            found.gamma, found.shares**2 / np.sum(found.shares**2), kernels
        )
        marks = start.first_marks(problem, kernels, None)
        merged = replace(
            found, gamma=self._within_range(gamma), shares=np.sqrt(shares), marks=marks
        )
        if self._settings.structure.separable:
            return (yield from self._fit_from(merged, False))
        return self._judged((yield from self._main_stage(merged)))

    def _fit_from_head(self, kernels: int) -> Generator[Step, None, _Judged | None]:
        """None where the first events cannot stand for the rest."""
        problem, state = self._problem, self._state
        stage = stored_names.HEAD_STAGE.format(kernels=kernels)
        head = head_start.head_of(problem, kernels) if self._wants_head(stage, kernels) else None
        if head is None:
            return None
        with closing(head.runner.backend):
            inner = _Search(Parameterization.of(head), SolverState(head, Checkpoint()), True)
            fit = inner._optimum(kernels)
            first = yield from state.run_stage(
                stage, head_start.HeadStage(self._parameterization, inner._parameterization, fit)
            )
            best = yield from minimise(
                state,
                stored_names.AFTER_HEAD_STAGE.format(kernels=kernels),
                self._parameterization,
                first.iterate,
                problem.allowed(kernels),
                head=inner._parameterization,
            )
        if problem.out_of_passes or head_start.gained_by_chance(problem, head, first, best):
            return self._judged(best)
        return None

    def _wants_head(self, stage: str, kernels: int) -> bool:
        problem, settings, state = self._problem, self._settings, self._state
        if self._is_head or not self._may_try_other_starts():
            return False
        if not settings.is_plain_maximum or settings.has_parts:
            return False
        if state.is_replaying:
            return state.resumes_with(stage)
        # With the decays held, solving each target on its own is quicker still.
        return settings.learn_decays or not problem.can_solve_targets(
            problem.allowed(kernels), kernels
        )

    def _optimum(self, kernels: int) -> Generator[Step, None, Optimum]:
        return (yield from self._fit(kernels)).optimum

    def _within_range(self, gamma: np.ndarray) -> np.ndarray:
        """A decay that is to be learned starts where the data can tell it from its neighbours."""
        return np.clip(gamma, *self._problem.decay_range) if self._settings.learn_decays else gamma

    def _is_stranded(self, given: Iterate, fit: Optimum) -> bool:
        """Factors that were first shaped on another time scale may be stuck, wherever it ends."""
        if not self._may_search() or given.shares is not None:
            return False
        moved_far = np.abs(np.log(fit.iterate.gamma / given.gamma)).max() > math.log(_FAR)
        if moved_far and not self._settings.is_edge_list:
            return True
        return decay_search.is_stranded(self._parameterization, fit.iterate)

    def _other_start(self, fit: Optimum) -> np.ndarray | None:
        if not self._may_search():
            return None
        return decay_search.missed_scale(self._parameterization, fit.iterate)

    def _may_search(self) -> bool:
        return self._settings.learn_decays and self._may_try_other_starts()

    def _may_try_other_starts(self) -> bool:
        settings, spent = self._settings, self._problem.out_of_passes
        return settings.solver != "adam" and not (spent or settings.is_trial)

    def _fit_from(self, iterate: Iterate, search_decays: bool) -> Generator[Step, None, _Judged]:
        """`iterate` is an edge list, whatever the structure that is to be fitted."""
        problem, settings = self._problem, self._settings
        if settings.select_edges and settings.low_rank is not None and iterate.factors is None:
            background = (problem.base.by_node(iterate.base) ** 2).sum(1)
            iterate = start.with_factors(problem, iterate, background + 0.5)
        if settings.keeps_edges:
            return self._judged((yield from self._main_stage(iterate)))
        if settings.select_edges:
            if settings.is_trial:  # an earlier one may have dropped the faint ones
                iterate = start.with_self_edges(problem, iterate)
            kind = WideSelection if problem.searches else Selection
            kind = Shrinking if settings.shrinkage else kind
            selection = kind(self._parameterization, self._state, iterate.kernels)
            best = yield from selection.run(iterate)
            return _Judged(best, selection.criterion(best))
        dense = settings.solver == "adam" or not penalties.is_entrywise(settings.penalty)
        if dense and settings.low_rank is None:
            iterate = start.on_every_edge(problem, iterate)
        if settings.is_edge_list:
            best = yield from self._fit_edge_list(iterate, search_decays)
        else:
            best = yield from self._fit_other_structure(iterate)
        return self._judged(best)

    def _judged(self, best: Optimum) -> _Judged:
        """By half an AIC on the penalised loss.

        α's parameters count if they have over a thousandth of an event, and base rates are the same
        in every fit that is compared. A decay is searched for, so it costs as in BIC.
        """
        problem, iterate = self._problem, best.iterate
        in_alpha = [each for each in (iterate.sqrt_counts, iterate.factors) if each is not None]
        nonzero = sum(int((each**2 > 1e-3).sum()) for each in in_alpha)
        delays = iterate.delay_parameters * math.log(problem.events) / 2
        return _Judged(best, best.loss + nonzero + delays)

    def _fit_edge_list(
        self, iterate: Iterate, search_decays: bool
    ) -> Generator[Step, None, Optimum]:
        settings = self._settings
        if settings.warm_start is None:
            iterate = COORDINATES[settings.adam_coordinates].start(self._problem, iterate)
        best = yield from self._main_stage(iterate)
        if search_decays and settings.solver != "adam" and iterate.shares is None:
            best = yield from decay_search.improve(self._parameterization, self._state, best)
        return best

    def _fit_other_structure(self, iterate: Iterate) -> Generator[Step, None, Optimum]:
        """It starts from a rough fit of the edge list, whose loss is convex for fixed decays,
        unless that would have too many edges."""
        problem = self._problem
        stage = stored_names.EDGE_LIST_START_STAGE.format(kernels=iterate.kernels)
        if problem.settings.low_rank is not None and not self._state.resumes_with(stage):
            if iterate.factors is not None:
                no_edges = active_set.restricted(iterate, slice(0))
                return (yield from self._main_stage(no_edges))
            if problem.nodes > _MOST_NODES_FACTORED:
                return (yield from self._main_stage(start.cold_factors(problem, iterate.gamma)))
        rough = yield from minimise(
            self._state,
            stage,
            self._parameterization.as_edge_list(),
            replace(iterate, factors=None),
            problem.allowed(iterate.kernels),
            em_steps=EM_STEPS,
            tolerance=1e-4 * problem.events,
        )
        return (yield from self._main_stage(start.in_structure(problem, rough.iterate)))

    def _main_stage(self, iterate: Iterate) -> Generator[Step, None, Optimum]:
        parameterization, kernels = self._parameterization, iterate.kernels
        if self._settings.solver == "adam":
            stage = stored_names.ADAM_STAGE.format(kernels=kernels)
            return self._state.run_stage(stage, AdamStage(parameterization, iterate))
        stage = stored_names.MAIN_STAGE.format(kernels=kernels)
        keeps_edges = iterate.factors is not None or self._settings.keeps_edges
        allowed = iterate.edges.flat if keeps_edges else self._problem.allowed(kernels)
        return minimise(self._state, stage, parameterization, iterate, allowed, em_steps=EM_STEPS)
