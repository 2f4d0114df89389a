"""Excitation through a dense α: matrix products for the chunks' carries, and pairs inside them."""

from __future__ import annotations

from types import ModuleType

import torch
from torch import Tensor

from hawkes_dist.scan.backend import Sums
from hawkes_dist.scan.carry import State, Summary
from hawkes_dist.scan.gpu.batches import Batch
from hawkes_dist.scan.gpu.dense.chunks_torch import Gradient
from hawkes_dist.scan.gpu.device_point import DevicePoint

CHUNKS = 32, 64, 128, 256


def chunk_size(nodes: int) -> int:
    """An event costs 3·M²/chunk in matrix products, and chunk/2 pairs that are far dearer each."""
    return CHUNKS[sum(nodes > limit for limit in (256, 1024, 3000))]


class ChunkSweep:
    """For events without marks. Shared kernels are multiplied out."""

    def __init__(self, point: DevicePoint, chunk: int, steps: ModuleType, gradient: bool) -> None:
        self._point, self._chunk, self._steps = point, chunk, steps
        at, device, nodes = point.at, point.device, point.nodes
        self._slices, self._edges = point.alpha, None
        if not at.is_dense:
            self._slices, self._edges = (
                device.zeros(at.slices * nodes**2),
                device.put(at.edges.flat),
            )
            self._slices[self._edges] = point.alpha
        alpha = self._slices.view(-1, nodes, nodes)
        if at.shares is not None:
            alpha = point.shares[:, None, None] * alpha
        self._alpha = alpha.to(point.real)
        self._by_alpha = device.zeros(*alpha.shape) if gradient else None
        self._by_gamma = device.zeros(len(alpha))

    def run(
        self, batch: Batch, entering: State, weights: Tensor, other: Tensor
    ) -> tuple[Tensor, State]:
        """Each event's λ, of which `other` is the rest; and the state that leaves the batch."""
        point, alpha, gamma = self._point, self._alpha, self._point.decays.gamma
        shape = len(gamma), 1 + len(batch.time) // self._chunk
        widths = 1, 1, point.nodes, point.nodes
        summaries = Summary(*(alpha.new_zeros(*shape, width) for width in widths))
        summaries.decayed[:, 0], summaries.ages[:, 0] = entering
        self._steps.summarise_chunks(batch, self._chunk, gamma, summaries)
        self._steps.scan(summaries)
        leaving = State(summaries.decayed[:, -1].clone(), summaries.ages[:, -1].clone())
        decayed, ages = summaries.decayed[:, :-1], summaries.ages[:, :-1]
        excitation, into = State(*[decayed @ alpha.mT] * 2), None
        if self._by_alpha is not None:
            excitation = excitation._replace(ages=ages @ alpha.mT)
            into = Gradient(self._by_alpha, point.device.zeros(*decayed.shape), self._by_gamma)
        intensity = self._steps.replay_events(
            batch, self._chunk, gamma, alpha, excitation, other, into
        )
        if into is not None and point.real == torch.float64:
            into.alpha.baddbmm_(into.carry.mT, decayed)
        elif into is not None:
            into.alpha.add_(into.carry.mT.to(point.real) @ decayed)
        return intensity, leaving

    def add_gradient(self, sums: Sums) -> None:
        """After the last batch."""
        assert self._by_alpha is not None
        by_alpha = self._by_alpha.flatten(1)
        if self._point.at.shares is not None:
            sums.grad_shares += by_alpha @ self._slices
            by_alpha = self._point.shares @ by_alpha
        sums.grad_alpha += (
            by_alpha.view(-1) if self._edges is None else by_alpha.view(-1)[self._edges]
        )
        sums.grad_gamma += self._by_gamma
