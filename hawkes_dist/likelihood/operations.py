"""How a shard's pass meets the other shards'."""

from __future__ import annotations

import enum
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.scan.backend import Kernel, Parameters
from hawkes_dist.scan.carry import Array, State, Summary


class Want(enum.IntEnum):
    VALUE = 1
    GRADIENT = 2
    CURVATURE = 3


class Request(NamedTuple):
    want: Want
    at: Parameters


class Exchange:
    """This one is for a shard that is alone. The cluster's has peers."""

    def announce(self, request: Request) -> None:
        """Have the other shards join a pass."""

    def carry(self, summary: Summary) -> State:
        """Trade this shard's summary for the state that enters it."""
        return State(*np.zeros((2, *summary.counts.shape)))

    def all_reduce(self, buffer: Array) -> None:
        """Replace a buffer with its sum over all shards."""


class ShardPass:
    """Global passes, as one shard takes part in them."""

    def __init__(self, kernel: Kernel, exchange: Exchange) -> None:
        self.kernel, self._exchange = kernel, exchange

    def lead(self, request: Request) -> Any:
        self._exchange.announce(request)
        return self.join(request)

    def join(self, request: Request) -> Any:
        """The `Sums`, or for `Want.CURVATURE` the targets' squares, over every shard."""
        want, at = request
        carry = self._exchange.carry(self.kernel.summarise(at.gamma))
        if want == Want.CURVATURE:
            squares = self.kernel.curvature(at, carry)
            self._exchange.all_reduce(squares)
            return squares
        sums = self.kernel.replay(at, carry, want == Want.GRADIENT)
        self._exchange.all_reduce(sums.buffer)
        return sums
