"""Running an operation over all shards, as one of them takes part in it."""

from __future__ import annotations

from typing import Any

from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.likelihood.operations import Request, Want
from hawkes_dist.scan.backend import Backend


class PassRunner:
    """Global passes, as one shard takes part in them."""

    def __init__(self, backend: Backend, communicator: Communicator) -> None:
        self.backend, self._communicator = backend, communicator

    def lead(self, request: Request) -> Any:
        self._communicator.announce(request)
        return self.join(request)

    def join(self, request: Request) -> Any:
        """The `Sums`, or for `Want.CURVATURE` the targets' squares, over every shard."""
        want, at = request
        carry = self._communicator.carry(self.backend.summarise(at.gamma))
        if want == Want.CURVATURE:
            squares = self.backend.curvature(at, carry)
            self._communicator.all_reduce(squares)
            return squares
        sums = self.backend.replay(at, carry, want == Want.GRADIENT)
        self._communicator.all_reduce(sums.buffer)
        return sums
