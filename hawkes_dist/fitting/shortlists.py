"""Which edges the selection of a wide network looks at. A search costs many passes, so its list is
kept until the fit has moved on."""

from __future__ import annotations

import math

import numpy as np

from hawkes_dist.fitting.parameterization import Parameterization
from hawkes_dist.fitting.results import Optimum

_REACH = 3.0  # in units of 1/γ, which holds 95% of the children
_MARGIN = 0.4  # of the threshold: a search's gains are rough, and a shard sees only part of each
_STALE = 0.1  # of all that the fit has gained since the first search


class Shortlists:
    def __init__(self, parameterization: Parameterization) -> None:
        self._parameterization, self._problem = parameterization, parameterization.problem
        self._edges = np.zeros(0, np.int64)
        self._first_loss: float | None = None
        self._loss, self._threshold = math.inf, math.inf  # at the last search

    def edges_for(self, fit: Optimum, threshold: float) -> np.ndarray:
        """The fit's own edges, and those that may be worth `threshold`."""
        if self._first_loss is None:
            self._first_loss = fit.loss
        stale = self._loss - fit.loss > _STALE * (self._first_loss - fit.loss)
        if stale or threshold < self._threshold / 2:
            self._edges = self._problem.search(
                self._parameterization.parameters(fit.iterate),
                least_gain=_MARGIN * threshold / self._problem.events,
                most_edges=8,
                more_an_event=1 / 16,
                reach=_REACH,
            ).edges
            self._loss, self._threshold = fit.loss, threshold
        self._edges = self._problem.device.union(self._edges, fit.iterate.edges.flat)
        return self._edges
