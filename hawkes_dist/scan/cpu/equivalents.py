"""Points that a sweep knows nothing of, as points that it does.

Each function gives an equivalent point, and a way to fill in the original's sums from its own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hawkes_dist.scan import shared_delays
from hawkes_dist.scan.backend import Parameters, Sums

PullBack = Callable[[Sums, Sums], None]  # from the equivalent point's sums, into the original's


def with_free_kernels(at: Parameters) -> tuple[Parameters, PullBack]:
    """For a mixture, α[k] = shares[k]·A. The chain rule gives the gradient in A and the shares."""

    def pull_back(found: Sums, sums: Sums) -> None:
        sums.log_sum[:], sums.grad_mu[:] = found.log_sum, found.grad_mu
        if len(sums.grad_alpha):
            by_kernel = found.grad_alpha.reshape(len(at.gamma), -1)
            sums.grad_alpha[:], sums.grad_shares[:] = at.shares @ by_kernel, by_kernel @ at.alpha
            sums.grad_gamma[:], sums.grad_marks[:] = found.grad_gamma, found.grad_marks

    return shared_delays.expanded(at), pull_back


def with_mark_derivatives(at: Parameters) -> tuple[Parameters, PullBack]:
    """For the gradient in the marks' exponents.

    λ is linear in the weights w, so its derivative in a kernel's exponent is that kernel's
    excitation with dw/da in place of w. Each kernel therefore gets a twin whose events have those
    weights. The twin's α is zero, so λ is unchanged, and its gradient, times the kernel's own α,
    is the one that is wanted.
    """
    kernels, gamma = len(at.gamma), np.tile(at.gamma, 2)
    if at.shares is None:
        alpha, edges = np.r_[at.alpha, 0 * at.alpha], at.edges.repeated(2, kernels)
        twinned = replace(at, gamma=gamma, alpha=alpha, edges=edges)
    else:
        twinned = replace(at, gamma=gamma, shares=np.r_[at.shares, 0 * at.shares])

    def pull_back(found: Sums, sums: Sums) -> None:
        sums.log_sum[:], sums.grad_mu[:] = found.log_sum, found.grad_mu
        sums.grad_gamma[:] = found.grad_gamma[:kernels]
        sums.grad_alpha[:] = found.grad_alpha[: len(at.alpha)]
        if at.shares is None:
            of_twins = at.alpha * found.grad_alpha[len(at.alpha) :]
            sums.grad_marks[:] = np.bincount(at.edges.kernel, of_twins, kernels)
        else:
            sums.grad_shares[:] = found.grad_shares[:kernels]
            sums.grad_marks[:] = at.shares * found.grad_shares[kernels:]

    return twinned, pull_back
