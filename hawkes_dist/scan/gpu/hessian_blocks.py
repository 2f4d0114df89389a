"""Each target's Σ u·uᵀ in torch, where u is the gradient of one event's log λ in μ and edges."""

from __future__ import annotations

import torch
from torch import Tensor

from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.gpu.batches import Batch
from hawkes_dist.scan.gpu.dense.chunks_torch import Past
from hawkes_dist.scan.gpu.torch_device import TorchDevice

_TILE = 32  # events of one target in a matrix product


class HessianBlocks:
    """Every target is padded to one side: its μ, its edges, and a spare place for all else."""

    def __init__(self, at: Parameters, device: TorchDevice) -> None:
        assert at.edges is not None
        self._at, self._device = at, device
        (nodes, width), kernels = at.mu.shape, len(at.gamma)
        target = at.edges // nodes % nodes
        slot = width + _rank_in_group(target, nodes)[0]
        self._sizes = width + _counts(target, nodes)
        self.side = int(self._sizes.max()) + 1
        self._slots = at.edges.new_full((kernels * nodes * nodes,), self.side - 1)
        self._slots[at.edges] = slot
        self._kernel, self._source = at.edges.new_zeros(2, nodes, self.side)
        self._kernel[target, slot] = at.edges // nodes**2
        self._source[target, slot] = at.edges % nodes
        self._is_edge, self._theta = device.zeros(2, nodes, self.side)
        self._is_edge[target, slot] = 1.0
        self._theta[target, slot], self._theta[:, :width] = at.alpha, at.mu
        self._sums = device.zeros(nodes, self.side, self.side)

    def add(self, batch: Batch, chunk: int, gamma: Tensor, decayed: Tensor) -> None:
        """`decayed` is the state that enters each chunk."""
        nodes, target = len(self._theta), batch.node[: batch.size].long()
        past = Past.of(batch, chunk, gamma, torch.float64)
        kernel = self._kernel[target]
        u = decayed[kernel, past.chunk[:, None], self._source[target]] * self._is_edge[target]
        u *= (past.fade * gamma[:, None]).T.gather(1, kernel)
        for k, slots in enumerate(self._slots.view(len(gamma), nodes, nodes)):
            u.scatter_add_(1, slots[target[:, None], past.source.long()], past.left[k] * gamma[k])
        if self._at.basis is None:
            u[:, 0] = 1.0
        else:
            u.scatter_add_(1, *self._at.basis.terms(batch.time[: batch.size], self._device))
        u /= (u * self._theta[target]).sum(1, keepdim=True)
        # Tiles of one target each. Their number has a bound, so the host need not ask for it.
        rank, sizes = _rank_in_group(target, nodes)
        tiles = (sizes + _TILE - 1) // _TILE
        place = (tiles.cumsum(0) - tiles)[target] * _TILE + rank
        tiled = u.new_zeros(batch.size // _TILE + min(nodes, batch.size), _TILE, self.side)
        tiled.view(-1, self.side)[place] = u
        owner = target.new_zeros(len(tiled)).scatter_(0, place // _TILE, target)
        self._sums.index_add_(0, owner, tiled.transpose(1, 2) @ tiled)

    def unpadded(self) -> Tensor:
        used = self._device.arange(self.side) < self._sizes[:, None]
        return self._sums[used[:, :, None] & used[:, None, :]]


def _counts(groups: Tensor, size: int) -> Tensor:
    return groups.new_zeros(size).index_add_(0, groups, torch.ones_like(groups))


def _rank_in_group(groups: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Each item's place among those of its group, and the groups' sizes."""
    sizes, rank = _counts(groups, size), torch.empty_like(groups)
    rank[groups.argsort(stable=True)] = torch.arange(len(groups), device=groups.device)
    return rank - (sizes.cumsum(0) - sizes)[groups], sizes
