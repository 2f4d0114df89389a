"""A shared shape that is any mixture of the kernels, with the weights x² / Σx²."""

from __future__ import annotations

from typing import Any

import numpy as np

from hawkes_dist.components.component import Point
from hawkes_dist.components.delays.shared_shape import SharedShape
from hawkes_dist.components.iterate import Arrays, Iterate
from hawkes_dist.scan.backend import Parameters


class MixtureShape(SharedShape):
    def initial(self, x: Iterate, warm: Parameters | None) -> Arrays:
        if warm is not None:
            return {} if warm.shares is None else {"shares": np.sqrt(warm.shares)}
        kernels = len(x.gamma)
        return {"shares": np.full(kernels, kernels**-0.5)} if kernels > 1 else {}

    def mixture(self, x: Iterate) -> tuple[np.ndarray, np.ndarray]:
        return x.gamma, x["shares"] ** 2 / np.sum(x["shares"] ** 2)

    def jacobians(self, x: Iterate) -> tuple[np.ndarray, np.ndarray]:
        roots, identity = x["shares"], np.eye(len(x.gamma))
        in_shares = (identity - self.mixture(x)[1]) * (2 * roots / (roots @ roots))[:, None]
        return np.r_[0 * identity, identity], np.r_[in_shares, 0 * identity]

    def share_of_children(self, point: Point) -> np.ndarray:
        return self.mixture(point.x)[1]

    def em_step(self, point: Point) -> Arrays:
        gain, cost = point.once(self.gain_and_cost)
        roots = point.x["shares"] * np.sqrt((gain + 1e-100) / (cost + 1e-100))
        return {"shares": roots / np.linalg.norm(roots), **super().em_step(point)}

    def log_step(self, x: Iterate) -> np.ndarray:
        return np.r_[x["shares"] / 2, np.ones(len(x.gamma))]

    def least_curvature(self, point: Point, diagonal: np.ndarray) -> np.ndarray:
        """The length of x means nothing, and a weight near zero has only its slope to go by."""
        roots, (gain, cost) = point.x["shares"], point.once(self.gain_and_cost)
        slopes = cost - gain - self.share_of_children(point) @ (cost - gain)
        of_shares = 2 * np.abs(slopes) / (roots @ roots) + 0.01 * diagonal[: len(roots)].mean()
        return np.r_[of_shares, np.abs(point.partial_log_decay)]

    def count_parameters(self, x: Iterate, at: Parameters) -> float:
        return len(x.gamma) * self.learned + len(x.gamma) - 1

    def fingerprint(self) -> dict[str, Any]:
        return {"kernel shape": "shared"}
