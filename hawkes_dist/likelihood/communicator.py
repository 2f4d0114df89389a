"""How a shard meets the other shards in a pass."""

from __future__ import annotations

import numpy as np

from hawkes_dist.scan.carry import Array, State, Summary


class Communicator:
    """This one is for a shard that is alone. `cluster.ray.peers` has the one for several."""

    def carry(self, summary: Summary) -> State:
        """Trade this shard's summary for the state that enters it."""
        return State(*np.zeros((2, *summary.decayed.shape)))

    def all_reduce(self, buffer: Array) -> None:
        """Replace a buffer with its sum over all shards."""

    def all_gather(self, part: np.ndarray) -> list[np.ndarray]:
        """Every shard's part. They are flat, on the host, and of any lengths."""
        return [part]
