"""A shard among its peers: summaries go through the coordinator, and sums by torch.distributed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import ray
import torch
import torch.distributed as dist

from hawkes_dist.errors import ClusterError
from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.scan.carry import Array, State, Summary


@contextmanager
def among_peers() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ray.exceptions.RayError) as error:
        raise ClusterError(
            f"a peer or the coordinator did not answer ({str(error)[:300]})"
        ) from None


class PeerCommunicator(Communicator):
    def __init__(self, rank: int, coordinator: Any) -> None:
        self._rank, self._coordinator = rank, coordinator

    def carry(self, summary: Summary) -> State:
        with among_peers():
            decayed, ages = ray.get(self._coordinator.carry.remote(self._rank, summary))
        return State(decayed.copy(), ages.copy())  # Ray's arrays are read-only

    def all_reduce(self, buffer: Array) -> None:
        with among_peers():
            dist.all_reduce(torch.as_tensor(buffer))

    def all_gather(self, part: np.ndarray) -> list[np.ndarray]:
        sizes = np.zeros(dist.get_world_size(), np.int64)
        sizes[self._rank] = len(part)
        self.all_reduce(sizes)
        parts = [np.empty(size, part.dtype) for size in sizes]
        parts[self._rank][:] = part
        with among_peers():
            for rank in np.flatnonzero(sizes):
                dist.broadcast(torch.as_tensor(parts[rank]), src=int(rank))
        return parts
