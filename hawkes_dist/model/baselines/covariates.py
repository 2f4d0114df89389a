"""Values that base rates depend on, as a factor exp(Σ_j effect_j·(x_j(t) - centre_j))."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hawkes_dist.errors import InputError, listing
from hawkes_dist.events.clock import Clock
from hawkes_dist.model.baselines.piecewise import Piecewise
from hawkes_dist.model.baselines.steps import Steps

MOST_VALUES = 20_000_000  # of each covariate at each change, for each node that has its own
EVERY_NODE = -1


@dataclass(frozen=True, eq=False)
class Covariates:
    """The rows of the user's table, on a model's clock and nodes."""

    names: list[str]
    time: np.ndarray
    node: np.ndarray  # or EVERY_NODE
    values: np.ndarray  # [row, covariate]; NaN leaves a value as it was
    nodes: int
    centres: np.ndarray

    def __post_init__(self) -> None:
        size = self._rows * len(self.changes) * len(self.names)
        if size > MOST_VALUES:
            raise InputError(
                f"The covariates make {size:,} values, counting every node at every time of "
                f"change, and the limit is {MOST_VALUES:,}. Round their times, or use fewer."
            )

    @cached_property
    def changes(self) -> np.ndarray:
        return np.unique(self.time)

    @cached_property
    def held(self) -> np.ndarray:
        """[node or 0, change, covariate]. A first value holds before its row too, and a node with
        none has 0."""
        held = np.full((self._rows, len(self.changes), len(self.names)), np.nan)
        change = np.searchsorted(self.changes, self.time)
        for column, values in enumerate(self.values.T):
            common, own = (~np.isnan(values) & ((self.node >= 0) == side) for side in (False, True))
            held[:, change[common], column] = values[common]
            held[self.node[own], change[own], column] = values[own]
        known = ~np.isnan(held)
        places = np.where(known, np.arange(len(self.changes))[:, None], known.argmax(1)[:, None])
        return np.nan_to_num(np.take_along_axis(held, np.maximum.accumulate(places, axis=1), 1))

    def steps(self, own: Clock, clock: Clock) -> Steps:
        scale, shift = own.conversion_to(clock)
        return Steps(Piecewise(scale * self.changes[1:] + shift))

    def table(self, effects: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            table = np.exp((self.held - self.centres) @ effects)
        if not np.isfinite(table).all():
            raise InputError(
                "A covariate times its effect overflows. Check their values and units."
            )
        return table

    def centred_as(self, other: Covariates) -> Covariates:
        """With another table's columns, in its order, and measured from its centres."""
        if missing := [name for name in other.names if name not in self.names]:
            raise InputError(f"The covariates lack the model's {listing(missing)}. Add them.")
        values = self.values[:, [self.names.index(name) for name in other.names]]
        return replace(self, names=other.names, values=values, centres=other.centres)

    @property
    def _rows(self) -> int:
        return self.nodes if (self.node >= 0).any() else 1
