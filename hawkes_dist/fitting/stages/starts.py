"""The decays that a fit starts from. The loss is not convex in them, so a plan may list several."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hawkes_dist.components.delays import delay_grid
from hawkes_dist.components.delays.shared_shape import SharedShape
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import Optimum, Steps
from hawkes_dist.fitting.stages import decay_search
from hawkes_dist.fitting.stages.methods import ROUGH_START
from hawkes_dist.fitting.stages.search import Attempt, Start
from hawkes_dist.scan.backend import Parameters

_FAR = 4.0  # a ratio of decays, beyond which the same edges tell another story
_DELAYS_TO_C = 5.0, 200.0  # a power law's typical delay over its c, for a steep one and a flat one
_SURPRISE = 10.0  # in log L, beyond 1 for each edge, which is more than chance gives
_FEW_EVENTS = 20_000  # for which a second fit takes under a second


@dataclass(frozen=True, eq=False)
class Given(Start):
    """The user's warm start, or else their decays."""

    warm: Parameters | None
    decays: np.ndarray | None
    has_guesses: bool = False  # the decays of kernels that the warm start lacked
    checks_scales: bool = True  # unless trials have chosen them

    def fit(self, attempt: Attempt) -> Steps[Optimum]:
        journal, objective, method, *_ = attempt
        if self.warm is None:
            return (yield from attempt.fit(_cold(attempt, self._gamma(objective))))
        best = yield from attempt.fit(warm_iterate(objective, self.warm))
        return (yield from method.refine(journal, objective, best)) if self.has_guesses else best

    def is_enough(self, attempt: Attempt, fit: Optimum) -> bool:
        """Unless it is at a poor local optimum. Factors that were first shaped on another time
        scale may be stuck, wherever they end."""
        if attempt.objective.passes.are_used_up:
            return True
        if self._was_far(attempt.objective, fit):
            return False
        if "shares" in fit.x or not self.checks_scales:
            return True
        moved = np.abs(np.log(fit.x.gamma / self._gamma(attempt.objective))).max()
        if moved > math.log(_FAR) and "factors" in fit.x:
            return False
        return not decay_search.is_poor_optimum(attempt.objective, fit.x)

    def _was_far(self, objective: Objective, fit: Optimum) -> bool:
        """Whether these events surprised a warm start with marks. One large mark can make its first
        steps so wild that they end at another optimum."""
        if self.warm is None or "marks" not in fit.x:
            return not math.isfinite(fit.loss)
        first = objective.evaluate(warm_iterate(objective, self.warm))
        return not first.log_likelihood > fit.log_likelihood - _SURPRISE - len(fit.x.edges)

    def _gamma(self, objective: Objective) -> np.ndarray:
        return _within_range(objective, np.asarray(self.warm.gamma if self.warm else self.decays))


class FromScoreTest(Start):
    """At the time scales on which the events cluster, and then at others that the method tries."""

    def fit(self, attempt: Attempt) -> Steps[Optimum]:
        gamma = decay_search.first_decays(attempt.objective, attempt.kernels)
        best = yield from attempt.fit(_cold(attempt, gamma))
        return (yield from attempt.method.refine(attempt.journal, attempt.objective, best))

    def is_enough(self, attempt: Attempt, fit: Optimum) -> bool:
        return attempt.objective.passes.are_used_up


class FromMissedScale(Start):
    """The last fit's decays, with its weakest kernel moved, if another scale plainly gains more."""

    def fit(self, attempt: Attempt) -> Steps[Optimum | None]:
        gamma = decay_search.missed_scale(attempt.objective, attempt.earlier[-1].x)
        return None if gamma is None else (yield from attempt.fit(_cold(attempt, gamma)))


class FromTypicalDelay(Start):
    """A power law's c is a small part of that. A small fit can afford to try several parts."""

    def fit(self, attempt: Attempt) -> Steps[Optimum]:
        objective, fits = attempt.objective, []
        typical = decay_search.first_decays(objective, 1)
        for ratio in _DELAYS_TO_C if objective.scales.events <= _FEW_EVENTS else _DELAYS_TO_C[:1]:
            x = _cold(attempt, _within_range(objective, ratio * typical))
            fits.append((yield from attempt.fit(x)))
        return min(fits, key=lambda fit: attempt.method.criterion(objective, fit))


class FromGrid(Start):
    """A shared shape on a whole grid of fixed decays shows where a few kernels should start."""

    def fit(self, attempt: Attempt) -> Steps[Optimum | None]:
        journal, objective, _, kernels, _ = attempt
        if kernels == 1:
            return None
        if self not in journal.kept:  # it serves for every number of kernels
            scales = objective.scales
            grid = delay_grid.decay_grid(3 / scales.window, 4 / scales.stats.short_gap)
            rough = objective.with_decays_fixed().roughly(ROUGH_START * scales.events)
            on_grid = attempt._replace(objective=replace(rough, negligible=rough.tolerance))
            journal.kept[self] = yield from on_grid.fit(
                _cold(attempt, _within_range(objective, grid))
            )
        found = journal.kept[self].x
        weights = found["shares"] ** 2 / np.sum(found["shares"] ** 2)
        gamma, weights, _ = delay_grid.merged(found.gamma, weights, kernels)
        x = found.updated(gamma=_within_range(objective, gamma), shares=np.sqrt(weights))
        if "marks" in x:  # it may have an exponent for each kernel
            x = x.updated(marks=_cold(attempt, x.gamma)["marks"])
        return (yield from attempt.fit(x))


def warm_iterate(objective: Objective, at: Parameters) -> Iterate:
    return objective.warm_start(replace(at, gamma=_within_range(objective, at.gamma)))


def _cold(attempt: Attempt, gamma: np.ndarray) -> Iterate:
    objective = attempt.objective
    is_shared = any(isinstance(each, SharedShape) for each in objective.components)
    edges = attempt.method.first_edges(objective, 1 if is_shared else len(gamma))
    return objective.cold_start(gamma, edges)


def _within_range(objective: Objective, gamma: np.ndarray) -> np.ndarray:
    """A decay that is to be learned starts where the data can tell it from its neighbours."""
    kernels = objective.kernels
    return np.clip(gamma, *kernels.decay_range(objective.scales)) if kernels.learned else gamma
