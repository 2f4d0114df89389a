"""The carry operator, and the backends that sweep a shard with it."""
