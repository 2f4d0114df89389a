"""A shard's pass on a torch device, batch by batch. Between its ends the host never waits."""

from __future__ import annotations

import importlib
import logging
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from hawkes_dist.errors import InputError, needs_cpu
from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.carry import State, Summary
from hawkes_dist.scan.gpu import dense_factors
from hawkes_dist.scan.gpu.batches import Batch, Batches
from hawkes_dist.scan.gpu.dense import chunks_torch
from hawkes_dist.scan.gpu.hessian_blocks import HessianBlocks
from hawkes_dist.scan.gpu.torch_device import TorchDevice, without_tf32
from hawkes_dist.scan.mark_weights import MarkWeights

Result = TypeVar("Result")

CHUNKS = 32, 64, 128, 256
_LARGEST_BATCH = 2**24
_CPU_PAIRS = 2**18  # event pairs in a batch on a CPU, which keeps its temporaries in cache
_UNDERFLOW = 746.0


def chunk_size(nodes: int) -> int:
    """An event costs 3·M²/chunk in matrix products, and chunk/2 pairs that are far dearer each."""
    return CHUNKS[sum(nodes > limit for limit in (256, 1024, 3000))]


class ChunkedBackend:
    def __init__(
        self,
        shard: Shard,
        nodes: int,
        backend: str,
        device: TorchDevice,
        precision: str,
        batch_size: int | None,
    ) -> None:
        self.name, self.device = backend, device
        self._steps = importlib.import_module(f"{__package__}.dense.chunks_{backend}")
        self._real: torch.dtype = getattr(torch, precision)
        self.rounding = torch.finfo(self._real).eps
        self.shard, self._nodes, self._chunk = shard, nodes, chunk_size(nodes)
        self._chosen_size = batch_size
        self.batch_size = batch_size or _LARGEST_BATCH
        self._batches: Batches | None = None
        self._event_share = 0.4  # of the device's free memory
        self._widest = 0

    def summarise(self, gamma: np.ndarray, marks: MarkWeights | None = None) -> Summary:
        shard, summary = self.shard, Summary.identity(len(gamma), self._nodes)
        if not len(shard):
            return summary
        if shard.until is None:
            return summary._replace(fade=np.zeros_like(summary.fade))
        state = self._retried(self._bytes_an_event(len(gamma)), lambda: self._last_state(gamma))
        return Summary.ending(shard, gamma, *self.device.fetch(state))

    def replay(self, at: Parameters, carry: State, gradient: bool) -> Sums:
        if at.shapes is not None or at.shares is not None:
            raise needs_cpu("A product baseline, covariates or a shared kernel shape")
        if at.factors is not None:
            return dense_factors.replay(self, at, carry, gradient)
        return self._retried(
            self._bytes_an_event(len(at.gamma)), lambda: self._replay(at, carry, gradient)
        )

    def curvature(self, at: Parameters, carry: State) -> Tensor:
        def sweep() -> Tensor:
            squares, gamma = HessianBlocks(at, self.device), self.device.put(at.gamma)
            pairs = chunks_torch.bytes_an_event(len(at.gamma), self._chunk)
            self._arrange(
                self._bytes_an_event(len(at.gamma))
                + pairs
                + squares.side * (64 + squares.side // 4)
            )
            for batch, states in self._scanned(gamma, carry):
                squares.add(batch, self._chunk, gamma, states.decayed)
            return squares.unpadded()

        return self._retried(0, sweep)

    def on(self, shard: Shard) -> ChunkedBackend:
        precision = str(self._real).removeprefix("torch.")
        return ChunkedBackend(
            shard, self._nodes, self.name, self.device, precision, self._chosen_size
        )

    def close(self) -> None:
        self._batches = None

    def _bytes_an_event(self, kernels: int) -> int:
        carries = 10 * 8 * kernels * self._nodes // self._chunk
        return carries + self._steps.bytes_an_event(kernels, self._chunk) + 64 * kernels + 128

    def _arrange(self, bytes_an_event: int) -> Batches:
        """Cut the batches, and again smaller whenever a pass needs more memory than any before."""
        if bytes_an_event > self._widest:
            self._widest, free = bytes_an_event, self.device.free_memory()
            fitting = (
                _CPU_PAIRS // self._chunk
                if free is None
                else max(free // 4 // bytes_an_event, self._chunk)
            )
            if self._chosen_size is None and fitting < self.batch_size:
                self.batch_size, self._batches = fitting, None
        if self._batches is None:
            free = self.device.free_memory()
            room = None if free is None else int(free * self._event_share)
            self._batches = Batches(self.shard, self.batch_size, self._chunk, self.device, room)
        return self._batches

    def _retried(self, bytes_an_event: int, sweep: Callable[[], Result]) -> Result:
        while True:
            try:
                self._arrange(bytes_an_event)
                with without_tf32():
                    return sweep()
            except torch.OutOfMemoryError:
                if self.batch_size <= self._chunk:
                    raise InputError(
                        f"{self._nodes:,} nodes do not fit in the memory of "
                        f"{self.device.name}, even in the "
                        "smallest batches. Use fewer nodes or kernels, or a larger GPU."
                    ) from None
            # Out here, where the failed sweep's tensors have been let go.
            self.batch_size, self._batches = min(self.batch_size, len(self.shard)) // 2 or 1, None
            self._event_share /= 2
            logging.getLogger(__name__).info(
                "Out of device memory: batches are now %d events.", self.batch_size
            )

    def _last_state(self, gamma: np.ndarray) -> Tensor:
        """The state that the last sequence leaves at the next shard's first event."""
        batches, until, rates = self._arrange(0), self.shard.until, self.device.put(gamma)[:, None]
        assert until is not None
        first = len(batches.shards) - 1
        while (
            first
            and len(batches.shards[first].ends) == 1
            and batches.shards[first - 1].until is not None
        ):
            if gamma.min() * (until - batches.shards[first - 1].time[-1]) > _UNDERFLOW:
                break
            first -= 1
        state = self.device.zeros(2, len(gamma), self._nodes)
        for batch in batches.since(first):
            lasting = batch.sequence[: batch.size] == len(batch.ends) - 1
            age = (until - batch.time[: batch.size]) * lasting
            left = torch.exp(-rates * age) * lasting
            state.index_add_(2, batch.node[: batch.size], torch.stack([left, left * age]))
        return state

    def _scanned(self, gamma: Tensor, carry: State) -> Iterator[tuple[Batch, State]]:
        """Each batch, with the state that enters each of its chunks."""
        state = State(*map(self.device.put, carry))
        for batch in self._arrange(0).since(0):
            shape = len(gamma), 1 + len(batch.time) // self._chunk
            widths = 1, 1, self._nodes, self._nodes
            summaries = Summary(
                *(gamma.new_zeros(*shape, width, dtype=self._real) for width in widths)
            )
            summaries.decayed[:, 0], summaries.ages[:, 0] = state
            self._steps.summarise_chunks(batch, self._chunk, gamma, summaries)
            self._steps.scan(summaries)
            state = State(summaries.decayed[:, -1].clone(), summaries.ages[:, -1].clone())
            yield batch, State(summaries.decayed[:, :-1], summaries.ages[:, :-1])

    def _replay(self, at: Parameters, carry: State, gradient: bool) -> Sums:
        device, width = self.device, at.mu.shape[1]
        sums, gamma = Sums(device, at, gradient), device.put(at.gamma)
        alpha = at.dense_alpha(device).to(self._real)
        by_alpha = (
            sums.grad_alpha if at.edges is None else device.zeros(alpha.numel() if gradient else 0)
        )
        by_alpha = by_alpha.view(-1, self._nodes, self._nodes)
        for batch, states in self._scanned(gamma, carry):
            time, node = batch.time[: batch.size], batch.node[: batch.size].long()
            columns, values = (0, 1.0) if at.basis is None else at.basis.terms(time, device)
            terms = node[:, None] * width + columns
            base = (at.mu.reshape(-1)[terms] * values).sum(1).clamp_(min=0)
            decayed = states.decayed @ alpha.transpose(1, 2)
            felt = State(decayed, states.ages @ alpha.transpose(1, 2) if gradient else decayed)
            into = (
                chunks_torch.Gradient(by_alpha, device.zeros(*decayed.shape), sums.grad_gamma)
                if gradient
                else None
            )
            intensity = self._steps.replay_events(
                batch, self._chunk, gamma, alpha, felt, base, into
            )
            sums.log_sum += intensity.log().sum()
            if into is not None:
                sums.grad_mu.view(-1).index_add_(
                    0, terms.view(-1), (values / intensity[:, None]).reshape(-1)
                )
                readers = into.carry.transpose(1, 2).to(self._real)
                if self._real == torch.float64:
                    by_alpha.baddbmm_(readers, states.decayed)
                else:
                    by_alpha += readers @ states.decayed
            remaining = batch.ends[batch.sequence[: batch.size]] - time
            sums.exposure.index_add_(1, node, -torch.expm1(-gamma[:, None] * remaining))
            sums.exposure_slope.index_add_(
                1, node, remaining * torch.exp(-gamma[:, None] * remaining)
            )
        if gradient and at.edges is not None:
            sums.grad_alpha[:] = by_alpha.view(-1)[at.edges]
        return sums
