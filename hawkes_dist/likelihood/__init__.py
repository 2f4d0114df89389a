"""A shard's pass, and the exchange that makes it global."""
