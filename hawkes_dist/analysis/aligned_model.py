"""A model and some events, put on the same nodes and the same clock."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError, listing
from hawkes_dist.events.events import Events, require_events, shard_of
from hawkes_dist.events.labels import label_column, positions
from hawkes_dist.events.shards import Shard
from hawkes_dist.model import alignment
from hawkes_dist.model.baselines.product_rates import rates_of
from hawkes_dist.model.baselines.rates import basis_in
from hawkes_dist.model.edges import Edges
from hawkes_dist.model.model import Model
from hawkes_dist.scan.cpu import by_event, tails
from hawkes_dist.scan.cpu.weighted import weighted_by_event, weighted_tails
from hawkes_dist.scan.device import HOST


class AlignedModel:
    """Nodes are numbered as in the model. Times stay on the events' clock.

    Base rates hold over the events' windows, or over `span` if that is given.
    """

    def __init__(
        self, model: Model, events: Events, span: tuple[float, float] | None = None
    ) -> None:
        require_events(events)
        places = alignment.node_places(model, events)
        self.events, self.nodes = events, len(model.nodes)
        self.shard = replace(shard_of(events), node=places[events.node])
        if span is None:
            _, at, _ = alignment.on_windows(model, events)
        else:
            alignment.require_marks(model, events)
            at = alignment.parameters_on(model, events._clock, span, events._beginnings)
        self.at, self.basis, self.base = alignment.on_nonzero_edges(at), basis_in(at), rates_of(at)
        self.model = model
        labels = list(model.nodes)
        for label, place in zip(events.nodes, places, strict=True):
            labels[place] = label
        self.labels: pa.Array = label_column(labels)

    def base_rates(self) -> np.ndarray:
        """At each event."""
        sequence = self.events.sequence if self.at.shapes else 0
        return self.base.at(self.shard.time, self.shard.node, sequence)

    def by_event(self, spent: bool = False, parents: bool = False) -> by_event.Outputs:
        if self.at.marks is None and self.shard.starts is None:
            return by_event.sweep(self.shard, self.at, spent, parents)
        return weighted_by_event.sweep(
            self.shard, alignment.folded(self.model, self.at), spent, parents
        )

    def weights(self, kernel: int) -> np.ndarray | float:
        """What each event's mark multiplies its children by."""
        marks, values = self.at.marks, self.shard.mark
        return 1.0 if marks is None or values is None else marks.of(values, kernel)

    def left_at_ends(self, shard: Shard) -> np.ndarray:
        """`decayed`, summed over some sequences' ends."""
        if self.at.marks is None:
            return tails.left_at_ends(shard, self.at.gamma, self.nodes)
        return weighted_tails.left_at_ends(shard, self.at.gamma, self.at.marks, self.nodes)[0]

    def base_exposure(self) -> np.ndarray:
        """What `at.mu` is multiplied by in ∫λ over the events' windows."""
        return self.base.exposure(self.events.starts, self.events.ends)

    def offspring(self) -> np.ndarray:
        """The expected children of one event, by kernel and source."""
        assert self.at.edges is not None
        edges = Edges(self.at.edges, self.nodes)
        return edges.offspring(self.at.alpha, self.at.factors, len(self.at.gamma), HOST)

    def children(self, exposure: np.ndarray) -> np.ndarray:
        """α times a value for each kernel and source, added up by target."""
        kernel, target, source = alignment.edge_parts(self.at)
        sums = HOST.add_up(target, self.at.alpha * exposure[kernel, source], self.nodes)
        return sums + self.at.factors.children(exposure).sum(axis=0) if self.at.factors else sums

    def sequence_number(self, label: Any) -> int:
        """Which sequence is meant, where there may be several."""
        labels = self.events.sequences
        if label is None and len(self.events.starts) == 1:
            return 0
        if label is None or labels is None or (number := int(positions([label], labels)[0])) < 0:
            raise InputError(
                f"sequence must be one of the events' sequences ({listing(labels or [])}), "
                f"not {label!r}."
            )
        return number

    def left_at(self, first: int, last: int, time: float) -> np.ndarray:
        """The `decayed` that events first:last, of one sequence, leave at a later time."""
        shard, some = self.shard, slice(first, last)
        mark = None if shard.mark is None else shard.mark[some]
        offsets, ends = np.array([0, last - first]), np.array([time])
        return self.left_at_ends(
            Shard(shard.time[some], shard.node[some], offsets, ends, mark=mark)
        )

    def decayed_at(self, sequence: int, times: np.ndarray) -> Iterator[np.ndarray]:
        """From a sequence's events strictly before each of some rising times."""
        first, last = self.events._offsets[sequence : sequence + 2]
        decayed, now = np.zeros((len(self.at.gamma), self.nodes)), times[0]
        for time in times:
            upto = first + int(np.searchsorted(self.shard.time[first:last], time))
            faded = decayed * np.exp(-self.at.gamma * (time - now))[:, None]
            decayed, first, now = faded + self.left_at(first, upto, time), upto, time
            yield decayed
