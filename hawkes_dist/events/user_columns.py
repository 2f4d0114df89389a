"""Events as the user knows them: with their own labels, and with dates where they had dates."""

from __future__ import annotations

import pyarrow as pa

from hawkes_dist.events.labels import label_column
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.shards import Shard


class UserColumns:
    def __init__(self, events: EventMetadata) -> None:
        self.clock, self.nodes = events._clock, label_column(events.nodes)
        self._sequences = None if events.sequences is None else label_column(events.sequences)

    def of(self, shard: Shard) -> dict[str, pa.Array]:
        columns = {"time": self.clock.column(shard.time), "node": self.nodes.take(shard.node)}
        if self._sequences is not None:
            columns["sequence"] = self._sequences.take(shard.sequence_of_each())
        return columns if shard.mark is None else columns | {"mark": pa.array(shard.mark)}
