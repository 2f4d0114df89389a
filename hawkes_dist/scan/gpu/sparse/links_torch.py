"""The steps of the edge-list pass, in torch operations."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from hawkes_dist.scan.carry import State, Summary
from hawkes_dist.scan.gpu.batches import Batch
from hawkes_dist.scan.gpu.dense import chunks_torch
from hawkes_dist.scan.gpu.sparse.links import Sources, Squares, Totals, Walks


def scan_events(time: Tensor, segment: Tensor, gamma: Tensor, state: State) -> None:
    """`state` has what each place adds, as [row, place]. It becomes the state just after each."""
    real = state.decayed.dtype
    unbroken = segment == segment.roll(1)
    span = time.diff(prepend=time[:1]) * unbroken
    decay_factor = torch.exp((-gamma[:, None] * span).to(real)).mul_(unbroken)
    chunks_torch.scan(Summary(decay_factor, span.to(real)[None], *state))


class _EventPairs:
    """Some tiles' events, each with the last earlier slot of each of its target's sources.

    An item is a tile and a link. Arrays are [item, slot in the tile], after any [part].
    """

    def __init__(self, sources: Sources, first: int, last: int) -> None:
        batch, links, tiles = sources.batch, sources.links, sources.batch.tiles
        self._sources, self._slots = sources, len(tiles.event)
        self.node = tiles.node[first:last].long()
        self.slots = slice(first * tiles.size, last * tiles.size)
        self.event = tiles.event[self.slots].view(-1, tiles.size).long()
        self.present = (self.event >= 0) & (self.event < batch.size)
        self.event.clamp_(0, batch.size - 1)
        items = int(links.degrees[tiles.host_node[first:last]].sum())
        self.degrees = links.first[self.node + 1] - links.first[self.node]
        self.tile = torch.repeat_interleave(self.degrees, output_size=items)
        before = self.degrees.cumsum(0) - self.degrees
        self.rank = torch.arange(items, device=self.node.device) - before[self.tile]
        self.link = links.first[self.node][self.tile] + self.rank
        stop = batch.tie_start.take(self.event).index_select(0, self.tile)
        source = links.source[self.link].long()[:, None]
        self._slot = torch.searchsorted(tiles.keys, stop + source * (batch.size + 2)).sub_(1)
        now, own = (
            column[self.slots].view(-1, tiles.size).index_select(0, self.tile)
            for column in (tiles.time, tiles.sequence)
        )
        # A slot that is no event may read a later one, and nothing comes of it.
        self.age = now.sub_(tiles.time.take(self._slot)).clamp_(min=0)
        self._kernel = links.kernels[self.link].T[:, :, None]
        self._decay_factor = (self.age * -sources.gamma[self._kernel]).to(
            sources.state.decayed.dtype
        )
        self._decay_factor.exp_()
        if len(batch.ends) > 1:
            self._decay_factor.mul_(tiles.sequence.take(self._slot) == own)
        self._entry = self._kernel * self._slots + self._slot
        self.decayed = self.decayed_from(sources.state.decayed)

    def decayed_from(self, state: Tensor) -> Tensor:
        return state.take(self._entry).mul_(self._decay_factor)

    def rates(self) -> Tensor:
        """What each link adds to λ."""
        return (self.decayed * self._sources.heights[self.link].T[:, :, None]).sum(0)


def sweep(sources: Sources, other: Tensor, totals: Totals, entries: int) -> Tensor:
    """Each event's λ, of which `other` is the rest. Temporaries have about so many `entries`."""
    batch, kernels = sources.batch, len(sources.gamma)
    intensity = other.new_empty(batch.size + 2)  # the two ends take the slots that are no event
    work = (
        1 + sources.links.degrees[batch.tiles.host_node] * sources.links.parts
    ) * batch.tiles.size
    for first, last in _pieces(work, entries):
        paired = _EventPairs(sources, first, last)
        rates = paired.rates()
        total = other.take(paired.event).index_add_(0, paired.tile, rates)
        intensity.put_(batch.tiles.event[paired.slots].long() + 1, total)
        if totals.slopes is None and totals.evidence is None:
            continue
        total = total.masked_fill_(~paired.present, torch.inf).index_select(0, paired.tile)
        if totals.slopes is not None:
            ages = paired.decayed_from(sources.state.ages).addcmul(paired.decayed, paired.age)
            marked = (
                [paired.decayed_from(sources.state.decayed[kernels:])]
                if len(totals.slopes) > 2
                else []
            )
            for into, state in zip(totals.slopes, [paired.decayed, ages, *marked], strict=True):
                into.index_add_(0, paired.link, (state / total).sum(2).T)
        if totals.evidence is not None:
            rest = torch.maximum(total - rates, 1e-16 * total) + totals.floor
            found = torch.stack([rates / total, torch.log1p(rates / rest)])
            totals.evidence.index_add_(1, paired.link, found.sum(2))
    return intensity[1:-1]


def add_squares(
    sources: Sources, columns: Tensor, values: Tensor, inverse: Tensor, into: Squares, entries: int
) -> None:
    """`columns` and `values` are `BaseRates`', and `sources` has the heights of an α of 1."""
    tiles, side = sources.batch.tiles, into.longest_side
    an_item = side * max(side, tiles.size * sources.links.parts)
    member = torch.arange(side, device=inverse.device)
    for first, last in _pieces(np.full(len(tiles), an_item), entries):
        paired = _EventPairs(sources, first, last)
        u = inverse.new_zeros(last - first, side, tiles.size)
        u[paired.tile, into.functions + paired.rank] = paired.rates()
        u.scatter_add_(1, columns[paired.event].mT.long(), values[paired.event].mT)
        u *= (inverse[paired.event] * paired.present)[:, None]
        sides = (into.functions + paired.degrees)[:, None, None]
        entry = into.first[paired.node][:, None, None] + member[:, None] * sides + member
        # Beyond its own side a tile's products are zero, so they may land anywhere.
        into.sums.index_add_(0, entry.view(-1) % len(into.sums), (u @ u.mT).view(-1))


def walk(
    batch: Batch,
    walks: Walks,
    gamma: Tensor,
    parent: Tensor,
    gradient: Tensor,
    terms: Tensor,
    entries: int,
) -> None:
    """`gamma` has one decay. `terms` counts what is added to each entry of `gradient`."""
    ends = (walks.high - walks.low).cumsum(0)
    for first in range(0, pairs := int(ends[-1]), entries):
        pair = torch.arange(first, min(first + entries, pairs), device=ends.device)
        walker = torch.searchsorted(ends, pair, right=True)
        earlier = walks.high[walker] - (ends[walker] - pair)
        left = torch.exp(gamma * (batch.time[earlier] - walks.now[walker]))
        entry = walks.row[walker].long() * gradient.shape[1] + batch.node[earlier]
        gradient.view(-1).index_add_(0, entry, left * walks.weight[walker] * parent[earlier])
        terms.view(-1).index_add_(0, entry, terms.new_ones(len(entry)))


def _pieces(work: np.ndarray, entries: int) -> Iterator[tuple[int, int]]:
    """Runs of tiles that each have about `entries` of the work, or are one tile."""
    piece = np.cumsum(work) // entries
    return pairwise([0, *(np.flatnonzero(np.diff(piece)) + 1).tolist(), len(work)])
