"""Events that stay in sorted Parquet until each worker reads its own shard."""
