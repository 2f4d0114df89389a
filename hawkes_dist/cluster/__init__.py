"""Workers, each with one shard and one device, and the sessions that keep them whole."""
