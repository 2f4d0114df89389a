"""Before and after the main fit: the widths of the components' priors, by empirical Bayes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hawkes_dist.components.component import Shrunk
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.checkpoints import stored_names
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import Optimum, Steps, Stop
from hawkes_dist.fitting.solvers.em import EM_STEPS
from hawkes_dist.fitting.stages import decay_search, starts
from hawkes_dist.fitting.stages.journal import Journal
from hawkes_dist.fitting.stages.methods import ROUGH_START
from hawkes_dist.scan.backend import Parameters


@dataclass(frozen=True)
class Calibration:
    """Bursts would pass for rough shapes. So the widths come from a rough fit that has excitation:
    that of any warm start, or else each node's own."""

    components: list[Shrunk]
    warm: Parameters | None

    def run(
        self, journal: Journal, objective: Objective, best: Optimum | None
    ) -> Steps[tuple[Objective, None]]:
        if self.warm is not None:
            x = starts.warm_iterate(objective, self.warm)
        else:
            x = objective.cold_start(np.zeros(0), objective.allowed.none())
            x = x.updated(gamma=np.array([1 / x.scales.window]))  # a pass needs some kernel
            for component in self.components:
                x = x.updated(**component.without_excitation(objective.evaluate(x)))
            objective = self._starting_from(objective, x)
            gamma = decay_search.first_decays(objective, 1)
            x = objective.cold_start(gamma, objective.allowed.self_edges(1))
        roughly = objective.on_edges(x.edges).roughly(ROUGH_START * x.scales.events)
        name = stored_names.CALIBRATION_STAGE
        rough = yield from journal.minimise(name, roughly, x, EM_STEPS)
        return self._starting_from(
            objective, _calibrated(self.components, objective, rough.x)
        ), None

    def _starting_from(self, objective: Objective, x: Iterate) -> Objective:
        names = [name for each in self.components for name in (each.name, *each.other_arrays)]
        return replace(objective, calibrated={name: x[name] for name in names})


@dataclass(frozen=True)
class Recalibration:
    """Estimate the widths again at the best fit, and refit it with them."""

    components: list[Shrunk]
    keeps_edges: bool  # since they were selected

    def run(
        self, journal: Journal, objective: Objective, best: Optimum | None
    ) -> Steps[tuple[Objective, Optimum]]:
        assert best is not None
        if objective.passes.are_used_up or best.stop is Stop.NOT_FINITE:
            return objective, best
        x = _calibrated(self.components, objective, best.x)
        refitted = objective.on_edges(x.edges) if self.keeps_edges or "factors" in x else objective
        return objective, (
            yield from journal.minimise(stored_names.RECALIBRATION_STAGE, refitted, x)
        )


def _calibrated(components: list[Shrunk], objective: Objective, x: Iterate) -> Iterate:
    for component in components:
        x = x.updated(**component.calibrated(x, objective.evaluate))
    return x
