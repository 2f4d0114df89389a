"""Operations on a shard, how their results are reduced, and log L put together from them."""
