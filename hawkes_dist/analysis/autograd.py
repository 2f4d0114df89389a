"""The hand-derived gradient, handed to torch's autograd."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import torch


class AutogradLogLikelihood(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, evaluate: Callable[..., Any], *tensors: torch.Tensor) -> torch.Tensor:
        value, gradient = evaluate(*(tensor.detach().cpu().double().numpy() for tensor in tensors))
        parts = zip((gradient.mu, gradient.alpha, gradient.gamma), tensors, strict=True)
        context.save_for_backward(*(torch.from_numpy(part).to(like) for part, like in parts))
        return torch.tensor(value, dtype=torch.float64, device=tensors[0].device)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, upstream: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        return None, *(upstream.to(part) * part for part in context.saved_tensors)
