"""Where arrays live, and the few operations that NumPy and torch spell differently."""

from __future__ import annotations

from typing import Any

import numpy as np

from hawkes_dist.scan.carry import Array


class Device:
    """Where a backend's arrays live. This one is the host, through NumPy."""

    xp: Any = np  # the array library; callers keep to what NumPy and torch spell alike
    name: Any = "cpu"
    out_of_memory: type[Exception] = MemoryError

    def zeros(self, *shape: int) -> Array:
        return self.xp.zeros(shape, dtype=self.xp.float64, device=self.name)

    def ones(self, *shape: int) -> Array:
        return self.xp.ones(shape, dtype=self.xp.float64, device=self.name)

    def arange(self, size: int) -> Array:
        return self.xp.arange(size, device=self.name)

    def put(self, array: Array) -> Array:
        return array

    def fetch(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def positions(self, mask: Array) -> Array:
        """Where a flat mask is true."""
        return np.flatnonzero(mask)

    def add_up(self, groups: Array, values: Array, size: int) -> Array:
        """The sum of `values` in each of `size` groups."""
        return np.bincount(groups, values, size).astype(np.float64, copy=False)

    def constant(self, owner: object, array: np.ndarray) -> Array:
        """`put`, for a small flat array that is asked for again and again while `owner` lives."""
        return array

    def union(self, first: Array, second: Array) -> Array:
        """The distinct entries of two rising arrays, rising."""
        merged = np.sort(np.concatenate([first, second]), kind="stable")
        return merged[np.r_[True, merged[1:] != merged[:-1]][: len(merged)]]

    def nth_largest(self, values: Array, rank: int) -> float:
        return float(np.partition(values, -rank)[-rank])


HOST = Device()
