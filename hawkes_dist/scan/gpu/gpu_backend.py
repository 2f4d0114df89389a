"""A shard's passes on a torch device, batch by batch. The host does not wait between batches."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters, Sums, state_key
from hawkes_dist.scan.carry import State, Summary
from hawkes_dist.scan.gpu import routing
from hawkes_dist.scan.gpu.base_rates import BaseRates
from hawkes_dist.scan.gpu.batches import Batch, Batches, Geometry
from hawkes_dist.scan.gpu.batching import Batching, Result
from hawkes_dist.scan.gpu.dense.chunk_sweep import ChunkSweep, chunk_size
from hawkes_dist.scan.gpu.device_point import Decays, DevicePoint
from hawkes_dist.scan.gpu.low_rank_scan import LowRankScan
from hawkes_dist.scan.gpu.routing import Route
from hawkes_dist.scan.gpu.sparse.block_search import BlockSearch
from hawkes_dist.scan.gpu.sparse.link_sweep import LinkSweep
from hawkes_dist.scan.gpu.sparse.links import Links, Squares, Totals
from hawkes_dist.scan.gpu.tiles import tile_size
from hawkes_dist.scan.gpu.torch_device import UNDERFLOW, TorchDevice
from hawkes_dist.scan.mark_weights import MarkWeights
from hawkes_dist.scan.search import CandidateSet, Query

_AN_EVENT, _A_ROW = 96, 96  # bytes of temporaries, and for each row of its state


def geometry_of(events: int, nodes: int) -> Geometry:
    return Geometry(nodes, chunk_size(nodes), tile_size(events, nodes))


class _Swept(NamedTuple):
    batch: Batch
    entering: State
    weights: Tensor
    base: BaseRates
    low_rank: LowRankScan | None
    log_sum: Tensor
    inverse: Tensor  # 1/λ, or 0 for an event that is not scored


class GpuBackend:
    """It takes points on the host or on its device, and leaves its sums on the device."""

    def __init__(
        self,
        shard: Shard,
        geometry: Geometry,
        backend: str,
        device: TorchDevice,
        precision: str,
        batch_size: int | None,
    ) -> None:
        self.name, self.device, self.shard, self.geometry = backend, device, shard, geometry
        self._chunk_steps = importlib.import_module(f"{__package__}.dense.chunks_{backend}")
        self._link_steps = importlib.import_module(f"{__package__}.sparse.links_{backend}")
        self._precision, self._real = precision, getattr(torch, precision)
        self.rounding = torch.finfo(self._real).eps
        self.batching = Batching(shard, geometry, device, batch_size)
        self._summary: tuple[bytes, Summary] | None = None

    def summarise(self, gamma: np.ndarray, marks: MarkWeights | None = None) -> Summary:
        shard, rates = self.shard, np.tile(gamma, 2) if marks else gamma
        nothing = Summary.identity(len(rates), self.geometry.nodes)
        if not len(shard):
            return nothing
        if shard.until is None:
            return nothing._replace(decay_factor=np.zeros_like(nothing.decay_factor))
        key = state_key(gamma, marks)
        if self._summary is None or self._summary[0] != key:
            state = self._by_links(len(rates), lambda batches: self._tail(batches, gamma, marks))
            self._summary = key, Summary.ending(shard, rates, *self.device.fetch(state))
        return self._summary[1]

    def replay(
        self, at: Parameters, carry: State, gradient: bool, route: Route | None = None
    ) -> Sums:
        route = route or self._route(at)

        def run(batches: Batches) -> Sums:
            point, sums = self._point(at), Sums(self.device, at, gradient)
            sweep: ChunkSweep | LinkSweep
            if route is Route.CHUNKS:
                sweep = ChunkSweep(point, self.geometry.chunk, self._chunk_steps, gradient)
            else:
                links = self._links(at, by_pair=route is Route.PAIRS)
                sweep = LinkSweep.of(point, links, self._link_steps, gradient)
            for swept in self._swept(batches, point, carry, sweep):
                _add_up(point, swept, sums, gradient)
            if gradient:
                sweep.add_gradient(sums)
            return sums

        if route is not Route.CHUNKS:
            return self._by_links(_rows(at), run)
        kernels, (nodes, chunk, _) = len(at.gamma), self.geometry
        own = 80 * kernels * nodes // chunk + self._chunk_steps.bytes_an_event(kernels, chunk)
        return self.batching.run(own + _AN_EVENT + _A_ROW * _rows(at), 64 * chunk, run)

    def curvature(self, at: Parameters, carry: State) -> Tensor:
        def run(batches: Batches) -> Tensor:
            point, links = self._point(at), self._links(at, by_pair=False)
            sweep = LinkSweep(point, links, self._link_steps, Totals())
            squares = Squares.zeros(links, at.mu.shape[1], self.device)
            for swept in self._swept(batches, point, carry, sweep):
                sweep.add_squares(swept.base, swept.inverse, squares)
            return squares.sums

        return self._by_links(_rows(at), run)

    def search(self, at: Parameters, carry: State, query: Query) -> CandidateSet:
        def run(batches: Batches) -> CandidateSet:
            point, links = self._point(at), self._links(at, by_pair=False)
            sweep = LinkSweep(point, links, self._link_steps, Totals())
            lists: list[CandidateSet] = []
            for swept in self._swept(batches, point, carry, sweep):
                search = BlockSearch(point, swept.batch, query, swept.inverse, self._link_steps)
                lists += search.shortlists(self._listed(at), swept.entering, swept.weights)
            edges = np.concatenate([np.zeros(0, np.int64), *(each.edges for each in lists)])
            return CandidateSet(np.unique(edges), any(each.cut_off for each in lists))

        # A batch is searched alone, so on a CPU too it is as large as memory is likely to allow.
        return self._by_links(_rows(at) + 1, run, least=2**22)

    def evidence(self, at: Parameters, carry: State, floor: float, by_pair: bool) -> Tensor:
        def run(batches: Batches) -> Tensor:
            point, links = self._point(at), self._links(at, by_pair)
            found = self.device.zeros(2, len(links))
            sweep = LinkSweep(point, links, self._link_steps, Totals(evidence=found, floor=floor))
            for _ in self._swept(batches, point, carry, sweep):
                pass
            return found if by_pair else found[:, links.place].contiguous()

        return self._by_links(_rows(at), run)

    def on(self, shard: Shard) -> GpuBackend:
        size = self.batching.chosen_size
        return GpuBackend(shard, self.geometry, self.name, self.device, self._precision, size)

    def close(self) -> None:
        self.batching.kept = []

    def _point(self, at: Parameters) -> DevicePoint:
        return DevicePoint(at, self.device, self._real)

    def _by_links(self, rows: int, run: Callable[[Batches], Result], least: int = 0) -> Result:
        slots = self.geometry.nodes * self.geometry.tile  # that every batch has, however small
        if self.device.free_memory() is not None:
            least = 0
        return self.batching.run(_AN_EVENT + _A_ROW * rows, max(least, 8 * slots), run)

    def _swept(
        self, batches: Batches, point: DevicePoint, carry: State, sweep: ChunkSweep | LinkSweep
    ) -> Iterator[_Swept]:
        entering = State(*map(self.device.put, carry))
        for batch in batches.since(0):
            weights, base, low_rank = point.decays.weights(batch), BaseRates(point, batch), None
            other, unscored = base.rates, batch.unscored()
            if point.factors is not None:
                low_rank = LowRankScan(point, batch, entering, weights, self._link_steps)
                other = other + low_rank.rates
            if unscored is not None:  # an endless intensity gives an event no weight in any sum
                other = other.masked_fill(unscored, math.inf)
            intensity, leaving = sweep.run(batch, entering, weights, other)
            logs = (
                intensity.log() if unscored is None else intensity.log().masked_fill_(unscored, 0)
            )
            yield _Swept(
                batch, entering, weights, base, low_rank, logs.sum(), intensity.reciprocal()
            )
            entering = leaving

    def _tail(self, batches: Batches, gamma: np.ndarray, marks: MarkWeights | None) -> Tensor:
        """The state that the last sequence leaves at the next shard's first event."""
        shards, until, first = batches.shards, self.shard.until, len(batches.shards) - 1
        assert until is not None
        while first and len(shards[first].ends) == 1 and shards[first - 1].until is not None:
            if gamma.min() * (until - shards[first - 1].time[-1]) > UNDERFLOW:
                break
            first -= 1
        decays = Decays(gamma, marks, self.device)
        state = self.device.zeros(2, len(decays.of_rows), self.geometry.nodes)
        for batch in batches.since(first):
            state += decays.left_at(until, batch)
        return state

    @cached_property
    def _shares(self) -> np.ndarray:
        return self.shard.totals(self.geometry.nodes) / max(len(self.shard), 1)

    def _route(self, at: Parameters) -> Route:
        def choose() -> Route:
            listed = None if at.is_dense else self._listed(at)
            return routing.choose(at, listed, self._shares, self.geometry)

        return at.edges.layout(self, (Route, len(at.gamma), at.slices, at.marks is None), choose)

    def _listed(self, at: Parameters) -> np.ndarray:
        """The edges' flat positions, on the host."""
        if at.is_dense:
            return np.arange(len(at.edges))
        return at.edges.layout(self, "on the host", lambda: self.device.fetch(at.edges.flat))

    def _links(self, at: Parameters, by_pair: bool) -> Links:
        by_pair = by_pair and at.slices > 1
        key = Links, len(at.gamma), at.slices, by_pair
        return at.edges.layout(self, key, lambda: Links(self._listed(at), at, by_pair, self.device))


def _rows(at: Parameters) -> int:
    """Of the state that a pass holds for each event."""
    return len(at.gamma) * (2 if at.marks else 1) * (1 + (at.factors.rank if at.factors else 0))


def _add_up(point: DevicePoint, swept: _Swept, sums: Sums, gradient: bool) -> None:
    """All of one batch's sums but the edges' own."""
    exposure, slope = point.decays.exposure(swept.batch, swept.weights)
    sums.log_sum += swept.log_sum
    sums.exposure += exposure[: len(slope)]
    sums.exposure_slope += slope
    if not gradient:
        return
    if point.at.marks:
        sums.exposure_by_marks += exposure[len(slope) :]
    swept.base.add_gradient(swept.inverse, sums)
    if swept.low_rank is not None:
        swept.low_rank.add_gradient(swept.inverse, sums)
