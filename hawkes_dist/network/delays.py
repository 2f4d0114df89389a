"""The distributions of delay from which a response is mixed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hawkes_dist.events.statistics import EventStats

_RATIO = 3.0  # from one decay to the next
_MOST_SCALES = 20
_SHORT_WAITS = 0.02  # the share of the waits that the fastest scale is as long as
_ORDER = 4  # of the Erlang distributions


class Delay(NamedTuple):
    """An Erlang distribution, which is exponential at order 1. Or several, as arrays."""

    order: Any
    rate: Any

    def density(self, lag: np.ndarray | float) -> np.ndarray:
        u = self.rate * lag
        return self.rate * u ** (self.order - 1) * np.exp(-u) / special.gamma(self.order)

    def mass(self, lag: np.ndarray | float) -> np.ndarray:
        """The share of the delays that are shorter."""
        return special.gammainc(self.order, self.rate * lag)

    def seen(self, step: float) -> np.ndarray:
        """The mass at the delays that a clock can show: step·Σ_{j ≥ 1} density(j·step).

        Tied events do not excite each other. If the integrals counted the mass within the first
        tick, every pair would seem to inhibit at that scale.
        """
        if not step:
            return np.ones_like(self.rate)
        v = self.rate * step
        r, rest = np.exp(-v), -np.expm1(-v)
        # Σ r^j = r / (1 - r), and Σ j³·r^j = r·(1 + 4r + r²) / (1 - r)⁴.
        erlang = (v / rest) ** 4 * r * (1 + 4 * r + r**2) / 6
        return np.where(self.order == 1, v * r / rest, erlang)

    @property
    def peak(self) -> np.ndarray:
        return self.density((self.order - 1) / self.rate)


@dataclass(frozen=True)
class Delays:
    """An exponential density for each decay, and then an Erlang, which rises before it falls.

    A *shape* has a weight for each, and they sum to 1. With neighbours it has as many again, for
    the delays from a neighbouring sequence.
    """

    decays: np.ndarray
    step: float  # of the clock, if the times lie on its ticks; or 0
    copies: int  # 2 with neighbours

    @classmethod
    def suiting(cls, stats: EventStats, step: float, on_ticks: bool, copies: int) -> Delays:
        """From the shortest waits, or the clock's step, to a third of a window."""
        exponent = np.searchsorted(np.cumsum(stats.gaps), _SHORT_WAITS * stats.gaps.sum())
        slowest = stats.typical_window / _RATIO
        fastest = max(2.0 ** (int(exponent) - 1023) * stats.longest, slowest / _RATIO**_MOST_SCALES)
        fastest = max(fastest, step)
        count = max(math.floor(math.log(slowest / fastest, _RATIO)), 0) + 1
        return cls(1 / (fastest * _RATIO ** np.arange(count)), step * on_ticks, copies)

    def __len__(self) -> int:
        return 2 * len(self.decays) * self.copies

    @cached_property
    def orders(self) -> np.ndarray:
        return np.tile(np.repeat([1, _ORDER], len(self.decays)), self.copies)

    @cached_property
    def rates(self) -> np.ndarray:
        return np.tile(self.decays, 2 * self.copies)

    @property
    def means(self) -> np.ndarray:
        return self.orders / self.rates

    @property
    def is_local(self) -> np.ndarray:
        """Whether each is within the sequence."""
        return np.arange(len(self)) < 2 * len(self.decays)

    def __getitem__(self, which: int | slice) -> Delay:
        return Delay(self.orders[which], self.rates[which])

    @cached_property
    def seen(self) -> np.ndarray:
        return self[:].seen(self.step)

    def like(self, delay: Delay) -> np.ndarray:
        """A shape with about the same delays: a mix of the two scales on either side of them."""
        distance = np.abs(np.log(self.rates / delay.rate)) / math.log(_RATIO)
        shape = (1 - distance).clip(0) * (self.orders == delay.order) * self.is_local
        return shape / shape.sum()

    def quantile(self, shapes: np.ndarray, share: float) -> np.ndarray:
        """Of each shape, which need not sum to 1. It is interpolated on a fine grid of lags."""
        log_lags = np.arange(
            math.log(1e-3 / self.decays.max()), math.log(50 / self.decays.min()), 0.1
        )
        masses = self[:].mass(np.exp(log_lags)[:, None])
        found = [
            np.interp(share * each.sum(), masses @ each, log_lags)
            for each in shapes.reshape(-1, len(self))
        ]
        return np.exp(found).reshape(shapes.shape[:-1])
