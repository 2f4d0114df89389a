"""A batch's observation windows on the device, where its sequences have several."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from hawkes_dist.events.shards import Shard
from hawkes_dist.events.spans import Spans
from hawkes_dist.scan.gpu.torch_device import TorchDevice


class BatchWindows:
    def __init__(self, shard: Shard, device: TorchDevice) -> None:
        # A last window of no length lets every event have one that follows it.
        last = np.maximum(shard.ends, shard.time[shard.offsets[1:] - 1])
        windows = Spans.union(shard.windows(), Spans.one_each(last, last))
        sequence = np.repeat(np.arange(len(last)), np.diff(shard.offsets))
        self.of_event = device.put(windows.following(shard.time, sequence).astype(np.int32))
        self.unscored = device.put(~shard.scored())
        self._sequence, self.starts, self.ends = map(device.put, windows)
        self._most = int(np.bincount(windows.sequence).max())

    def later_shares(self, gamma: Tensor) -> tuple[Tensor, Tensor]:
        """Of the children that are unborn as each window ends, the share that later windows see;
        and its slope in γ. Both are [kernel, window], and `gamma` is a column.

        It is a backward scan: each round doubles the number of later windows that are counted.
        """
        share, slope = gamma.new_zeros(2, len(gamma), len(self.ends))
        goes_on = self._sequence[1:] == self._sequence[:-1]
        wait, length = (self.starts[1:] - self.ends[:-1]) * goes_on, (self.ends - self.starts)[1:]
        waited = torch.exp(-gamma * wait) * goes_on
        share[:, :-1] = -waited * torch.expm1(-gamma * length)
        slope[:, :-1] = waited * length * torch.exp(-gamma * length) - wait * share[:, :-1]
        for step in (2**round for round in range((self._most - 1).bit_length())):
            goes_on = self._sequence[step:] == self._sequence[:-step]
            span = (self.ends[step:] - self.ends[:-step]) * goes_on
            left = torch.exp(-gamma * span) * goes_on
            slope[:, :-step] += left * (slope[:, step:] - span * share[:, step:])
            share[:, :-step] += left * share[:, step:]
        return share, slope
