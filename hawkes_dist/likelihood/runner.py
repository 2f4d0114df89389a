"""Running an operation over all shards, as one of them takes part in it."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.likelihood.operations import ShardOperation
from hawkes_dist.scan.backend import Backend, state_key
from hawkes_dist.scan.carry import Array, State
from hawkes_dist.scan.device import HOST, Device


@dataclass(eq=False)
class PassRunner:
    backend: Backend
    communicator: Communicator
    announce: Callable[[ShardOperation], None] | None = None  # has the other shards `join`
    pass_began: float = field(default=0.0, init=False)
    _carry: tuple[bytes, State] | None = field(default=None, init=False)

    def run(self, operation: ShardOperation, device: Device = HOST) -> Any:
        """Start a pass on every shard. Its result is on `device`: the host, or the backend's."""
        if self.announce is not None:
            self.announce(operation)
        reduced = self.join(operation)
        return operation.read(
            self.backend.device.fetch(reduced) if device is HOST else reduced, device
        )

    def join(self, operation: ShardOperation) -> Array:
        """This shard's share of a pass: summarise, get the carry, replay, reduce."""
        at, self.pass_began = operation.at, time.monotonic()
        summary, key = self.backend.summarise(at.gamma, at.marks), state_key(at.gamma, at.marks)
        # Every shard sees the same points, so all of them leave out the exchange together.
        if self._carry is None or self._carry[0] != key:
            self._carry = key, self.communicator.carry(summary)
        part = operation.on_shard(self.backend, self._carry[1])
        return operation.reduce(part, self.communicator)
