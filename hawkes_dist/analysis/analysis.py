"""A model and the events that it is analysed on, wherever those are held."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from hawkes_dist.analysis import alignment
from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.cluster.group import OneShard, Shards
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import InputError, listing
from hawkes_dist.events.events import Events, require_events, shard_of
from hawkes_dist.events.labels import label_column, positions
from hawkes_dist.events.metadata import EventMetadata, with_nodes
from hawkes_dist.events.shards import Shard
from hawkes_dist.io.sorted_parquet.shard_plans import ParquetEvents
from hawkes_dist.likelihood.operations import ShardOperation
from hawkes_dist.model.model import Model

Result = TypeVar("Result")


class Analysis:
    """`events` are numbered as the model's nodes are, and keep their own labels.

    Without a session they must be in memory, and `evaluate` cannot be used.
    """

    def __init__(self, model: Model, events: EventMetadata, session: Session | None = None) -> None:
        if session is None or not isinstance(events, ParquetEvents):
            require_events(events)
        self.model, self.events, self.session = model, _on_nodes_of(model, events), session
        self._here: Shards | None = None
        if isinstance(self.events, Events) and not (session and session.distributed):
            self._here = OneShard(shard_of(self.events))

    @cached_property
    def aligned(self) -> AlignedModel:
        """Over the events' windows."""
        return AlignedModel(self.model, self.events)

    @cached_property
    def labels(self) -> pa.Array:
        return label_column(self.events.nodes)

    def run(self, action: Callable[[Shards], Result]) -> Result:
        """If a worker is lost, all of `action` is done again, perhaps on fewer shards."""
        return action(self._here) if self._here else self._holding().run(action)

    def on_shards(self, task: Callable[[Shard], Result]) -> list[Result]:
        return self.run(lambda shards: on_each(shards, task))

    def summed(self, task: Callable[[Shard], np.ndarray]) -> np.ndarray:
        return np.sum(self.on_shards(task), axis=0)

    def evaluate(self, operation: ShardOperation) -> Any:
        """A pass on the workers' own backends, as a fit makes."""
        return self._holding().run(lambda group: group.evaluate(operation))

    @cached_property
    def totals(self) -> np.ndarray:
        """The scored events on each node."""
        return self.summed(partial(_scored_totals, len(self.events.nodes)))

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

    def _holding(self) -> Session:
        assert self.session is not None
        self.session.hold(self.events)
        return self.session


def on_each(shards: Shards, task: Callable[[Shard], Result]) -> list[Result]:
    return shards.on_shards(partial(_without_item, task), [None] * shards.size)


def _without_item(task: Callable[[Shard], Result], shard: Shard, _: None) -> Result:
    return task(shard)


def _on_nodes_of(model: Model, events: EventMetadata) -> EventMetadata:
    """The same object where it can be, so that workers need not load it again."""
    places, labels = alignment.node_places(model, events), list(model.nodes)
    if np.array_equal(places, np.arange(len(labels))):
        return events
    for label, place in zip(events.nodes, places, strict=True):
        labels[place] = label
    if isinstance(events, ParquetEvents):
        return replace(events.renumbered(places), **with_nodes(events, places, labels))
    assert isinstance(events, Events)
    return replace(events, node=places[events.node], **with_nodes(events, places, labels))


def _scored_totals(nodes: int, shard: Shard) -> np.ndarray:
    totals = np.zeros(nodes, np.int64)
    for batch in shard.batches(2**20):
        totals += np.bincount(batch.node[batch.scored()], minlength=nodes)
    return totals
