"""A GPU's search for edges: the gradient at every source, for one block of targets at a time.

Each of a target's events walks back over the events before it, as far as the target's previous one.
That one then walks on with the weight of both, which a backward scan gives. A batch is searched as
a shard is (see `scan.search`), on its own exposure.
"""

from __future__ import annotations

from collections.abc import Iterator
from types import ModuleType

import numpy as np
import torch
from torch import Tensor

from hawkes_dist.scan.carry import State
from hawkes_dist.scan.gpu.batches import Batch
from hawkes_dist.scan.gpu.device_point import DevicePoint
from hawkes_dist.scan.gpu.sparse.links import Walks
from hawkes_dist.scan.gpu.torch_device import UNDERFLOW
from hawkes_dist.scan.search import CandidateSet, Query, best_of_each_target
from hawkes_dist.scan.shared_delays import effective_decays

_NEGLIGIBLE = 1e-18  # a term of the gradient, which is compared with a number of events


class BlockSearch:
    def __init__(
        self, point: DevicePoint, batch: Batch, query: Query, inverse: Tensor, steps: ModuleType
    ) -> None:
        self._point, self._batch, self._query, self._steps = point, batch, query, steps
        shard, tiles, put = batch.shard, batch.tiles, point.device.put
        self._totals, self._room = shard.totals(point.nodes), point.device.working_entries()
        self._inverse = tiles.by_slot(inverse[None])
        self._node = tiles.node.repeat_interleave(tiles.size)
        event = tiles.event.clamp(0, batch.size - 1)
        walking = (event == tiles.event) & (self._node % int(query.stride) == 0)
        self._high = batch.tie_start[event]
        first = put(shard.offsets.astype(np.int32))[batch.sequence[event]]
        low = torch.maximum(self._high.roll(1), first)
        low = torch.maximum(low, self._high - int(min(query.most_steps, batch.size)))
        self._low = torch.where(walking, low, self._high)
        # With the sequences end to end, one search finds where each walk ends.
        starts, ends = shard.time[shard.offsets[:-1]], shard.time[shard.offsets[1:] - 1]
        shift = put(np.cumsum(ends - starts) - ends)
        self._clock = batch.time[: batch.size] + batch.of_sequence(shift)
        self._now = self._clock[event]

    def shortlists(
        self, edges: np.ndarray, entering: State, weights: Tensor
    ) -> Iterator[CandidateSet]:
        """`edges` are the point's own, which are passed over."""
        point, query, nodes = self._point, self._query, self._point.nodes
        at, stride = point.at, int(query.stride)
        exposure = point.decays.exposure(self._batch, weights)[0]
        most = query.most_edges + query.more_an_event * self._totals
        at_once = stride * max(8 * self._room // nodes, 1)
        for k in range(int(query.first_kernel), at.slices):
            own = slice(k, k + 1) if at.shares is None else slice(0, len(at.gamma))
            exposed = (point.shares[own] @ exposure[own]).clamp_(min=1e-9)
            later, lows, parents = self._later(own), self._lows(own), weights[own].contiguous()
            for first in range(0, nodes, at_once):
                targets = range(first, min(first + at_once, nodes), stride)
                gradient, terms = self._walked(targets, own, later, lows, parents)
                self._add_carry(targets, later, entering.decayed[own], gradient, terms)
                pairs, gain = self._judged(targets, k, exposed, gradient, terms)
                new = ~np.isin(pairs + k * nodes**2, _of_targets(edges, k, targets, nodes))
                found = best_of_each_target(pairs[new], gain[new], most)
                yield found._replace(edges=found.edges + k * nodes**2)

    def _later(self, own: slice) -> Tensor:
        """Σ share·γ / λ over each slot and the later ones of its segment, decayed back to it."""
        tiles, point = self._batch.tiles, self._point
        later = point.peaks[own, None] * self._inverse.flip(1)
        gamma, state = point.decays.gamma[own].clone(), State(later, torch.zeros_like(later))
        self._steps.scan_events(-tiles.time.flip(0), tiles.segment.flip(0), gamma, state)
        return later.flip(1)

    def _lows(self, own: slice) -> Tensor:
        max_lag = min(self._query.max_lag, UNDERFLOW) / self._point.decays.gamma[own, None]
        within_lag = torch.searchsorted(self._clock, self._now - max_lag, out_int32=True)
        return within_lag.clamp_(self._low, self._high)

    def _walked(
        self, targets: range, own: slice, later: Tensor, lows: Tensor, parents: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The gradient of Σ log λ as [target, source], and how many terms each entry has."""
        tiles, point = self._batch.tiles, self._point
        gradient = point.device.zeros(len(targets), point.nodes)
        terms = torch.zeros_like(gradient, dtype=torch.int32)
        slots = slice(*(tiles.size * tiles.first_tile[[targets.start, targets.stop]]).tolist())
        row = (self._node[slots] - targets.start) // targets.step
        for gamma, weight, low, parent in zip(
            point.decays.gamma[own, None], later, lows, parents, strict=True
        ):
            walks = Walks(low[slots], self._high[slots], tiles.time[slots], weight[slots], row)
            self._steps.walk(self._batch, walks, gamma, parent, gradient, terms, self._room)
        return gradient, terms

    def _add_carry(
        self, targets: range, later: Tensor, carry: Tensor, gradient: Tensor, terms: Tensor
    ) -> None:
        slots = self._batch.tiles.first_slot[targets.start : targets.stop : targets.step]
        carried = later[:, slots].T @ carry.double()
        gradient += carried
        terms += carried > _NEGLIGIBLE

    def _judged(
        self, targets: range, kernel: int, exposure: Tensor, gradient: Tensor, terms: Tensor
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each target·M + source that would gain enough, and its gain. The host waits for them."""
        point, query, events = self._point, self._query, self._batch.size
        sharpness = effective_decays(point.at.gamma, point.at.shares)[kernel]
        row, source = (gradient > exposure + query.l1 * events).nonzero().T
        target, exposure = targets.start + targets.step * row, exposure[source]
        excess = (gradient[row, source] - query.l1 * events) / exposure - 1
        jump = sharpness * query.time_an_event * events / 2
        spread = jump / exposure + 1 / (3 + 2 * sharpness * query.window)  # h·n
        gain = (
            ((1 + excess) * excess.log1p() - excess)
            * point.device.put(self._totals)[target]
            / spread
        )
        # The estimate can see several children in one near pair. c pairs gain no more than this.
        most = terms[row, source] * (excess.log1p() - excess / (1 + excess))
        gain = torch.where(terms.sum(1)[row] <= point.nodes // 8, gain.minimum(most), gain)
        kept = (gain >= query.least_gain * events).nonzero()[:, 0]
        return point.device.fetch((target * point.nodes + source)[kept]), point.device.fetch(
            gain[kept]
        )


def _of_targets(edges: np.ndarray, kernel: int, targets: range, nodes: int) -> np.ndarray:
    bounds = (kernel * nodes + np.array([targets.start, targets.stop])) * nodes
    return edges[slice(*np.searchsorted(edges, bounds))]
