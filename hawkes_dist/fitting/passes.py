"""The passes of one fit, as the leader starts and counts them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hawkes_dist.likelihood.operations import GradientPass, ShardOperation
from hawkes_dist.likelihood.runner import PassRunner
from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import HOST, Device
from hawkes_dist.scan.edges import Edges

_MOST_KEPT = 100_000  # entries of a full gradient that is kept: a megabyte


class Passes:
    """Runs and counts a fit's passes. It is the only part of an `Objective` that changes."""

    def __init__(self, runner: PassRunner, device: Device, limit: float) -> None:
        self.runner, self.device, self.limit = runner, device, limit
        self.count = 0
        self.may_have_missed_edges = False  # since the last search was cut off
        self._every = Edges.none(1)  # kept for its layouts
        self._last_full: tuple[list[Array], Sums] | None = None

    @property
    def are_used_up(self) -> bool:
        return self.count >= self.limit

    def run(self, operation: ShardOperation) -> Any:
        self.count += 1
        return self.runner.run(operation, self.device)

    def full_gradient(self, at: Parameters, allowed: Array | None) -> Sums:
        """The sums with a gradient at every `allowed` entry of α, or at all of them.

        One stage often begins where the last ended, so a repeat takes no pass.
        """
        key, nodes = [at.gamma, at.mu, at.alpha, at.edges.flat, allowed], len(at.mu)
        is_plain = all(each is None for each in (at.factors, at.shares, at.shapes, at.marks))
        if is_plain and self._last_full and all(map(np.array_equal, self._last_full[0], key)):
            return self._last_full[1]
        if allowed is None and not (self._every.nodes == nodes and self._every.are_all(at.slices)):
            self._every = Edges.every(at.slices, nodes)
        edges = self._every if allowed is None else Edges(allowed, nodes)
        alpha = self.device.zeros(len(edges))
        alpha[at.edges.places_in(allowed, self.device)] = at.alpha
        sums = self.run(GradientPass(replace(at, alpha=alpha, edges=edges)))
        is_kept = is_plain and len(edges) <= _MOST_KEPT and self.device is HOST
        self._last_full = (key, sums) if is_kept else None
        return sums
