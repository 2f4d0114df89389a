"""A shard among its peers: summaries go through the coordinator, and sums by torch.distributed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
import torch.distributed as dist

from hawkes_dist.cluster.ray.coordinator import CoordinatorLink, as_row
from hawkes_dist.errors import ClusterError
from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.scan.carry import Array, State, Summary

_MOST_GATHERED = 2**17  # numbers


@contextmanager
def among_peers() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, OSError, EOFError) as error:
        raise ClusterError(
            f"a peer or the coordinator did not answer ({str(error)[:300] or 'it hung up'})"
        ) from None


class PeerCommunicator(Communicator):
    def __init__(self, rank: int, coordinator: tuple[Any, bytes], timeout: float) -> None:
        """`coordinator` is its address and key. Only the leader calls it."""
        self._rank = rank
        if not rank:
            with among_peers():
                self._coordinator = CoordinatorLink(*coordinator, timeout)

    def carry(self, summary: Summary) -> State:
        own, state = torch.from_numpy(as_row(summary)), np.empty((2, *summary.decayed.shape))
        with among_peers():
            states = None
            if (every := self._gathered(own)) is not None:
                states = list(torch.from_numpy(self._coordinator.carries(every.numpy())))
            dist.scatter(torch.from_numpy(state), states, src=0)
        return State(*state)

    def all_reduce(self, buffer: Array) -> None:
        """Gloo's ring takes 2·(W - 1) rounds however short the buffer, and the leader takes two."""
        if not (own := torch.as_tensor(buffer)).numel():
            return
        with among_peers():
            if own.is_cuda or own.numel() * dist.get_world_size() > _MOST_GATHERED:
                dist.all_reduce(own)
                return
            if (every := self._gathered(own)) is not None:
                torch.sum(every, 0, out=own)
            dist.broadcast(own, src=0)

    def _gathered(self, own: torch.Tensor) -> torch.Tensor | None:
        """Every shard's tensor, on the leader alone."""
        every = None if self._rank else own.new_empty(dist.get_world_size(), *own.shape)
        dist.gather(own, None if every is None else list(every), dst=0)
        return every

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
