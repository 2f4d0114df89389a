"""Choosing the graph: keep the edges that pay for themselves.

Every way of doing so is the same loop: propose edges, refit with them, and prune. Self-edges are
the likeliest to be real, and can each be too faint to pass alone. So they stay in through the loop,
and the faint ones are then kept or dropped together.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count
from typing import ClassVar, NamedTuple

from hawkes_dist.components.component import Point
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.checkpoints import stored_names
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import Optimum, Steps
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.fitting.solvers.active_set import Candidates
from hawkes_dist.fitting.stages import first_iterates
from hawkes_dist.fitting.stages.journal import Journal
from hawkes_dist.fitting.stages.methods import Method, cost_of_delays
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.edges import Edges

_ROUGH = 0.2  # the log-likelihood that a fit along the way may leave ungained: far under an edge's


class Effort(NamedTuple):
    rounds: int  # of the loop, at one threshold
    thresholds: int = 0  # halvings or doublings of the first one


@dataclass(frozen=True)
class SelectEdges(Method):
    rule: type[Selection]
    effort: Effort
    restores_self_edges: bool = False  # since an earlier selection may have dropped the faint ones

    def first_edges(self, objective: Objective, slices: int) -> Edges:
        return objective.allowed.self_edges(slices)

    def fit(self, journal: Journal, objective: Objective, x: Iterate) -> Steps[Optimum]:
        x = first_iterates.with_factors_beside_edges(objective, x)
        if self.restores_self_edges:
            x = first_iterates.with_self_edges(objective, x)
        selection = self.rule(journal, objective, x.slices, self.effort)
        best = yield from selection.select(x)
        return (yield from selection.refit(best.x, tolerance=0))

    def criterion(self, objective: Objective, fit: Optimum) -> float:
        return extended_bic(objective, fit)

    def score_of_start(self, objective: Objective, fit: Optimum) -> float:
        return extended_bic(objective, fit)


def extended_bic(objective: Objective, fit: Optimum) -> float:
    """Half the extended BIC of Chen and Chen (2008), in units of log L. Lower is better.

    With e edges between different nodes, out of P possible entries, and K kernels, it is

        -log L + (e + K)·log(N) / 2 + log C(P, e) + the number of self-edges.

    The second term is BIC's cost of a parameter. BIC alone takes all graphs to be equally
    likely, so where P is large it lets in the best of many noise edges. The third term instead
    takes all sizes e to be equally likely, and shares that among the C(P, e) graphs of a size.
    Self-edges are not searched for, so each costs only 1, as in AIC. They are counted in P all
    the same, which makes the cost of an edge higher by about 1/M.
    """
    nonzero, diagonal = fit.x["weights"] != 0, fit.x.edges.diagonal
    edges, entries = int((nonzero & ~diagonal).sum()), objective.allowed.count(fit.x.slices)
    graphs = math.lgamma(entries + 1) - math.lgamma(edges + 1) - math.lgamma(entries - edges + 1)
    parameters = edges * math.log(objective.scales.events) / 2 + cost_of_delays(objective, fit.x)
    return fit.loss + parameters + graphs + int((nonzero & diagonal).sum())


class Selection(ABC):
    """One run of the loop. A subclass says how it proposes, prunes and stops."""

    THOROUGH: ClassVar[Effort]
    QUICK: ClassVar[Effort]  # for a trial

    def __init__(self, journal: Journal, objective: Objective, slices: int, effort: Effort) -> None:
        self.journal, self.objective, self.effort = journal, objective, effort
        self.nodes, self.xp = objective.scales.nodes, objective.scales.xp
        self.parameter_cost = math.log(objective.scales.events) / 2
        self._slices, self._numbers = slices, count()
        self._last_full: tuple[Optimum, Point] | None = None

    @abstractmethod
    def select(self, x: Iterate) -> Steps[Optimum]:
        """A rough fit of the graph that it chooses."""

    @abstractmethod
    def propose(self, fit: Optimum, tried: Array) -> Candidates:
        """Edges that would pay, but for those that were `tried`."""

    @abstractmethod
    def refit_and_prune(self, fit: Optimum, entering: Candidates) -> Steps[tuple[Optimum, bool]]:
        """The fit after a round, and whether the graph has settled."""

    def rounds(self, fit: Optimum, tried: Array) -> Steps[Optimum]:
        """An edge is tried once, or one whose estimate overstates it would come and go for ever."""
        for _ in range(self.effort.rounds):
            entering = self.propose(fit, tried)
            tried = self.objective.scales.device.union(tried, entering.flat)
            fit, has_settled = yield from self.refit_and_prune(fit, entering)
            if has_settled or self.objective.passes.are_used_up:
                break
        return fit

    def cost_of_edge(self, edges: int) -> float:
        """About what one more edge adds to the criterion: log(N) / 2 + log((P - e) / (e + 1))."""
        return self.parameter_cost + math.log(
            1 + self.objective.allowed.count(self._slices) / edges
        )

    def gains(self, fit: Optimum) -> Array:
        """About what each of its edges adds to log L."""
        return self.objective.weights.gain_of_each(fit.x, self.objective.parameters(fit.x))

    def judge_faint_self_edges(self, fit: Optimum, threshold: float) -> Steps[Optimum]:
        """They stay if together they gain what the criterion charges, and one parameter more.

        The extra is for the choice itself: by chance they would pass their AIC cost too often.
        """
        faint = (self.gains(fit) < threshold) & fit.x.edges.diagonal
        if not (number := int((faint & (fit.x["weights"] != 0)).sum())):
            return fit
        rest = yield from self.refit(active_set.without(self.objective, fit.x, faint))
        return rest if rest.loss - fit.loss < number + self.parameter_cost else fit

    def best_candidates(
        self, fit: Optimum, least_gain: float, tried: Array, more: int
    ) -> Candidates:
        """From the gradient at every allowed edge. It looks at ten for each node, and `more`."""
        if self._last_full is None or self._last_full[0] is not fit:
            self._last_full = fit, self.objective.evaluate_fully(fit.x)
        most = more + max(10 * self.nodes, active_set.FEW_EDGES)
        found, _ = active_set.candidates(self.objective, self._last_full[1], most, True)
        return found.where((found.gain > least_gain) & ~self.xp.isin(found.flat, tried))

    def refit(self, x: Iterate, em_steps: int = 0, tolerance: float = _ROUGH) -> Steps[Optimum]:
        """On the iterate's own edges. Never by target, so that any number of workers takes the same
        path, to the same graph."""
        name = stored_names.SELECTION_STAGE.format(kernels=self._slices, number=next(self._numbers))
        objective = self.objective.on_edges(x.edges).roughly(tolerance)
        return self.journal.minimise(name, objective, x, em_steps, by_target=False)

    def follow(self, points: Iterable[Point]) -> Steps[Optimum]:
        name = stored_names.SEARCH_STAGE.format(kernels=self._slices, number=next(self._numbers))
        return self.journal.follow(name, self.objective, "em", points)


class ThresholdPath(Selection):
    """The loop at each of a path of thresholds on an edge's gain, judged by the criterion."""

    THOROUGH, QUICK = Effort(rounds=6, thresholds=4), Effort(rounds=2)

    def select(self, x: Iterate) -> Steps[Optimum]:
        first = self.cost_of_edge(self.nodes)  # in a graph of one edge for each node
        best = yield from self._settle((yield from self.refit(x, em_steps=3)), first)
        walked, threshold = yield from self._walk(best, first, 0.5)
        if walked is best:  # a lower threshold was no better
            walked, threshold = yield from self._walk(best, first, 2.0)
        return (yield from self.judge_faint_self_edges(walked, threshold))

    def propose(self, fit: Optimum, tried: Array) -> Candidates:
        return self.best_candidates(fit, self._threshold, tried, more=0)

    def refit_and_prune(self, fit: Optimum, entering: Candidates) -> Steps[tuple[Optimum, bool]]:
        if len(entering.flat):  # only far enough to tell the weak edges
            fit = yield from self.refit(active_set.entered(fit.x, entering), 4, 50 * _ROUGH)
        weak = (self.gains(fit) < self._threshold) & ~fit.x.edges.diagonal
        if len(entering.flat) or weak.any():
            fit = yield from self.refit(active_set.without(self.objective, fit.x, weak))
        return fit, not len(entering.flat)

    def _settle(self, fit: Optimum, threshold: float) -> Steps[Optimum]:
        self._threshold = threshold
        return self.rounds(fit, tried=self.objective.allowed.none().flat)

    def _walk(self, best: Optimum, threshold: float, factor: float) -> Steps[tuple[Optimum, float]]:
        """Multiply the threshold by `factor` for as long as the criterion improves."""
        for _ in range(self.effort.thresholds):
            other = yield from self._settle(best, threshold * factor)
            if extended_bic(self.objective, other) > extended_bic(self.objective, best) - _ROUGH:
                break
            best, threshold = other, threshold * factor
        return best, threshold
