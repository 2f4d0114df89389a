"""The O(N²) definition, in torch, against which the backends are checked."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor


def compensator(time: Tensor, node: Tensor, mu: Tensor, alpha: Tensor, gamma: Tensor) -> Tensor:
    born = -torch.expm1(-gamma[:, None] * (time[-1] - time))
    return mu.sum() * (time[-1] - time[0]) + (alpha.sum(1)[:, node] * born).sum()


def naive(time: Tensor, node: Tensor, mu: Tensor, alpha: Tensor, gamma: Tensor) -> Tensor:
    """Every pair of events."""
    age, rate = time[:, None] - time, gamma[:, None, None]
    pairs = alpha[:, node[:, None], node] * rate * torch.exp(-rate * age.clamp(min=0)) * (age > 0)
    return (mu[node] + pairs.sum((0, 2))).log().sum() - compensator(time, node, mu, alpha, gamma)


def difference(found: Any, expected: Any) -> float:
    """The largest difference between like arrays, each relative to its own largest entry."""
    pairs = zip(found, expected, strict=True)
    return float(max(np.abs(np.subtract(a, b)).max() / np.abs(b).max() for a, b in pairs))
