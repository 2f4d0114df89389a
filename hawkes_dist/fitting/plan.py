"""From a fit's options to its stages. This is the one place that says what runs when.

    Calibration      if a component has a prior: estimate its width from a rough fit
    Search           for each number of kernels, and each start: fit by the plan's method
    Recalibration    estimate those widths again at the best fit, and refit it

A trial of `auto` is a shorter plan: it has one start, and a quicker selection of edges or none.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, TypeAlias

from hawkes_dist.components.component import Shrunk
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import Optimum, Solution, Steps, Stop
from hawkes_dist.fitting.setup.settings import Settings
from hawkes_dist.fitting.setup.width import keeps_factors
from hawkes_dist.fitting.solution import solution_at
from hawkes_dist.fitting.stages import decay_search, methods, starts
from hawkes_dist.fitting.stages.calibration import Calibration, Recalibration
from hawkes_dist.fitting.stages.journal import Journal
from hawkes_dist.fitting.stages.search import Search, Start
from hawkes_dist.fitting.stages.selection import SelectEdges, Selection, ThresholdPath
from hawkes_dist.fitting.stages.shrinking import Shrinking
from hawkes_dist.fitting.stages.subsample import FromSubsample
from hawkes_dist.fitting.stages.wide_selection import WideSelection
from hawkes_dist.options.fit_options import FitOptions


class Stage(Protocol):
    def run(
        self, journal: Journal, objective: Objective, best: Optimum | None
    ) -> Steps[tuple[Objective, Optimum | None]]:
        """From the objective and the best fit that the stages before it left, to its own."""


@dataclass(frozen=True)
class Plan:
    settings: Settings
    stages: list[Stage]
    conclude: Callable[[Objective, Settings, Optimum], Solution] = solution_at


Planner: TypeAlias = Callable[[FitOptions, Settings], Plan]


def full_plan(options: FitOptions, settings: Settings) -> Plan:
    """The loss has several minima in the decays, so a fit at a poor one starts again.

    With no options, the plan is one `Search` by `FitEdgeList`: from a subsample if there are many
    events, and otherwise from a score test.
    """
    method = _method(options, settings)
    if options.method == "adam":
        return _plan(options, settings, method, _first_start(options, settings))
    given, subsample = _given_start(options, settings), []
    _, *beside_background = settings.components
    if settings.is_unpenalised_mle and not any(each.couples_targets for each in beside_background):
        own = starts.FromScoreTest() if options.learn_decays else starts.Given(None, options.decays)
        subsample = [FromSubsample(own)]
    if not options.learn_decays:
        warm = starts.Given(settings.warm_start, None, checks_scales=False)
        first = [warm, *_afresh(settings)] if settings.warm_start else subsample + given
        return _plan(options, settings, method, first)
    cold = [*given, *_shape_start(options), *subsample, starts.FromScoreTest()]
    # An edge list tries other decays by itself. Other fits cost too much, so they get one try.
    second = [] if isinstance(method, methods.FitEdgeList) else [starts.FromMissedScale()]
    return _plan(options, settings, method, [*cold, *second])


def plan_after_trials(options: FitOptions, settings: Settings) -> Plan:
    """`auto` has found the time scales, so it looks for no others."""
    method = _method(options, settings)
    if isinstance(method, SelectEdges):
        method = replace(method, restores_self_edges=True)
    first = _first_start(options, settings)
    if settings.warm_start is not None:
        first = [starts.Given(settings.warm_start, None, checks_scales=False), *_afresh(settings)]
    return _plan(options, settings, method, first)


def trial_plan(options: FitOptions, settings: Settings) -> Plan:
    """Its graph need only be roughly right."""
    method = _method(options, settings)
    if isinstance(method, SelectEdges):
        method = replace(method, restores_self_edges=True, effort=method.rule.QUICK)
    return _plan(options, settings, method, _first_start(options, settings))


def trial_plan_of_kernels(options: FitOptions, settings: Settings) -> Plan:
    """Its solution also says where a fit with one more kernel could start."""
    return replace(trial_plan(options, settings), conclude=_with_more_kernels)


def trial_plan_on_same_edges(options: FitOptions, settings: Settings) -> Plan:
    """Those of the warm start, with no search for others."""
    method = methods.GivenEdges(_adam(options))
    plan = _plan(options, settings, method, _given_start(options, settings))
    if not keeps_factors(options):
        return plan
    # Factors go on drifting, so a second fit of them would cost as much as the first.
    return replace(plan, stages=[s for s in plan.stages if not isinstance(s, Recalibration)])


def _plan(
    options: FitOptions, settings: Settings, method: methods.Method, starts: list[Start]
) -> Plan:
    stages: list[Stage] = [Search(settings.kernels, starts, method)]
    shrunk = [each for each in settings.components if isinstance(each, Shrunk)]
    if uncalibrated := [each for each in shrunk if not each.is_calibrated]:
        stages.insert(0, Calibration(uncalibrated, settings.warm_start))
    if shrunk and options.method != "adam":
        stages.append(Recalibration(shrunk, keeps_edges=settings.selects_edges))
    return Plan(settings, stages)


def _method(options: FitOptions, settings: Settings) -> methods.Method:
    if settings.selects_edges:
        rule: type[Selection] = WideSelection if settings.wide else ThresholdPath
        rule = Shrinking if settings.shrinkage else rule
        return SelectEdges(None, rule, rule.THOROUGH)
    kind = methods.FitEdgeList if options.rank is None else methods.FitFactors
    return kind(_adam(options), is_warm=settings.warm_start is not None)


def _adam(options: FitOptions) -> methods.AdamOptions | None:
    if options.method != "adam":
        return None
    return methods.AdamOptions(options.epochs, options.learning_rate, options.adam_coordinates)


def _first_start(options: FitOptions, settings: Settings) -> list[Start]:
    return _given_start(options, settings) or [*_shape_start(options), starts.FromScoreTest()]


def _given_start(options: FitOptions, settings: Settings) -> list[Start]:
    if settings.warm_start is None and options.decays is None:
        return []
    model, warm = options.warm_start, settings.warm_start
    has_guesses = bool(warm and options.decays is None and len(warm.gamma) > len(model.gamma))
    return [starts.Given(warm, options.decays, has_guesses)]


def _afresh(settings: Settings) -> list[Start]:
    """A cold start at the warm one's decays, in case that leads astray."""
    assert settings.warm_start is not None
    return [starts.Given(None, settings.warm_start.gamma)]


def _shape_start(options: FitOptions) -> list[Start]:
    if options.kernel_shape == "power_law":
        return [starts.FromTypicalDelay()]
    return [starts.FromGrid()] if options.kernel_shape == "shared" else []


def _with_more_kernels(objective: Objective, settings: Settings, best: Optimum) -> Solution:
    solution = solution_at(objective, settings, best)
    if solution.stop is Stop.NOT_FINITE:
        return solution
    more = decay_search.more_kernels(objective, best.x)
    return replace(solution, more_kernels=more, passes=objective.passes.count)
