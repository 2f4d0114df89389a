"""A point on the device, and what each event adds to the state there."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.gpu.batches import Batch
from hawkes_dist.scan.gpu.torch_device import TorchDevice
from hawkes_dist.scan.mark_weights import LARGEST_LOG, MarkWeights


class Decays:
    """The rows of the state: one for each kernel, and with marks as many more for dw/da."""

    def __init__(self, gamma: np.ndarray, marks: MarkWeights | None, device: TorchDevice) -> None:
        self.kernels, self.marks, self._device = len(gamma), marks, device
        self.of_rows = device.put(np.tile(gamma, 2) if marks else gamma)
        self.gamma = self.of_rows[: self.kernels]
        self._of_marks = device.put(np.array(marks[:3])[:, :, None]) if marks else None

    def weights(self, batch: Batch) -> Tensor:
        """[row, event]. It is `MarkWeights.of`, and then its derivative."""
        if self.marks is None or self._of_marks is None:
            return self._device.ones(1, 1).expand(self.kernels, batch.size)
        exponents, offsets, centres = self._of_marks
        scale = batch.mark.log() if self.marks.in_logs else batch.mark
        childless = scale == -math.inf
        scale = scale.masked_fill(childless, 0)
        weights = (exponents * scale - offsets).clamp_(max=LARGEST_LOG).exp_() * ~childless
        return torch.cat([weights, weights * (scale - centres)])

    def exposure(self, batch: Batch, weights: Tensor) -> tuple[Tensor, Tensor]:
        """[row, source], and the slope in γ of the kernels' own rows.

        An event that waits u for a window of which v then remains has exp(-γ·u)·(1 - exp(-γ·v)) of
        its children born inside. Any later windows see some of the rest.
        """
        time, gamma, windows = batch.time[: batch.size], self.gamma[:, None], batch.windows
        starts: Tensor | None
        if windows is not None:
            starts, ends = windows.starts[windows.of_event], windows.ends[windows.of_event]
        else:
            starts = batch.of_sequence(batch.starts) if len(batch.starts) else None
            ends = batch.of_sequence(batch.ends)
        opens = time if starts is None else torch.maximum(time, starts)
        remaining = ends - opens
        exponent = -gamma * remaining
        share = torch.expm1(exponent).neg_()
        if windows is not None:
            later, rise = (each[:, windows.of_event] for each in windows.later_shares(gamma))
            share, remaining = share + exponent.exp() * later, remaining * (1 - later) + rise
        slope = exponent.exp_().mul_(remaining)
        if starts is not None:
            waited = torch.exp(gamma * (time - opens))
            share, slope = share * waited, (slope + share * (time - opens)) * waited
        if self.marks:
            share, slope = share.repeat(2, 1) * weights, slope * weights[: self.kernels]
        return batch.sum_by_node(share), batch.sum_by_node(slope)

    def left_at(self, until: float, batch: Batch) -> Tensor:
        """What the last sequence leaves of both sums at a later time: [sum, row, source]."""
        lasting = batch.sequence[: batch.size] == len(batch.ends) - 1
        age = (until - batch.time[: batch.size]) * lasting
        left = torch.exp(-self.of_rows[:, None] * age) * lasting * self.weights(batch)
        return torch.stack([batch.sum_by_node(left), batch.sum_by_node(left * age)])


class DevicePoint:
    """`at` may be on the host or on the device."""

    def __init__(self, at: Parameters, device: TorchDevice, real: torch.dtype) -> None:
        self.at, self.device, self.real, self.nodes = at, device, real, len(at.mu)
        self.decays = Decays(at.gamma, at.marks, device)
        self.mu, self.alpha = device.put(at.mu), device.put(at.alpha)
        self.factors = at.factors and at.factors.mapped(device.put)
        self.shapes = device.put(at.shapes.flat()) if at.shapes else None
        self.shares = device.ones(len(at.gamma)) if at.shares is None else device.put(at.shares)
        self.peaks = self.shares * self.decays.gamma  # each kernel's height, for an α of 1

    def add_slopes(self, sums: Sums, seen: Tensor) -> None:
        """`seen` has Σ α·x / λ for each kernel, where x is `decayed`, `ages`, and any marked sum.

        An event's λ has Σ_k share_k·γ_k·α·decayed_k, and d decayed / dγ is -ages.
        """
        gamma = self.decays.gamma
        sums.grad_gamma += self.shares * (seen[0] - gamma * seen[1])
        if self.at.shares is not None:
            sums.grad_shares += gamma * seen[0]
        if self.at.marks:
            sums.grad_marks += self.peaks * seen[2]
