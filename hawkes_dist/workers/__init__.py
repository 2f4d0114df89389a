"""A worker owns one shard and one device. A team is one worker here, or several on Ray."""
