"""From files and arrays to events, and from events to shards."""
