"""Several workers' shards in this process, for tasks that make no collective call."""

from hawkes_dist.cluster.worker import Workspace
from hawkes_dist.events.events import shard_of
from hawkes_dist.scan.device import HOST


class SplitGroup:
    def __init__(self, events, size, device=HOST):
        self.size = size
        self.spaces = [Workspace(shard, device, {}) for shard in shard_of(events).split(size)]

    def on_shards(self, task, items):
        return [task(space.shard, item) for space, item in zip(self.spaces, items, strict=True)]

    def on_workspaces(self, task, items):
        return [task(space, item) for space, item in zip(self.spaces, items, strict=True)]
