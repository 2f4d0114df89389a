"""Sets of α's entries."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import HOST, Device
from hawkes_dist.scan.factors import Factors

Layout = TypeVar("Layout")


class Edges:
    """Some entries of α[kernel, target, source], in that order. They never change.

    So whatever is worked out from them is kept with them, and goes when they do.
    """

    def __init__(self, flat: Array, nodes: int) -> None:
        """`flat` has their rising positions, (kernel·M + target)·M + source."""
        self._flat, self._size, self.nodes = flat, len(flat), nodes

    @classmethod
    def every(cls, kernels: int, nodes: int) -> Edges:
        """They are listed only if someone asks, since a dense α needs no list."""
        edges = cls(range(kernels * nodes**2), nodes)
        edges._flat = None
        return edges

    @classmethod
    def none(cls, nodes: int) -> Edges:
        return cls(np.zeros(0, np.int64), nodes)

    def __len__(self) -> int:
        return self._size

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("_flat", "_size", "nodes")}

    def are_all(self, kernels: int) -> bool:
        return len(self) == kernels * self.nodes**2

    @property
    def flat(self) -> Array:
        if self._flat is None:
            self._flat = np.arange(len(self))
        return self._flat

    @cached_property
    def kernel(self) -> Array:
        return self.flat // self.nodes**2

    @cached_property
    def target(self) -> Array:
        return self.flat // self.nodes - self.kernel * self.nodes

    @cached_property
    def column(self) -> Array:
        """kernel·M + source: a position in the flat exposure."""
        return self.flat - (self.target + self.kernel * (self.nodes - 1)) * self.nodes

    @property
    def source(self) -> Array:
        return self.column - self.kernel * self.nodes

    @property
    def pair(self) -> Array:
        """target·M + source, which is the same in every kernel."""
        return self.flat % self.nodes**2

    @property
    def diagonal(self) -> Array:
        """Which are self-edges."""
        return self.source == self.target

    def taken(self, which: Array) -> Edges:
        """By a mask, or by rising positions among these edges."""
        if self._flat is None and which.dtype != bool:
            return Edges(which, self.nodes)
        return Edges(self.flat[which], self.nodes)

    def places_in(self, flat: Array | None, device: Device) -> Array:
        """Where they stand among some rising positions that include theirs, or in the flat α."""
        return self.flat if flat is None else device.xp.searchsorted(flat, self.flat)

    def repeated(self, times: int, kernels: int = 1) -> Edges:
        """These edges, which lie in so many kernels, and then the same in each further such set."""

        def build() -> Edges:
            if self.are_all(kernels):
                return Edges.every(times * kernels, self.nodes)
            shifts = np.arange(times)[:, None] * kernels * self.nodes**2
            return Edges((shifts + self.flat).ravel(), self.nodes)

        return self.layout(Edges, (times, kernels), build)

    def transferred(self, move: Callable[[Array], Array]) -> Edges:
        """With `move`, a device's `put` or `fetch`, applied to the list."""
        flat = move(self.flat)
        return self if flat is self.flat else Edges(flat, self.nodes)

    def layout(self, owner: object, key: Hashable, build: Callable[[], Layout]) -> Layout:
        """What `build` gives, once for each key. It is kept only while `owner` lives too."""
        known = self._layouts.setdefault(owner, {})
        if key not in known:
            known[key] = build()
        return known[key]

    @cached_property
    def _layouts(self) -> WeakKeyDictionary[object, dict[Hashable, Any]]:
        return WeakKeyDictionary()

    def dense(self, values: Array, kernels: int, device: Device = HOST) -> Array:
        """A value for each edge, as a new [kernel, target, source] with zeros elsewhere."""
        matrices = device.zeros(kernels * self.nodes**2)
        matrices[slice(None) if self.are_all(kernels) else self.flat] = values
        return matrices.reshape(kernels, self.nodes, self.nodes)

    def offspring(
        self, alpha: Array, factors: Factors | None, kernels: int, device: Device = HOST
    ) -> Array:
        """The expected children of one event by kernel and source, through edges and factors."""
        sums = device.add_up(self.column, alpha, kernels * self.nodes).reshape(kernels, self.nodes)
        if factors is not None:
            sums[: len(factors.sources)] += factors.offspring()
        return sums
