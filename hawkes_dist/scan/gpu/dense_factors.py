"""A low-rank part for a backend that holds α dense."""

from __future__ import annotations

from dataclasses import replace

from hawkes_dist.scan.backend import Backend, Parameters, Sums
from hawkes_dist.scan.carry import State


def replay(backend: Backend, at: Parameters, carry: State, gradient: bool) -> Sums:
    """With G the gradient in α, that in U is G·V, and that in V is Gᵀ·U."""
    assert at.factors is not None
    device, (targets, sources) = backend.device, at.factors
    alpha = at.dense_alpha(device) * 1.0  # a copy
    alpha[: len(targets)] += at.factors.dense()
    whole = replace(at, alpha=alpha.reshape(-1), edges=None, factors=None)
    found, sums = backend.replay(whole, carry, gradient), Sums(device, at, gradient)
    common = len(found.buffer) - len(found.grad_alpha)
    sums.buffer[:common] = found.buffer[:common]
    if sums.grad_factors is not None:
        sums.grad_alpha[:] = found.grad_alpha if at.edges is None else found.grad_alpha[at.edges]
        dense = found.grad_alpha.reshape(alpha.shape)[: len(targets)]
        sums.grad_factors.targets[:] = dense @ sources
        sums.grad_factors.sources[:] = dense.swapaxes(1, 2) @ targets
    return sums
