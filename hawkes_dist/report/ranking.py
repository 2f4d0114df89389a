"""A model's edges in the order of what was seen of them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hawkes_dist.model.fields import Evidence
from hawkes_dist.model.model import Model


class RankedEdge(NamedTuple):
    source: int
    target: int
    alpha: float  # over all kernels
    events: float | None
    worth: float | None


class Ranking:
    """By the events attributed to each. A slow kernel's α counts children that nobody saw."""

    def __init__(self, model: Model, evidence: Evidence | None) -> None:
        self._pairs = pairs = replace(model._counted(), factors=None).pairs()
        flat = pairs.target * len(model.nodes) + pairs.source
        self._evidence = evidence if evidence and np.array_equal(evidence.pairs, flat) else None
        size = pairs.weight * activity(model)[pairs.source]
        self._order = np.argsort(
            -(self._evidence.events if self._evidence else size), kind="stable"
        )
        self._own = (pairs.source == pairs.target)[self._order]

    @property
    def is_measured(self) -> bool:
        return self._evidence is not None

    @property
    def counts(self) -> tuple[int, int]:
        """Of edges between nodes, and of self-edges."""
        return int(np.sum(~self._own)), int(np.sum(self._own))

    def between_nodes(self, most: int) -> list[RankedEdge]:
        return list(map(self._edge, self._order[~self._own][:most]))

    def self_edges(self, most: int) -> list[RankedEdge]:
        return list(map(self._edge, self._order[self._own][:most]))

    def _edge(self, number: int) -> RankedEdge:
        pairs, found = self._pairs, self._evidence
        seen = (found.events[number], found.worth[number]) if found else (None, None)
        return RankedEdge(pairs.source[number], pairs.target[number], pairs.weight[number], *seen)


class Component(NamedTuple):
    """Of a low-rank part."""

    children: float  # that it is expected to have, for an average event
    sources: np.ndarray  # each node's share of its parents
    targets: np.ndarray  # and of its children


def components(model: Model) -> list[Component]:
    """The largest first. Kernels with one shape have the same ones, which count once."""
    weights = model._weights()
    folded = weights.folded(model._shares)
    factors = (weights if folded is None else folded).factors
    if factors is None:
        return []
    share = activity(model) / (activity(model).sum() or 1)
    found = [
        Component(
            targets.sum() * (sources @ share),
            *(v / (v.sum() or 1) for v in (sources * share, targets)),
        )
        for targets, sources in zip(*(np.hstack(side).T for side in factors), strict=True)
    ]
    return sorted(found, key=lambda component: -component.children)


def activity(model: Model) -> np.ndarray:
    return model.mu if model._training is None else model._training.totals
