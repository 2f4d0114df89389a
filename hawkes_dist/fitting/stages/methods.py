"""How a start is taken to an optimum, where the graph is not being selected."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from hawkes_dist.components.baseline.base_rates import NoRates
from hawkes_dist.components.component import Excitation
from hawkes_dist.components.delays.kernels import Kernels
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.components.low_rank import LowRankOnEdges
from hawkes_dist.fitting.checkpoints import stored_names
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import Optimum, Steps
from hawkes_dist.fitting.solvers.adam import Adam, SoftplusAdam
from hawkes_dist.fitting.solvers.em import EM_STEPS
from hawkes_dist.fitting.stages import decay_search, first_iterates
from hawkes_dist.fitting.stages.journal import Journal
from hawkes_dist.scan.edges import Edges

_MOST_NODES_FACTORED = 300  # from a rough fit of every edge, which has 90,000 by then
ROUGH_START = 1e-4  # the tolerance per event of a fit that only shows where to start


class AdamOptions(NamedTuple):
    epochs: int
    learning_rate: float
    coordinates: str

    def solver(self) -> Adam:
        kind = SoftplusAdam if self.coordinates == "softplus" else Adam
        return kind(self.epochs, self.learning_rate)


@dataclass(frozen=True)
class Method(ABC):
    adam: AdamOptions | None  # None for the default solver

    def first_edges(self, objective: Objective, slices: int) -> Edges:
        """The active set of a cold start."""
        return first_iterates.first_edges(objective, slices)

    @abstractmethod
    def fit(self, journal: Journal, objective: Objective, x: Iterate) -> Steps[Optimum]: ...

    def refine(self, journal: Journal, objective: Objective, best: Optimum) -> Steps[Optimum]:
        """A better optimum at other decays, where the method can afford to look for one."""
        yield from ()
        return best

    def criterion(self, objective: Objective, fit: Optimum) -> float:
        """By which numbers of kernels are compared: half an AIC on the penalised loss.

        α's parameters count if they have over a thousandth of an event, and base rates are the same
        in every fit that is compared. A decay is searched for, so it costs as in BIC.
        """
        in_alpha = [c for c in objective.components_of(fit.x) if isinstance(c, Excitation)]
        nonzero = sum(int((each.coordinates(fit.x) ** 2 > 1e-3).sum()) for each in in_alpha)
        return fit.loss + nonzero + cost_of_delays(objective, fit.x)

    def score_of_start(self, objective: Objective, fit: Optimum) -> float:
        """By which starts with equally many kernels are compared. Lower is better."""
        return fit.loss

    def _solve(self, journal: Journal, objective: Objective, x: Iterate) -> Steps[Optimum]:
        if self.adam is not None:
            name = stored_names.ADAM_STAGE.format(kernels=x.slices)
            return journal.solve(name, objective, x, self.adam.solver())
        name = stored_names.MAIN_STAGE.format(kernels=x.slices)
        return journal.minimise(name, objective, x, EM_STEPS)


def cost_of_delays(objective: Objective, x: Iterate) -> float:
    """BIC's cost of their parameters, in log L."""
    kernels = objective.components_of(x)[-1]
    assert isinstance(kernels, Kernels)
    return kernels.count_in_delays(x) * math.log(objective.scales.events) / 2


class GivenEdges(Method):
    """A refit of the start's own graph."""

    def fit(self, journal: Journal, objective: Objective, x: Iterate) -> Steps[Optimum]:
        x = first_iterates.with_factors_beside_edges(objective, x)
        return self._solve(journal, objective.on_edges(x.edges), x)


@dataclass(frozen=True)
class FitEdgeList(Method):
    """Every allowed edge has a weight of its own."""

    is_warm: bool

    def fit(self, journal: Journal, objective: Objective, x: Iterate) -> Steps[Optimum]:
        # With no base rates, an edge that a warm start lacks may be some event's only cause.
        needs_all = isinstance(objective.background, NoRates) or not objective.has_active_set(x)
        if self.adam is not None or needs_all:
            x = first_iterates.on_every_edge(objective, x, self.is_warm)
        if self.adam is not None and not self.is_warm:
            x = self.adam.solver().first_iterate(objective, x)
        return self._solve(journal, objective, x)

    def refine(self, journal: Journal, objective: Objective, best: Optimum) -> Steps[Optimum]:
        if self.adam is not None or "shares" in best.x:
            return super().refine(journal, objective, best)
        return decay_search.improve(journal, objective, best)


@dataclass(frozen=True)
class FitFactors(Method):
    """α has a low rank. That is not convex, so it starts from a rough fit of the edge list, unless
    it has factors already or that would have too many edges."""

    is_warm: bool

    def fit(self, journal: Journal, objective: Objective, x: Iterate) -> Steps[Optimum]:
        name = stored_names.EDGE_LIST_START_STAGE.format(kernels=x.slices)
        is_on_edges = isinstance(first_iterates.low_rank_of(objective), LowRankOnEdges)
        is_wide = objective.scales.nodes > _MOST_NODES_FACTORED and not is_on_edges
        if journal.resumes_with(name) or not ("factors" in x or is_wide):
            if is_on_edges and (self.adam is not None or not objective.has_active_set(x)):
                x = first_iterates.on_every_edge(objective, x, self.is_warm)
            roughly = objective.roughly(ROUGH_START * objective.scales.events)
            rough = yield from journal.minimise(name, roughly, x.without("factors"), EM_STEPS)
            x = first_iterates.factored(objective, rough.x)
        elif "factors" not in x:
            x = first_iterates.cold_factors(objective, x.gamma)
        elif not is_on_edges:
            x = x.updated(objective.allowed.none(), weights=x["weights"][:0])
        return (yield from self._solve(journal, objective.on_edges(x.edges), x))
