"""Events in memory: their clock, windows, shards and statistics."""
