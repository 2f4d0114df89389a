"""Running an operation over all shards, as one of them takes part in it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.likelihood.operations import ShardOperation
from hawkes_dist.scan.backend import Backend
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import HOST, Device


@dataclass(frozen=True)
class PassRunner:
    backend: Backend
    communicator: Communicator
    announce: Callable[[ShardOperation], None] | None = None  # has the other shards `join`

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
        summary = self.backend.summarise(operation.at.gamma, operation.at.marks)
        carry = self.communicator.carry(summary)
        part = operation.on_shard(self.backend, carry)
        return operation.reduce(part, self.communicator)
