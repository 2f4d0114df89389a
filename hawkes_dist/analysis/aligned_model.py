"""A model on the nodes and the clock of some events, and its sums over any shard of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hawkes_dist.analysis import alignment
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.shards import Shard
from hawkes_dist.model.baselines.product_rates import rates_of
from hawkes_dist.model.baselines.rates import basis_in
from hawkes_dist.model.model import Model
from hawkes_dist.scan.carry import Summary
from hawkes_dist.scan.cpu import per_event, tails, window_tails
from hawkes_dist.scan.cpu.inputs import Outputs
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.node_groups import NodeGroups

BATCH = 2**18  # events whose own results are held at once


class AlignedModel:
    """It holds no event, so it can be sent to the workers. `events` are on the model's nodes.

    Base rates hold over the events' windows, or over `span` if that is given.
    """

    def __init__(
        self, model: Model, events: EventMetadata, span: tuple[float, float] | None = None
    ) -> None:
        self.nodes, self.starts, self.ends = len(model.nodes), events.starts, events.ends
        self.observation, self.groups = events._observation, NodeGroups(events._observation)
        if span is None:
            _, at, _ = alignment.on_windows(model, events)
        else:
            at = alignment.parameters_for(model, events, span)
        self.at, self.basis, self.base = alignment.on_nonzero_edges(at), basis_in(at), rates_of(at)
        self.folded, self._mark_law = alignment.folded(model, self.at), model._marks

    def batches(self, shard: Shard) -> Iterator[Shard]:
        """Each costs the model's size once, so it has at least so many events."""
        for batch in shard.batches(self.batch_size):
            if self._mark_law is not None and batch.mark is not None:
                self._mark_law.require_suitable(batch.mark)
            yield batch

    @property
    def batch_size(self) -> int:
        return max(BATCH, len(self.at.alpha), len(self.at.gamma) * self.nodes)

    def by_event(self, shard: Shard, compensator: bool = False, parents: bool = False) -> Outputs:
        """As if nothing came before the shard."""
        return per_event.sweep(shard, self.folded, compensator, parents)

    def weights(self, shard: Shard, kernel: int) -> np.ndarray | float:
        """What each event's mark multiplies its children by."""
        marks = self.at.marks
        return 1.0 if marks is None or shard.mark is None else marks.of(shard.mark, kernel)

    def summary(self, shard: Shard) -> Summary:
        """With a row for each kernel, and none for the marks' derivatives."""
        gamma, kernels = self.at.gamma, slice(len(self.at.gamma))
        decay_factor, span, decayed, ages = tails.summarise(shard, gamma, self.at.marks, self.nodes)
        return Summary(decay_factor[kernels], span, decayed[kernels], ages[kernels])

    def exposure(self, shard: Shard) -> np.ndarray:
        """By kernel, and by source in each of `groups`. An event before a window counts for the
        children that are born in it."""
        at = self.at
        if shard.observation is not None:
            return window_tails.exposure(shard, shard.observation, at.gamma, at.marks)[0]
        return tails.exposure(shard, at.gamma, at.marks, shard.totals(self.nodes))[0]

    def left_at_ends(self, shard: Shard) -> np.ndarray:
        """`decayed`, summed over the ends of the shard's sequences."""
        at, left = self.at, np.zeros((len(self.at.gamma), self.nodes))
        for batch in self.batches(shard):
            left += tails.left_at_ends(batch, at.gamma, at.marks, self.nodes)[0]
        return left

    def left_at(self, shard: Shard, time: float) -> np.ndarray:
        """The `decayed` that some events of one sequence leave at a later time."""
        return self.left_at_ends(replace(shard, ends=np.array([time])))

    def decayed_at(self, shard: Shard, times: np.ndarray) -> Iterator[np.ndarray]:
        """From those of one sequence's events that come strictly before each rising time."""
        decayed, first, now = np.zeros((len(self.at.gamma), self.nodes)), 0, times[0]
        for time, upto in zip(times, np.searchsorted(shard.time, times), strict=True):
            left = decayed * np.exp(-self.at.gamma * (time - now))[:, None]
            decayed, first, now = left + self.left_at(shard.between(first, upto), time), upto, time
            yield decayed

    def base_exposure(self) -> np.ndarray:
        """What `at.mu` is multiplied by in ∫λ over the events' windows."""
        return self.base.exposure(self.observation)

    def offspring(self) -> np.ndarray:
        """The expected children of one event, by kernel and source."""
        return self.at.edges.offspring(self.at.alpha, self.at.factors, len(self.at.gamma))

    def children(self, exposure: np.ndarray) -> np.ndarray:
        """α times a value for each kernel and source, as [kernel, target]."""
        kernel, target, source = self.at.edges.kernel, self.at.edges.target, self.at.edges.source
        terms = self.at.alpha * exposure[kernel, source]
        sums = HOST.add_up(kernel * self.nodes + target, terms, exposure.size).reshape(
            exposure.shape
        )
        return sums + self.at.factors.children(exposure) if self.at.factors else sums
