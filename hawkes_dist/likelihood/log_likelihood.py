"""log L = Σ_i log λ(t_i) - Σ_p ∫λ_p, and its gradient, put together from a pass's sums.

The second term, the compensator, is linear in μ and α:

    Σ_p ∫λ_p = Σ_{p,b} mu[p, b]·base_exposure[b] + Σ_{k,q} offspring[k, q]·exposure[k, q]

`base_exposure[b]` is the integral of the b-th basis function over the windows; for a product
baseline it is a column, with each node's own integral. `offspring[k, q]` is
Σ_p α[k, p, q], the children of one event on q. `exposure[k, q]` is Σ_j 1 - exp(-γ_k·(end - t_j))
over q's events, each counted by the share of its children that are born inside its windows.
Where nodes have windows of their own, both have more columns: see `scan.node_groups`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hawkes_dist.scan.backend import Sums
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.node_groups import NodeGroups


def compensator(mu: Array, base_exposure: Array, offspring: Array, exposure: Array) -> Array:
    """Σ_p ∫λ_p: the number of events that the model expects."""
    return (mu * base_exposure).sum() + offspring.reshape(-1) @ exposure.reshape(-1)


@dataclass(frozen=True)
class LogLikelihood:
    """log L at the point that `sums` were taken at. Nothing is computed until it is asked for."""

    sums: Sums
    mu: Array  # (nodes, basis functions); it may hold nodes that have no events
    base_exposure: Array
    offspring: Array  # (kernels, nodes)

    def total(self) -> Array:
        """As an array of one number, which stays where the sums are."""
        integral = compensator(self.mu, self.base_exposure, self.offspring, self.sums.exposure)
        return self.sums.log_sum - integral

    def value(self) -> float:
        return float(self.total()[0])

    def grad_mu(self) -> Array:
        return self.sums.grad_mu - self.base_exposure

    def grad_alpha(self, groups: NodeGroups) -> Array:
        """Of a dense α. It may take the place of `sums.grad_alpha`, to need no second matrix."""
        exposure = groups.dense(self.sums.exposure)
        dense = self.sums.grad_alpha.reshape(-1, groups.nodes, groups.nodes)
        if (
            isinstance(dense, np.ndarray) and not dense.flags.writeable
        ):  # as what comes from Ray is not
            return dense - exposure
        dense -= exposure
        return dense

    def grad_marks(self) -> Array:
        """In each kernel's mark exponent."""
        return self.sums.grad_marks - (self.offspring * self.sums.exposure_by_marks).sum(1)

    def grad_gamma(self) -> Array:
        return self.sums.grad_gamma - (self.offspring * self.sums.exposure_slope).sum(1)
