"""The three steps of a batch, in torch operations: summarise chunks, scan them, replay events.

Summaries have the shape (kernels, 1 + chunks, nodes). Place 0 holds the state that enters the
batch, so after the scan place c holds the state that enters chunk c.
"""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from hawkes_dist.scan.carry import State, Summary
from hawkes_dist.scan.gpu.batches import Batch


class Gradient(NamedTuple):
    """What a replay adds to, all in float64."""

    alpha: Tensor  # [kernel, target, source]: the terms from inside the chunks
    carry: Tensor  # [kernel, chunk, target]: the weight with which each target reads each carry
    gamma: Tensor


def summarise_chunks(batch: Batch, chunk: int, gamma: Tensor, into: Summary) -> None:
    kernels, places, nodes = into.decayed.shape
    real = into.decayed.dtype
    edge_time, edge_sequence = batch.time[::chunk], batch.sequence[::chunk]
    unbroken = edge_sequence[1:] == edge_sequence[:-1]
    span = (edge_time[1:] - edge_time[:-1]) * unbroken
    into.span[:, 1:, 0] = span
    into.decay_factor[:, 1:, 0] = torch.exp((-gamma[:, None] * span).to(real)) * unbroken
    place = torch.arange(batch.size, device=gamma.device) // chunk + 1
    lasting = batch.sequence[: batch.size] == edge_sequence[place]
    age = (edge_time[place] - batch.time[: batch.size]) * lasting
    left = torch.exp((-gamma[:, None] * age).to(real)) * lasting
    entry = place * nodes + batch.node[: batch.size]
    into.decayed.view(kernels, places * nodes).index_add_(1, entry, left)
    into.ages.view(kernels, places * nodes).index_add_(1, entry, left * age.to(real))


def scan(summaries: Summary) -> None:
    """Blelloch's work-efficient scan along the second axis, inclusive and in place."""
    places, stride = summaries.decayed.shape[1], 1

    def pairs(first: int) -> tuple[Summary, Summary]:
        later = Summary(*(part[:, first + stride :: 2 * stride] for part in summaries))
        size = later.decayed.shape[1]
        return Summary(*(part[:, first :: 2 * stride][:, :size] for part in summaries)), later

    while 2 * stride <= places:  # up: join neighbours into ever longer stretches
        earlier, later = pairs(stride - 1)
        for part, joined in zip(later, earlier.then(later), strict=True):
            part.copy_(joined)
        stride *= 2
    while (stride := stride // 2) >= 1:  # down: hand each finished state to the stretch after it
        earlier, later = pairs(2 * stride - 1)
        state = later.apply(State(earlier.decayed, earlier.ages))
        later.decayed.copy_(state.decayed)
        later.ages.copy_(state.ages)


class Past(NamedTuple):
    """Each event's past: the carry and the events of the chunk where its tie group starts."""

    chunk: Tensor  # (events,)
    span: Tensor  # (events,): from the chunk's start
    decay_factor: Tensor  # (kernels, events)
    source: Tensor  # (events, chunk size)
    age: Tensor  # (events, chunk size)
    left: Tensor  # (kernels, events, chunk size): 0 for what is not strictly earlier

    @classmethod
    def of(cls, batch: Batch, chunk: int, gamma: Tensor, real: torch.dtype) -> Past:
        time, sequence = batch.time[: batch.size, None], batch.sequence[: batch.size, None]
        number = batch.tie_start.long() // chunk
        times, sources, sequences = (
            column[:-1].view(-1, chunk).index_select(0, number)
            for column in (batch.time, batch.node, batch.sequence)
        )
        same = sequences == sequence
        before = torch.arange(chunk, device=gamma.device) < (batch.tie_start % chunk)[:, None]
        age = (time - times).clamp_(min=0)  # in float64, whatever the precision
        left = (age * -gamma[:, None, None]).to(real).exp_()
        decay_factor = left[:, :, 0] * same[:, 0]
        age = age.to(real)
        return cls(number, age[:, 0], decay_factor, sources, age, left.mul_(same & before))


def replay_events(
    batch: Batch,
    chunk: int,
    gamma: Tensor,
    alpha: Tensor,
    excitation: State,
    base: Tensor,
    gradient: Gradient | None,
) -> Tensor:
    """Each event's λ. `excitation` is every carry times α, as [kernel, chunk, target]."""
    kernels, nodes = len(alpha), alpha.shape[1]
    past, target = Past.of(batch, chunk, gamma, alpha.dtype), batch.node[: batch.size].long()
    entry, reading = (target[:, None] * nodes + past.source).view(-1), past.chunk * nodes + target
    terms = torch.stack([matrix.view(-1).index_select(0, entry) for matrix in alpha])
    terms = terms.view_as(past.left).mul_(past.left)
    carried = excitation.decayed.reshape(kernels, -1)[:, reading]
    count = terms.sum(2, dtype=torch.float64) + past.decay_factor * carried
    intensity = base + gamma @ count
    if gradient is not None:
        carried_age = excitation.ages.reshape(kernels, -1)[:, reading] + past.span * carried
        age = terms.mul_(past.age).sum(2, dtype=torch.float64) + past.decay_factor * carried_age
        gradient.gamma.add_(((count - gamma[:, None] * age) / intensity).sum(1))
        weight = gamma[:, None] / intensity
        gradient.carry.view(kernels, -1).index_add_(1, reading, weight * past.decay_factor)
        for k in range(kernels):
            gradient.alpha[k].view(-1).index_add_(
                0, entry, (past.left[k] * weight[k, :, None]).view(-1)
            )
    return intensity


def bytes_an_event(kernels: int, chunk: int) -> int:
    """The temporaries of `replay_events`."""
    return chunk * (48 + 24 * kernels)
