"""A fit's main stage: the best of several starts, for each number of kernels that is tried."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import Optimum, Steps
from hawkes_dist.fitting.stages.journal import Journal
from hawkes_dist.fitting.stages.methods import Method

MOST_KERNELS_TRIED = 6  # by kernels="auto". Few data can tell more apart.


class Attempt(NamedTuple):
    """What a start has to work with."""

    journal: Journal
    objective: Objective
    method: Method
    kernels: int
    earlier: list[Optimum]  # the fits from the starts before it

    def fit(self, x: Iterate) -> Steps[Optimum]:
        return self.method.fit(self.journal, self.objective, x)


class Start(ABC):
    @abstractmethod
    def fit(self, attempt: Attempt) -> Steps[Optimum | None]:
        """The optimum that it leads to, or None where it does not apply."""

    def is_enough(self, attempt: Attempt, fit: Optimum) -> bool:
        """Whether the starts after it can be left out."""
        return True


@dataclass(frozen=True)
class Search:
    kernels: int | None  # None: add one for as long as the method's criterion improves
    starts: list[Start]
    method: Method

    def run(
        self, journal: Journal, objective: Objective, best: Optimum | None
    ) -> Steps[tuple[Objective, Optimum]]:
        best = yield from self._best_start(journal, objective, self.kernels or 1)
        for kernels in range(2, MOST_KERNELS_TRIED + 1) if self.kernels is None else []:
            if objective.passes.are_used_up:
                break
            other = yield from self._best_start(journal, objective, kernels)
            if self.method.criterion(objective, other) >= self.method.criterion(objective, best):
                break
            best = other
        return objective, best

    def _best_start(self, journal: Journal, objective: Objective, kernels: int) -> Steps[Optimum]:
        attempt = Attempt(journal, objective, self.method, kernels, [])
        for start in self.starts:
            if (fit := (yield from start.fit(attempt))) is not None:
                attempt.earlier.append(fit)
                if start is self.starts[-1] or start.is_enough(attempt, fit):
                    break
        return min(attempt.earlier, key=lambda fit: self.method.score_of_start(objective, fit))
