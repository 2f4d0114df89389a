"""The hand-derived gradient, handed to torch's autograd."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import torch
from torch import Tensor

from hawkes_dist.events.observation import Observation
from hawkes_dist.likelihood.log_likelihood import LogLikelihood
from hawkes_dist.likelihood.operations import GradientPass
from hawkes_dist.likelihood.runner import PassRunner
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.node_groups import NodeGroups


class AutogradLogLikelihood(torch.autograd.Function):
    """`evaluate` takes μ, α and γ in float64, and gives log L and then its gradient in each."""

    @staticmethod
    def forward(context: Any, evaluate: Callable[..., Sequence[Any]], *tensors: Tensor) -> Tensor:
        value, *gradient = evaluate(*(tensor.detach().double() for tensor in tensors))
        parts = zip(gradient, tensors, strict=True)
        context.save_for_backward(*(torch.as_tensor(part).to(like) for part, like in parts))
        context.arguments = tensors
        return torch.as_tensor(value, dtype=torch.float64).to(tensors[0].device, copy=True)

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        parts = context.saved_tensors
        if torch.is_grad_enabled():  # create_graph=True
            parts = [_Gradient.apply(part, *context.arguments) for part in parts]
        return None, *(upstream.to(part) * part for part in parts)


class _Gradient(torch.autograd.Function):
    """Ties a gradient to μ, α and γ. torch would take it for a constant, whose derivative is 0."""

    @staticmethod
    def forward(context: Any, gradient: Tensor, *arguments: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> NoReturn:
        raise RuntimeError(
            "The log-likelihood has first derivatives only. For its curvature, use "
            "hawkes_dist.standard_errors, or take differences of the gradient."
        )


def on_device(
    runner: PassRunner, observation: Observation, mu: Tensor, alpha: Tensor, gamma: Tensor
) -> Sequence[Tensor] | None:
    """As `evaluate`, on a torch backend in this process. Only γ goes to the host.

    It is None wherever there is an error to explain, which a `Model` then does.
    """
    device, nodes = runner.backend.device, len(observation.group_of)
    if device.xp is not torch or gamma.ndim != 1 or not len(gamma):
        return None
    if (mu.shape, alpha.shape) != ((nodes,), (len(gamma), nodes, nodes)):
        return None
    mu, alpha, gamma = (device.put(each).contiguous() for each in (mu, alpha, gamma))
    at = Parameters(
        mu[:, None], alpha.view(-1), device.fetch(gamma), Edges.every(len(gamma), nodes)
    )
    if not all(0 < decay < torch.inf for decay in at.gamma):
        return None
    sums = runner.run(GradientPass(at), device)
    groups, durations = NodeGroups(observation, device), device.put(observation.durations)
    found = LogLikelihood(sums, at.mu, durations[:, None], groups.dense_offspring(alpha))
    value, grad_mu = found.total()[0], found.grad_mu()[:, 0]
    usable = (mu.min() >= 0) & (alpha.min() >= 0) & (value + grad_mu.sum()).isfinite()
    return (value, grad_mu, found.grad_alpha(groups), found.grad_gamma()) if usable else None
