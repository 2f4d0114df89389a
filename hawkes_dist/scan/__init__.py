"""The carry operator and the kernels that sweep a shard."""
