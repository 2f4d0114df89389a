"""Other ways to the log-likelihood of one sequence, observed from its first event to its last.

They are slow, and here to be compared with. All but `naive` need times without ties.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import torch
from torch import Tensor

from hawkes_dist.scan.reference import compensator

Answer: TypeAlias = tuple[Tensor, ...]  # the value, and its gradient in μ, α and γ


def _blelloch(decay_factor: Tensor, added: Tensor) -> Tensor:
    """Each x_i = fade_i·x_{i-1} + added_i, along the first axis, by halving."""
    if len(decay_factor) == 1:
        return added
    pairs = len(decay_factor) // 2 * 2
    later = decay_factor[1::2]
    odd = _blelloch(later * decay_factor[:pairs:2], later * added[:pairs:2] + added[1::2])
    states = torch.empty_like(added)
    states[0], states[1::2] = added[0], odd
    states[2::2] = decay_factor[2::2] * odd[: (len(decay_factor) - 1) // 2] + added[2::2]
    return states


def _in_turn(decay_factor: Tensor, added: Tensor) -> Tensor:
    states = added.clone()
    for i in range(1, len(states)):
        states[i] += decay_factor[i] * states[i - 1]
    return states


def scan(time: Tensor, node: Tensor, mu: Tensor, alpha: Tensor, gamma: Tensor) -> Tensor:
    """The paper's state for every event and node, by a Blelloch scan."""
    decay_factor = torch.exp(-time.diff()[:, None] * gamma)[:, :, None]
    states = _blelloch(decay_factor, decay_factor * alpha.permute(2, 0, 1)[node[:-1]])
    own = states[torch.arange(len(states), device=time.device), :, node[1:]]
    rates = mu[node] + torch.cat([mu.new_zeros(1), own @ gamma])
    return rates.log().sum() - compensator(time, node, mu, alpha, gamma)


def with_autograd(
    method: Callable[..., Tensor], time: Tensor, node: Tensor, *point: Tensor
) -> Answer:
    leaves = [part.clone().requires_grad_() for part in point]
    value = method(time, node, *leaves)
    return value.detach(), *torch.autograd.grad(value, leaves)


def three_scans(
    time: Tensor, node: Tensor, *point: Tensor, batch: int = 2**19, sequential: bool = False
) -> Answer:
    """The paper's Algorithm 2, which is its Algorithm 1 when one batch holds every event."""
    (mu, alpha, gamma), recur = point, _in_turn if sequential else _blelloch
    value, by_mu, by_alpha, by_gamma = (
        -part for part in with_autograd(compensator, time, node, *point)
    )
    value += mu[node[0]].log()
    by_mu[node[0]] += 1 / mu[node[0]]
    time, carried = time - time[0], mu.new_zeros(3, len(gamma), len(mu))

    def states(which: int, decay_factor: Tensor, jumps: Tensor) -> Tensor:
        added = decay_factor * jumps
        added[0] += decay_factor[0] * carried[which]
        found = recur(decay_factor, added)
        carried[which] = found[-1]
        return found

    for first in range(0, len(time) - 1, batch):
        times, nodes = time[first : first + batch + 1], node[first : first + batch + 1]
        decay_factor = torch.exp(-times.diff()[:, None] * gamma)[:, :, None]
        target = nodes[1:]
        columns = alpha.permute(2, 0, 1)[nodes[:-1]]
        rows = torch.arange(len(target), device=time.device)
        own = states(0, decay_factor, columns)[rows, :, target]
        weight = 1 / (mu[target] + own @ gamma)
        value -= weight.log().sum()
        by_mu.index_add_(0, target, weight)
        counts = states(1, decay_factor, torch.eye(len(mu)).to(mu)[nodes[:-1], None])
        by_alpha.index_add_(
            1, target, counts.mul_(weight[:, None, None] * gamma[:, None]).transpose(0, 1)
        )
        del counts
        timed = states(2, decay_factor, columns.mul_(times[:-1, None, None]))[rows, :, target]
        by_gamma += weight @ ((1 - gamma * times[1:, None]) * own + gamma * timed)
    return value, by_mu, by_alpha, by_gamma
