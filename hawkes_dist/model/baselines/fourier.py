"""Base rates that are a Fourier series which is nowhere negative."""

from __future__ import annotations

import math

import numpy as np

from hawkes_dist.errors import InputError
from hawkes_dist.model.baselines.cycle import Cycle
from hawkes_dist.options.model_options import Baseline
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import HOST, Device


class Fourier(Cycle):
    """1, then the cosines of `count` harmonics, then their sines."""

    @classmethod
    def count_of(cls, baseline: Baseline) -> int:
        return baseline.harmonics

    @classmethod
    def size_of(cls, baseline: Baseline) -> int:
        return 1 + 2 * baseline.harmonics

    @classmethod
    def check_shape(cls, shape: np.ndarray) -> None:
        terms = shape.shape[1]
        angles = np.linspace(0, 2 * np.pi, 64 * terms)[:, None] * np.arange(terms // 2 + 1)
        if (shape @ np.hstack([np.cos(angles), np.sin(angles[:, 1:])]).T).min() < -1e-9:
            raise InputError("shape is a Fourier series that turns negative. Raise its first term.")

    @property
    def size(self) -> int:
        return 1 + 2 * self.count

    def terms(self, time: Array, device: Device) -> tuple[Array, Array]:
        xp, angles = device.xp, self._angles(self.wall(time, device), device)
        values = xp.hstack([xp.cos(angles), xp.sin(angles[:, 1:])])
        return xp.broadcast_to(device.arange(self.size), values.shape), values

    def wall_primitive(self, wall: np.ndarray) -> np.ndarray:
        angles = self._angles(wall, HOST)[:, 1:]
        speed = np.arange(1, self.count + 1) * (2 * math.pi / self.period)
        return np.hstack([wall[:, None], np.sin(angles) / speed, -np.cos(angles) / speed])

    def flat_shape(self) -> np.ndarray:
        return np.eye(self.size)[0]

    def observed(self, integrals: np.ndarray) -> np.ndarray:
        return np.full(self.size, integrals[0] >= self.period)

    def quadratic_form(self) -> np.ndarray:
        """The Fourier coefficients of |Σ_h (x[h] + i·x[H + 1 + h])·exp(i·h·θ)|², for h = 0 ... H.

        By the Fejér-Riesz theorem these are exactly the series that are nowhere negative. Such a
        series is fixed by its values at 2H + 1 angles, each of which is a quadratic form in x.
        """
        angles = np.linspace(0, 2 * np.pi, self.size, endpoint=False)[:, None]
        waves = np.exp(1j * angles * np.arange(self.count + 1))
        parts = np.hstack([waves, 1j * waves])
        values = (parts[:, :, None] * parts[:, None, :].conj()).real
        design = np.hstack([waves.real, waves.imag[:, 1:]])
        return np.tensordot(np.linalg.inv(design), values, 1)

    def ceiling(self, mu: np.ndarray) -> np.ndarray:
        return mu[:, 0] + np.hypot(*np.split(mu[:, 1:], 2, axis=1)).sum(axis=1)

    def dynamics(self) -> tuple[int, list[tuple[int, int, float]]]:
        entries = []
        for cosine in range(1, self.count + 1):
            sine, speed = self.count + cosine, 2 * np.pi * cosine / self.period
            entries += [(cosine, sine, -speed), (sine, cosine, speed)]
        return self.size, entries

    def state_between(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return self.summed(starts)

    def _angles(self, wall: Array, device: Device) -> Array:
        turn = wall % self.period * (2 * math.pi / self.period)
        return turn[:, None] * device.arange(self.count + 1)
