"""One delay distribution for all edges, α[k] = shares[k]·A, in terms of kernels that are free."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.factors import Factors


def expanded(at: Parameters) -> Parameters:
    """The same point with each kernel's own α."""
    if at.shares is None:
        return at
    alpha, edges = np.outer(at.shares, at.alpha).ravel(), at.edges.repeated(len(at.gamma))
    return replace(at, alpha=alpha, edges=edges, factors=expanded_factors(at), shares=None)


def expanded_factors(at: Parameters) -> Factors | None:
    if at.shares is None or at.factors is None:
        return at.factors
    targets = np.repeat(at.factors.targets, len(at.shares), axis=0)
    return Factors(targets, at.shares[:, None, None] * at.factors.sources)


def effective_decays(gamma: np.ndarray, shares: np.ndarray | None) -> np.ndarray:
    """For each slice of α, the decay of the exponential that is as sharp as its delays are.

    That is 2·∫g², for the density g of the delays.
    """
    if shares is None:
        return gamma
    return np.array([2 * shares @ (np.outer(gamma, gamma) / np.add.outer(gamma, gamma)) @ shares])
