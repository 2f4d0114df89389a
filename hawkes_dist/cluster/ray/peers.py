"""A shard's exchange with its peers: summaries through the coordinator, sums by torch.distributed.

Only the first worker runs the solver, and the others take each point from it. No two replicas can
then round differently, take different branches and wait for each other for ever.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ray
import torch
import torch.distributed as dist

from hawkes_dist.errors import ClusterError
from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.likelihood.operations import Request, Want
from hawkes_dist.scan.backend import Basis, Parameters
from hawkes_dist.scan.carry import Array, State, Summary
from hawkes_dist.scan.device import Device

_DISMISSED = 0
_ALL_EDGES, _SAME_EDGES, _NEW_EDGES = range(3)


@contextmanager
def _among_peers() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ray.exceptions.RayError) as error:
        raise ClusterError(
            f"a peer or the coordinator did not answer ({str(error)[:300]})"
        ) from None


class PeerCommunicator(Communicator):
    def __init__(self, rank: int, coordinator: Any, device: str) -> None:
        self._rank, self._coordinator, self._device = rank, coordinator, device
        self._edges: Array | None = None

    def carry(self, summary: Summary) -> State:
        with _among_peers():
            return State(
                *(
                    part.copy()
                    for part in ray.get(self._coordinator.carry.remote(self._rank, summary))
                )
            )

    def all_reduce(self, buffer: Array) -> None:
        with _among_peers():
            dist.all_reduce(torch.as_tensor(buffer))

    def announce(self, request: Request) -> None:
        want, at = request
        edges = (
            _ALL_EDGES
            if at.edges is None
            else _SAME_EDGES
            if at.edges is self._edges
            else _NEW_EDGES
        )
        self._share(self._header(want, len(at.gamma), *at.mu.shape, len(at.alpha), edges))
        small = torch.as_tensor(at.gamma, device=self._device), torch.as_tensor(at.mu).reshape(-1)
        self._share(torch.cat(small))
        self._share(at.alpha)
        if edges == _NEW_EDGES:
            self._edges = self._share(at.edges)

    def dismiss(self) -> None:
        """End the others' `requests`."""
        self._share(self._header(_DISMISSED))

    def requests(self, device: Device, basis: Basis | None) -> Iterator[Request]:
        """The passes that the first worker announces, until it dismisses the others."""
        while True:
            want, kernels, nodes, width, entries, edges = self._share(self._header()).tolist()
            if want == _DISMISSED:
                return
            small = self._share(device.zeros(kernels + nodes * width))
            alpha = self._share(device.zeros(entries))
            if edges == _NEW_EDGES:
                self._edges = self._share(device.arange(entries))
            mu = small[kernels:].reshape(nodes, width)
            gamma = device.fetch(small[:kernels])
            yield Request(
                Want(want),
                Parameters(mu, alpha, gamma, None if edges == _ALL_EDGES else self._edges, basis),
            )

    def _header(self, *fields: int) -> torch.Tensor:
        return torch.tensor([*fields, *[0] * (6 - len(fields))], device=self._device)

    def _share(self, array: Array) -> Array:
        if len(array):
            with _among_peers():
                dist.broadcast(torch.as_tensor(array), src=0)
        return array
